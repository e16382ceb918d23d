// How votes and blocks look. Every difference is one of shape or fill as well as of colour.

import { h } from "./dom.js";
/** @import { Fate, Verdict } from "./picture.js" */

const COLOURS = /** @type {const} */ (["ink", "muted", "line", "link", "surface", "good", "open", "warn", "bad"]);

/** A canvas that is sharp on any screen, and the page's present colours. */
export class Pen {
  /** Clears `canvas`, and gives it this size. @param {HTMLCanvasElement} canvas @param {number} width @param {number} height */
  constructor(canvas, width, height) {
    // Browsers refuse a canvas of much over 16 million pixels.
    const scale = Math.min(devicePixelRatio, Math.sqrt(16e6 / (width * height)));
    const [across, down] = [Math.round(width * scale), Math.round(height * scale)];
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.context.setTransform(scale, 0, 0, scale, 0, 0);
    this.context.clearRect(0, 0, width, height);
    const style = getComputedStyle(document.documentElement);
    const colours = COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`)]);
    this.colours = /** @type {Record<(typeof COLOURS)[number], string>} */ (Object.fromEntries(colours));
    this.font = style.fontFamily;
  }

  /** @param {string} colour @param {number} width @param {number[]} dashes */
  stroke(colour, width, dashes = []) {
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width });
    this.context.setLineDash(dashes);
    this.context.stroke();
  }

  /** @param {string} colour */
  paint(colour) {
    this.context.fillStyle = colour;
    this.context.fill();
  }

  /** @param {string} text @param {number} x @param {number} y @param {number} size @param {string} colour */
  text(text, x, y, size, colour, weight = 600) {
    const font = `${weight} ${size}px ${this.font}`;
    Object.assign(this.context, { font, fillStyle: colour, textAlign: "center", textBaseline: "alphabetic" });
    this.context.fillText(text, x, y + 0.35 * size);
  }

  /** Starts a path. @param {Shape} shape @param {number} x @param {number} y @param {number} radius */
  outline(shape, x, y, radius) {
    const { context } = this;
    context.beginPath();
    if (shape === "opening") context.arc(x, y, radius, 0, 2 * Math.PI);
    if (shape === "block") context.roundRect(x - 1.4 * radius, y - radius, 2.8 * radius, 2 * radius, radius / 3);
    if (shape === "extension") {
      for (const [dx, dy] of [
        [0, -1],
        [1, 0],
        [0, 1],
        [-1, 0],
      ])
        context.lineTo(x + dx * radius, y + dy * radius);
      context.closePath();
    }
  }

  /** Adds a curve from left to right to the path. @param {Point} from @param {Point} to */
  curve(from, to) {
    const middle = (from.x + to.x) / 2;
    this.context.moveTo(from.x, from.y);
    this.context.bezierCurveTo(middle, from.y, middle, to.y, to.x, to.y);
  }

  /** A vote or a block. @param {Mark} mark */
  mark({ shape, x, y, radius, fate, verdict, label }) {
    const { context, colours } = this;
    const width = radius < 5 ? 1 : 1.5;
    const isRefused = verdict === "nonCompliant" || fate === "invalid";
    const isSolid = fate === "accepted" && !isRefused && verdict !== "waiting";
    const colour = isRefused
      ? colours.bad
      : { accepted: colours.good, open: colours.open, dead: colours.muted, invalid: colours.bad }[fate];
    this.outline(shape, x, y, isSolid ? radius : radius - width / 2);
    this.paint(isSolid ? colour : colours.surface);
    if (!isSolid) this.stroke(colour, width, verdict === "waiting" ? [width, 1.5 * width] : []);
    const reach = (shape === "extension" ? 0.45 : 0.68) * radius;
    if (isRefused) {
      context.beginPath();
      for (const side of [-0.6 * reach, 0.6 * reach]) {
        context.moveTo(x - side, y - 0.6 * reach);
        context.lineTo(x + side, y + 0.6 * reach);
      }
      return this.stroke(colour, 1.3 * width);
    }
    const isLabelled = label !== undefined && radius >= 10;
    if (fate === "dead") {
      // Struck through, with a gap for the label.
      context.beginPath();
      for (const side of [-reach, reach]) {
        const [inner, outer] = isLabelled ? [0.85, 1.35] : [0, 1.3];
        const [across, up] = shape === "block" ? [1.6 * side, 1.15 * side] : [side, side];
        context.moveTo(x + inner * across, y - inner * up);
        context.lineTo(x + outer * across, y - outer * up);
      }
      this.stroke(colour, width);
    }
    if (isLabelled) this.text(label, x, y, Math.min(11, 0.85 * radius), isSolid ? colours.surface : colour);
  }

  /** The frame around a voter's votes in a round in which it voted twice. @param {Box} box */
  doubleVote({ x, y, width, height }) {
    this.context.beginPath();
    this.context.roundRect(x, y, width, height, height / 4);
    this.paint(`${this.colours.bad}22`);
    this.stroke(this.colours.bad, height < 12 ? 1 : 1.5);
  }

  /** The hatching behind a round in fallback. Its lines join up with those of the next round. @param {Box} box */
  fallback({ x, y, width, height }, gap = 8) {
    const { context } = this;
    context.save();
    context.beginPath();
    context.rect(x, y, width, height);
    this.paint(`${this.colours.warn}10`);
    context.clip();
    context.beginPath();
    for (let down = -(x % gap); down < height + width; down += gap) {
      context.moveTo(x, y + down);
      context.lineTo(x + width, y + down - width);
    }
    this.stroke(`${this.colours.warn}40`, 1);
    context.restore();
  }

  /** A coin, showing whom it elected. @param {number} x @param {number} y @param {string} elected */
  coin(x, y, elected) {
    this.outline("opening", x, y, 10);
    this.paint(this.colours.warn);
    this.outline("opening", x, y, 8);
    this.stroke(this.colours.surface, 0.75);
    this.text(elected, x, y, elected.length > 2 ? 7 : 10, this.colours.surface, 700);
  }

  /** @param {number} x @param {number} y */
  padlock(x, y) {
    this.outline("opening", x, y, 8);
    this.paint(this.colours.ink);
    this.outline("opening", x, y - 2, 2.25);
    this.stroke(this.colours.surface, 1.25);
    this.outline("block", x, y + 1.5, 2.75);
    this.paint(this.colours.surface);
  }

  /** @param {Mark} mark @param {number} width */
  ring({ shape, x, y, radius }, width) {
    this.outline(shape, x, y, radius + (radius < 5 ? 2 : 3));
    this.stroke(this.colours.ink, width);
  }
}

/** @typedef {"opening" | "extension" | "block"} Shape */
/** @typedef {{x: number, y: number}} Point */
/** @typedef {Point & {width: number, height: number}} Box */
/** @typedef {Point & {shape: Shape, radius: number, fate: Fate, verdict?: Verdict, label?: string}} Mark */

/** @param {Partial<Mark>} differences @returns {(pen: Pen) => void} */
const sample = (differences) => (pen) =>
  pen.mark({ shape: "opening", x: 15, y: 12, radius: 8, fate: "accepted", ...differences });

/** @type {[string, (pen: Pen) => void][]} */
const LEGEND = [
  ["Accepted", sample({})],
  ["Not yet decided", sample({ fate: "open" })],
  ["Dead fork", sample({ fate: "dead" })],
  ["Extension vote", sample({ shape: "extension", radius: 7 })],
  ["Not yet judged", sample({ fate: "open", verdict: "waiting" })],
  ["Breaks a rule", sample({ verdict: "nonCompliant" })],
  [
    "Double vote",
    (pen) => {
      pen.doubleVote({ x: 1, y: 3, width: 28, height: 18 });
      sample({ x: 9.5, radius: 4.5 })(pen);
      sample({ x: 20.5, radius: 4.5, fate: "dead" })(pen);
    },
  ],
  ["Fallback", (pen) => pen.fallback({ x: 4, y: 2, width: 22, height: 20 }, 4)],
  ["Coin flip and its winner", (pen) => pen.coin(15, 12, "2")],
  ["Lock", (pen) => pen.padlock(15, 12)],
];

/** The legend's entries, drawn by the code that draws the graph. */
export function legendEntries() {
  return LEGEND.map(([name, draw]) => {
    const canvas = h("canvas", { "aria-hidden": "true" });
    draw(new Pen(canvas, 30, 24));
    return h("li", {}, canvas, name);
  });
}
