// A simulation's trace, with the controls of a player.

import { badge, counted, fill, h, icon, iconButton, setText } from "./dom.js";
import { Graph } from "./graph.js";
import { Picture } from "./picture.js";
/** @import { Block, Change, Held, Sheet, Terms } from "./picture.js" */

/** @typedef {{name: string, honest: boolean, moments: {ms: number, fresh: boolean, changes: Change[]}[]}} View */
/**
 * Mirrors `runoff_sim::Trace`.
 * @typedef {object} Trace
 * @property {string} seed
 * @property {Terms} terms
 * @property {number} endMs
 * @property {boolean} isCutShort
 * @property {string | null} failure
 * @property {Record<number, string[]>} liars
 * @property {[from: number, until: number, what: string][]} faults
 * @property {Sheet[]} rounds
 * @property {Block[]} blocks
 * @property {View[]} views
 */

const FRAME_MS = 100;
const SPEEDS = [0.1, 0.25, 0.5, 1, 2];

/** What a viewer can skip to. @type {[string, (picture: Picture, held: Held) => boolean][]} */
const LANDMARKS = [
  ["Double vote", (_, held) => held.double],
  ["Broken rule", (_, held) => held.verdict === "nonCompliant"],
  ["Fallback", (picture, held) => Boolean(picture.explanation(held)?.inFallback)],
  ["Coin flip", (picture, held) => picture.vote(held).coin !== null && held.verdict !== "waiting"],
];

class Player {
  #trace;
  #picture;
  #graph;
  #view;
  #ms = 0;
  /** How many of the view's moments are in the picture. */
  #applied = 0;
  /** @type {ReturnType<typeof setInterval> | undefined} */ #timer;
  #playButton = h("button", { class: "primary", click: () => this.#setPlaying(!this.#timer) });
  #slider = h("input", {
    type: "range",
    min: 0,
    "aria-label": "Time",
    input: () => this.#goTo(this.#slider.valueAsNumber),
  });
  #clock = h("span", { class: "clock" });
  #speed = h(
    "select",
    { "aria-label": "Speed" },
    ...SPEEDS.map((speed) => h("option", { value: speed, selected: speed === 0.5 }, `${speed}×`)),
  );
  #landmarks = h("div", { class: "landmarks" });
  #faults = h("p", { class: "faults" });

  /** @param {Trace} trace */
  constructor(trace) {
    this.#trace = trace;
    this.#picture = new Picture(trace.terms);
    this.#picture.describe(trace.rounds, trace.blocks);
    const noteOn = (/** @type {number} */ validator) =>
      trace.liars[validator] && (trace.liars[validator].includes("silent") ? "silent" : "lies");
    this.#graph = new Graph(this.#picture, () => this.#setPlaying(false), noteOn);
    this.#view = trace.views.find((view) => view.honest) ?? trace.views[0];
    this.#slider.max = `${trace.endMs}`;
    const views = trace.views.map((view) =>
      h("option", { selected: view === this.#view }, view.name + (view.honest ? "" : " (lies)")),
    );
    const chooser = h("select", { change: () => this.#setView(trace.views[chooser.selectedIndex]) }, ...views);
    const steps = [
      iconButton("back", "Step back", () => this.#step(-1)),
      iconButton("step", "Step", () => this.#step(1)),
    ];
    const controls = h(
      "section",
      { class: "card player", "aria-label": "Player" },
      h("div", { class: "transport" }, this.#playButton, ...steps, this.#speed, this.#slider, this.#clock),
      h(
        "div",
        { class: "choices" },
        h("label", {}, "Seen by", chooser),
        this.#landmarks,
        trace.faults.length > 0 && this.#faults,
      ),
    );
    this.parts = [controls, this.#graph.element];
    this.#setPlaying(false);
    // The end shows at once what happened, and playing from there starts again.
    this.#ms = trace.endMs;
    this.#setView(this.#view);
  }

  /** @param {View} view */
  #setView(view) {
    this.#view = view;
    this.#applied = Infinity;
    const buttons = LANDMARKS.map(([name, isOne]) => {
      const found = this.#firstOfEachRound(isOne);
      const click = () => {
        const { ms, held } = found.find((landmark) => landmark.ms > this.#ms) ?? found[0];
        this.#goTo(ms);
        this.#graph.select(this.#picture.held(held.round, held.index));
      };
      return found.length > 0 && h("button", { click }, name, h("span", { class: "tally" }, `${found.length}`));
    });
    fill(this.#landmarks, buttons.some(Boolean) && "Skip to", ...buttons);
    this.#seek(this.#ms);
  }

  /** @param {(picture: Picture, held: Held) => boolean} isOne */
  #firstOfEachRound(isOne) {
    /** @type {Map<number, {ms: number, held: Held}>} */ const found = new Map();
    for (const { ms, changes } of this.#view.moments) {
      for (const change of changes) {
        if (change.length === 2 || found.has(change[0])) continue;
        const [round, index, verdict, double] = change;
        const held = { round, index, verdict, double };
        if (isOne(this.#picture, held)) found.set(round, { ms, held });
      }
    }
    return [...found.values()];
  }

  /** @param {boolean} isPlaying */
  #setPlaying(isPlaying) {
    clearInterval(this.#timer);
    this.#timer = undefined;
    fill(this.#playButton, icon(isPlaying ? "pause" : "play"), isPlaying ? "Pause" : "Play");
    if (!isPlaying) return;
    this.#graph.follow();
    this.#seek(this.#ms < this.#trace.endMs ? this.#ms : 0);
    this.#timer = setInterval(() => {
      this.#seek(Math.min(this.#trace.endMs, this.#ms + FRAME_MS * Number(this.#speed.value)), FRAME_MS);
      if (this.#ms === this.#trace.endMs) this.#setPlaying(false);
    }, FRAME_MS);
  }

  /** Moves to the next or the last moment at which this node learnt something. @param {number} direction */
  #step(direction) {
    const { moments } = this.#view;
    const moment =
      direction > 0 ? moments.find(({ ms }) => ms > this.#ms) : moments.findLast(({ ms }) => ms < this.#ms);
    this.#goTo(moment?.ms ?? this.#ms);
  }

  /** @param {number} ms */
  #goTo(ms) {
    this.#setPlaying(false);
    this.#graph.follow({ keepSelection: true });
    this.#seek(ms);
  }

  /** @param {number} ms */
  #seek(ms, slideMs = 0) {
    const [{ moments }, { endMs, faults }] = [this.#view, this.#trace];
    if (this.#applied > moments.length || ms < this.#ms) {
      this.#picture.forget();
      this.#applied = 0;
    }
    for (; moments[this.#applied]?.ms <= ms; this.#applied++) {
      if (moments[this.#applied].fresh) this.#picture.forget();
      this.#picture.apply(moments[this.#applied].changes);
    }
    this.#ms = ms;
    this.#slider.value = `${ms}`;
    this.#slider.ariaValueText = `${(ms / 1000).toFixed(3)} of ${(endMs / 1000).toFixed(3)} s`;
    setText(this.#clock, this.#slider.ariaValueText);
    const active = faults.filter(([from, until]) => from <= ms && ms <= until).map(([, , what]) => what);
    setText(this.#faults, `Faults now: ${active.join("; ") || "none"}.`);
    this.#graph.draw(slideMs);
  }
}

/** @param {Trace} trace */
function showTrace(trace) {
  const { seed, terms, liars, failure, isCutShort } = trace;
  const lies = Object.entries(liars).map(([liar, told]) => `validator ${liar} (${told.join(", ")})`);
  const liarList = lies.length > 4 ? counted(lies.length, "validator") : lies.join(", ");
  const brand = h("span", { class: "brand" }, icon("logo"), h("span", { class: "wide-only" }, "Runoff simulation"));
  const outcome = failure ? badge("bad", "A check failed") : badge("good", "Every check passed");
  const title = h("div", { class: "title" }, h("h1", {}, `Seed ${seed}`), outcome);
  const faulty = lies.length ? `Faulty: ${liarList}.` : "All are honest.";
  const cast = h("p", { class: "lead" }, `${counted(terms.validators, "validator")}. ${faulty}`);
  document.title = `Runoff simulation, seed ${seed}`;
  document.body.append(
    h("header", { class: "top" }, h("div", { class: "run" }, brand, title, cast)),
    h(
      "main",
      {},
      failure && h("p", { class: "banner bad" }, icon("warning"), `The run failed ${failure}`),
      isCutShort &&
        h("p", { class: "banner warn" }, icon("warning"), "The run was too long to record whole. This is its start."),
      ...new Player(trace).parts,
    ),
  );
}

showTrace(JSON.parse(document.getElementById("trace")?.textContent ?? ""));
