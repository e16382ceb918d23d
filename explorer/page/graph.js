// The vote graph with its tree, legend and selection, as both the live page and a replay show it.

import { VERDICTS, primer, voteDetail } from "./detail.js";
import { fill, grouped, h, iconButton, setText } from "./dom.js";
import { Grid } from "./grid.js";
import { legendEntries } from "./marks.js";
import { Tree } from "./tree.js";
/** @import { Held, Picture } from "./picture.js" */

/** With more validators than this, a legend under the votes would be off the screen. */
const LEGEND_BELOW_UP_TO = 7;

export class Graph {
  #grid = new Grid();
  #tree = new Tree();
  #legend = h("ul", { class: "legend", "aria-label": "Legend" });
  #detail = h("aside", { class: "card detail", tabindex: -1, "aria-label": "The selected vote" });
  #rounds = h("span", { class: "aside", id: "rounds" });
  #spoken = h("p", { class: "unseen", role: "status" });
  #earlier = iconButton("left", "Earlier rounds", () => this.#pan(-1));
  #later = iconButton("right", "Later rounds", () => this.#pan(1));
  /** @type {{round: number, index: number} | undefined} */ #selected;
  /** The leftmost round, unless the view follows the newest. @type {number | undefined} */ #first;
  /** What the panel was last filled for. @type {unknown} */ #detailed;
  #hold;

  /**
   * @param {Picture} picture
   * @param {() => void} hold Called when the viewer needs the picture to stand still.
   * @param {(validator: number) => string | undefined} noteOn A word to put beside a validator's row.
   */
  constructor(picture, hold, noteOn = () => undefined) {
    this.picture = picture;
    this.#hold = hold;
    const { window: area } = this.#grid;
    Object.assign(area, { tabIndex: 0, role: "application", ariaLabel: "Votes. Use the arrow keys to select one." });
    area.addEventListener("keydown", (event) => this.#move(event));
    area.addEventListener("pointerdown", (event) => event.pointerType === "mouse" && hold());
    area.addEventListener("click", (event) => this.select(this.#grid.voteAt(event)));
    area.addEventListener("mousemove", (event) => area.classList.toggle("on-vote", Boolean(this.#grid.voteAt(event))));
    const drawing = h(
      "section",
      { class: "card drawing" },
      h("div", { class: "heading" }, h("h2", {}, "Blocks"), this.#tree.caption),
      this.#tree.element,
      h("div", { class: "heading" }, h("h2", {}, "Votes"), this.#rounds, this.#earlier, this.#later),
      this.#grid.element,
    );
    this.#grid.element[picture.terms.validators > LEGEND_BELOW_UP_TO ? "before" : "after"](this.#legend);
    const keydown = (/** @type {KeyboardEvent} */ { key }) => key === "Escape" && this.#close();
    this.element = h("div", { class: "graph", keydown }, drawing, this.#detail, this.#spoken);
    this.#grid.setRows(picture.terms.validators, noteOn);

    const restyle = () => {
      fill(this.#legend, ...legendEntries());
      this.#turnToSelected();
      this.draw();
    };
    let width = 0;
    const resized = () => width !== (width = area.clientWidth) && requestAnimationFrame(restyle);
    new ResizeObserver(resized).observe(area);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", restyle);
  }

  get #held() {
    return this.#selected && this.picture.held(this.#selected.round, this.#selected.index);
  }

  /** The least and the greatest round that the leftmost column can have. */
  get #bounds() {
    const least = Math.min(this.picture.firstRound, this.picture.lastRound || 1);
    return [least, Math.max(least, this.picture.lastRound - this.#grid.columns + 1)];
  }

  get #firstShown() {
    const [least, most] = this.#bounds;
    return Math.max(least, Math.min(most, this.#first ?? most));
  }

  /** Goes back to showing the newest rounds. */
  follow({ keepSelection = false } = {}) {
    this.#first = undefined;
    if (!keepSelection) this.#selected = undefined;
  }

  /** @param {Held | undefined} held */
  select(held) {
    this.#selected = held;
    if (held) {
      this.#hold();
      this.#turnToSelected();
      const { voter, block } = this.picture.vote(held);
      setText(
        this.#spoken,
        `Validator ${voter}, round ${held.round}, for block ${this.picture.label(block)}: ${VERDICTS[held.verdict][1]}`,
      );
    }
    this.draw();
    if (held) this.#grid.revealSelected();
  }

  /** Its links, one column to the left, are shown too. */
  #turnToSelected() {
    const round = this.#selected?.round;
    if (round) this.#first = Math.min(round - 1, Math.max(this.#firstShown, round - this.#grid.columns + 1));
  }

  #close() {
    this.#grid.window.focus({ preventScroll: true });
    this.select(undefined);
  }

  /** @param {number} direction */
  #pan(direction) {
    this.#hold();
    this.#first = this.#firstShown + direction * Math.ceil(this.#grid.columns / 2);
    this.draw();
  }

  /** @param {KeyboardEvent} event */
  #move(event) {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    const [{ picture }, held, [across, down]] = [this, this.#held, step];
    if (!held)
      return this.select(picture.round(Math.min(picture.lastRound, this.#firstShown + this.#grid.columns - 1))[0]);
    const votes = picture.round(held.round + across);
    const distance = (/** @type {Held} */ other) => Math.abs(picture.vote(other).voter - picture.vote(held).voter);
    this.select(
      (down ? votes[votes.indexOf(held) + down] : votes.sort((a, b) => distance(a) - distance(b))[0]) ?? held,
    );
  }

  /** @param {number} slideMs How long it is until the next drawing, if the picture is moving. */
  draw(slideMs = 0) {
    if (!this.element.isConnected) return;
    const [{ picture }, held, first, [least, most]] = [this, this.#held, this.#firstShown, this.#bounds];
    const last = Math.min(picture.lastRound, first + this.#grid.columns - 1);
    this.#grid.draw(picture, first, held, slideMs);
    const blocks =
      first === most ? [...picture.fates.keys()] : picture.round(last).map((vote) => picture.vote(vote).block);
    const top = blocks.reduce((highest, id) => Math.max(highest, picture.height(id)), 0);
    this.#tree.draw(picture, top, {
      block: held && picture.vote(held).block,
      lock: held && picture.explanation(picture.opening(held))?.lock?.block,
    });
    setText(this.#rounds, last ? `Rounds ${grouped(first)} to ${grouped(last)}` : "None yet");
    this.#earlier.ariaDisabled = `${first === least}`;
    this.#later.ariaDisabled = `${first === most}`;
    this.#fillDetail(held);
  }

  /** @param {Held | undefined} held */
  #fillDetail(held) {
    if (!held && this.#detailed === "primer") return;
    const hadFocus = this.#detail.contains(document.activeElement);
    const parts = held ? voteDetail(this.picture, held, (other) => this.select(other)) : primer(this.picture);
    fill(this.#detail, held && iconButton("no", "Close", () => this.#close()), ...parts);
    this.#detail.classList.toggle("selected", Boolean(held));
    if (hadFocus) this.#detail.focus({ preventScroll: true });
    this.#detailed = held ?? "primer";
  }
}
