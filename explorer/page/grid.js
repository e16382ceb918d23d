// The votes: a row for each validator and a column for each round.

import { fill, h } from "./dom.js";
import { Pen } from "./marks.js";
/** @import { Box, Mark } from "./marks.js" */
/** @import { Held, Picture } from "./picture.js" */

/** The room above the rows, for the rounds' numbers and coins. */
const HEADER = 48;
/** The columns drawn out of sight on the left, so that the canvas can slide in as rounds are added. */
const SPARE_COLUMNS = 8;
/** With more validators than this, only the selected vote's links are drawn. */
const ALL_LINKS_UP_TO = 7;
const SIZES = [
  { upTo: 7, row: 54, column: 68, radius: 14, namedEvery: 1 },
  { upTo: 16, row: 34, column: 56, radius: 11, namedEvery: 1 },
  { upTo: 40, row: 18, column: 36, radius: 6, namedEvery: 1 },
  { upTo: Infinity, row: 9, column: 24, radius: 3.5, namedEvery: 5 },
];

export class Grid {
  #canvas = h("canvas");
  #names = h("div", { class: "row-names", "aria-hidden": "true" });
  /** Stands where the selected vote is drawn, for the browser to scroll to. */
  #anchor = h("div", { class: "anchor" });
  window = h("div", { class: "grid-window" }, this.#canvas, this.#anchor);
  element = h("div", { class: "grid" }, this.#names, this.window);
  /** @type {Map<Held, Mark>} */ #marks = new Map();
  #size = SIZES[0];
  #firstShown = 0;

  /** Names the rows. @param {number} validators @param {(validator: number) => string | undefined} noteOn */
  setRows(validators, noteOn) {
    const size = (this.#size = SIZES.find(({ upTo }) => validators <= upTo) ?? SIZES[0]);
    const names = Array.from({ length: validators }, (_, validator) => {
      const note = size.row > 30 && noteOn(validator);
      const name = h("span", {}, h("span", { class: "wide-only" }, "Validator "), `${validator}`);
      return validator % size.namedEvery === 0 ? h("div", {}, name, note && h("small", {}, note)) : h("div");
    });
    fill(this.#names, h("div", {}, "Round"), ...names);
    this.#names.style.gridTemplateRows = `${HEADER}px repeat(${validators}, ${size.row}px)`;
  }

  /** How many rounds fit. */
  get columns() {
    return Math.max(1, Math.floor(this.window.clientWidth / this.#size.column));
  }

  /** The vote nearest to a pointer, if any is near. @param {MouseEvent} event */
  voteAt({ clientX, clientY }) {
    const { left, top } = this.#canvas.getBoundingClientRect();
    let [nearest, least] = [/** @type {Held | undefined} */ (undefined), Math.max(14, 1.6 * this.#size.radius)];
    for (const [held, { x, y }] of this.#marks) {
      const distance = Math.hypot(clientX - left - x, clientY - top - y);
      if (distance < least) [nearest, least] = [held, distance];
    }
    return nearest;
  }

  /**
   * @param {Picture} picture
   * @param {number} first The round of the leftmost column.
   * @param {Held | undefined} selected
   * @param {number} slideMs How long to take over moving on from the last drawing.
   */
  draw(picture, first, selected, slideMs) {
    const { row } = this.#size;
    const shown = this.columns;
    // Whole pixels keep the canvas sharp.
    const column = Math.max(this.#size.column, Math.floor(this.window.clientWidth / shown));
    const height = picture.terms.validators * row;
    const pen = new Pen(this.#canvas, (shown + SPARE_COLUMNS) * column, HEADER + height + 4);
    this.#canvas.style.marginLeft = `${-SPARE_COLUMNS * column}px`;
    this.#marks = new Map();
    for (let place = slideMs ? 0 : SPARE_COLUMNS - 1; place < shown + SPARE_COLUMNS; place++) {
      const round = first - SPARE_COLUMNS + place;
      if (round > 0) this.#layOutRound(pen, picture, round, { x: place * column, y: HEADER, width: column, height });
    }
    if (picture.terms.validators <= ALL_LINKS_UP_TO) {
      const openings = [...this.#marks.keys()].filter((held) => picture.vote(held).extends === null);
      this.#drawLinks(pen, picture, openings, pen.colours.link, 1);
    }
    const [colour, width] = row < 12 ? [`${pen.colours.muted}80`, 0.5] : [pen.colours.ink, 1.5];
    if (selected) this.#drawLinks(pen, picture, [picture.opening(selected)], colour, width);
    for (const mark of this.#marks.values()) pen.mark(mark);
    const mark = selected && this.#marks.get(selected);
    if (mark) {
      pen.ring(mark, 2);
      this.#anchor.style.top = `${mark.y}px`;
    }
    this.#slide((first - this.#firstShown) * column, SPARE_COLUMNS * column, slideMs);
    this.#firstShown = first;
  }

  /** Scrolls the page, if the selected vote is off the screen or under its own panel. */
  revealSelected() {
    this.#anchor.scrollIntoView({ block: "nearest" });
  }

  /** Moves the finished canvas, which costs no drawing. @param {number} by @param {number} most @param {number} duration */
  #slide(by, most, duration) {
    if (by === 0 && duration > 0) return;
    const unfinished = new DOMMatrix(getComputedStyle(this.#canvas).transform).e;
    for (const animation of this.#canvas.getAnimations()) animation.cancel();
    if (by < 0 || duration === 0 || matchMedia("(prefers-reduced-motion: reduce)").matches) return;
    this.#canvas.animate({ transform: [`translateX(${Math.min(most, by + unfinished)}px)`, "none"] }, duration);
  }

  /** Draws what lies behind a round's votes, and places them. @param {Pen} pen @param {Picture} picture @param {number} round @param {Box} box */
  #layOutRound(pen, picture, round, box) {
    const [votes, middle, { row }] = [picture.round(round), box.x + box.width / 2, this.#size];
    if (votes.some((held) => picture.explanation(held)?.inFallback))
      pen.fallback({ ...box, y: 24, height: box.height + HEADER - 20 });
    const coin = votes.map((held) => picture.vote(held).coin).find((elected) => elected !== null);
    if (coin !== undefined) pen.coin(middle, 37, `${coin}`);
    const numberedEvery = [1, 2, 5].find((every) => every * box.width > 7 * `${round}`.length + 14) ?? 10;
    if (round % numberedEvery === 0) pen.text(`${round}`, middle, 12, 11.5, pen.colours.muted, 400);

    /** @type {Held[][]} */ const seats = [];
    for (const held of votes) (seats[picture.vote(held).voter] ??= []).push(held);
    seats.forEach((seat, voter) =>
      this.#layOutSeat(pen, picture, seat, { ...box, y: box.y + voter * row, height: row }),
    );
  }

  /** One voter's votes in one round. @param {Pen} pen @param {Picture} picture @param {Held[]} seat @param {Box} cell */
  #layOutSeat(pen, picture, seat, cell) {
    const [x, y, { radius }] = [cell.x + cell.width / 2, cell.y + cell.height / 2, this.#size];
    const small = radius < 5 ? radius : 0.5 * radius + 1;
    const isDouble = seat.some((held) => held.double);
    if (isDouble) {
      const height = Math.min(cell.height, 2 * radius + 10);
      pen.doubleVote({ x: cell.x + 1.5, y: y - height / 2, width: cell.width - 3, height });
    }
    seat.forEach((held, nth) => {
      const { block, extends: opening } = picture.vote(held);
      const shape = opening === null ? "opening" : "extension";
      let place = { x, y, radius };
      if (isDouble) {
        const share = (cell.width - 8) / seat.length;
        place = {
          x: cell.x + 4 + (nth + 0.5) * share,
          y,
          radius: Math.max(1.5, Math.min(opening === null ? radius : small, share / 2 - 0.5)),
        };
      } else if (nth > 0) {
        // Extensions stand in a file to the right of their opening vote.
        const apart = Math.min(2 * small, (cell.height - 2 * small) / (seat.length - 1));
        place = { x: x + radius + small + 1, y: y + (nth - seat.length / 2) * apart, radius: small };
      }
      this.#marks.set(held, {
        ...place,
        shape,
        fate: picture.fate(block),
        verdict: held.verdict,
        label: picture.label(block, 2),
      });
    });
  }

  /** @param {Pen} pen @param {Picture} picture @param {Held[]} votes @param {string} colour @param {number} width */
  #drawLinks(pen, picture, votes, colour, width) {
    for (const held of votes) {
      const to = this.#marks.get(held);
      pen.context.beginPath();
      for (const link of picture.links(held)) {
        const from = this.#marks.get(link);
        if (from && to) pen.curve({ x: from.x + 0.8 * from.radius, y: from.y }, { x: to.x - 0.8 * to.radius, y: to.y });
      }
      pen.stroke(colour, width);
    }
  }
}
