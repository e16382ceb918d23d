// The vote graph of a running node.

import { get, repeat } from "./api.js";
import { fill, h, icon, setText } from "./dom.js";
import { Graph } from "./graph.js";
import { Picture } from "./picture.js";
/** @import { Block, Change, Sheet, Terms } from "./picture.js" */

/** @typedef {{next: string, fresh: boolean, terms: Terms, rounds: Sheet[], blocks: Block[], changes: Change[]}} Update */

const ASK_EVERY_MS = 200;
const ROUNDS_KEPT = 300;

export class VotesPage {
  #button = h("button", { class: "primary", click: () => this.#setPaused(!this.#isPaused) });
  #note = h("p", { class: "lead" });
  #place = h("div");
  element = h(
    "div",
    {},
    h("div", { class: "title" }, h("h1", {}, "Vote graph"), this.#button),
    this.#note,
    this.#place,
  );
  #isPaused = false;
  /** @type {Graph | undefined} */ #graph;
  /** @type {string | undefined} */ #after;

  constructor() {
    this.#setPaused(false);
    void repeat(ASK_EVERY_MS, () => this.#update());
  }

  /** @param {boolean} isPaused */
  #setPaused(isPaused) {
    this.#isPaused = isPaused;
    fill(this.#button, icon(isPaused ? "play" : "pause"), isPaused ? "Resume" : "Pause");
    setText(
      this.#note,
      isPaused
        ? "Paused. The chain goes on."
        : "Live, as this node sees it. Validators vote only while there is a block to decide.",
    );
    if (!isPaused) this.#graph?.follow();
  }

  async #update() {
    if (this.#isPaused || !this.element.isConnected) return;
    // The page's banner reports a lost connection.
    /** @type {Update | undefined} */
    const update = await get(this.#after ? `votes?after=${this.#after}` : "votes").catch(() => undefined);
    if (!update || this.#isPaused) return;
    if (!this.#graph) {
      this.#graph = new Graph(new Picture(update.terms), () => this.#setPaused(true));
      fill(this.#place, this.#graph.element);
    }
    if (update.fresh) this.#graph.picture = new Picture(update.terms);
    const { picture } = this.#graph;
    picture.describe(update.rounds, update.blocks);
    picture.apply(update.changes);
    picture.trim(ROUNDS_KEPT);
    this.#after = update.next;
    if (update.fresh || update.changes.length > 0) this.#graph.draw(update.fresh ? 0 : 1.25 * ASK_EVERY_MS);
  }
}
