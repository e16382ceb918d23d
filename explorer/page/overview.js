// The front page: three figures, the latest blocks and transactions, and the validators.

import { CHART_SECONDS, Stat } from "./chart.js";
import { badge, card, counted, fill, grouped, h, setText, shortened, table } from "./dom.js";
import { ago, heightLink, link, transactionItem } from "./values.js";
/** @import { Chain, Overview } from "./api.js" */
/** @import { Child } from "./dom.js" */

/** The figures are means over this many of the last whole seconds. */
const MEAN_SECONDS = 5;

export class OverviewPage {
  #height = new Stat("Height", "height");
  #finality = new Stat("Time to finality", "finality");
  #rate = new Stat("Transactions a second", "rate");
  #blocks = h("ul", { class: "rows", id: "blocks" });
  #transactions = h("ul", { class: "rows", id: "transactions" });
  #validators = h("div", { id: "validators" });
  #voting = h("span", { class: "aside" });
  element = h(
    "div",
    { class: "stack" },
    h("h1", { class: "unseen" }, "Overview"),
    h("div", { class: "stats" }, this.#height.element, this.#finality.element, this.#rate.element),
    h("div", { class: "pair" }, card("Recent blocks", this.#blocks), card("Recent transactions", this.#transactions)),
    h(
      "section",
      { class: "card" },
      h("div", { class: "heading" }, h("h2", {}, "Validators"), this.#voting),
      this.#validators,
    ),
  );

  /** @param {Chain} chain @param {Overview} overview */
  show(chain, overview) {
    this.#showFigures(overview);
    this.#showValidators(chain, overview);
    const blocks = overview.blocks.map(({ number, hash, author, timeMs, transactions }) =>
      h(
        "li",
        {},
        heightLink(number),
        h("span", {}, transactions ? counted(transactions, "transaction") : h("span", { class: "aside" }, "Empty")),
        h("span", { class: "aside" }, link("block", hash), author === null ? " genesis" : ` by validator ${author}`),
        h("span", { class: "aside" }, timeMs !== null && ago(Date.now() - timeMs)),
      ),
    );
    refill(this.#blocks, blocks, "None yet.");
    const transactions = overview.transactions.map((row) => transactionItem(chain, row));
    refill(this.#transactions, transactions, "None lately. A transaction shows here as soon as it is final.");
  }

  /** @param {Overview} overview */
  #showFigures({ height, second: now, seconds }) {
    const bySecond = new Map(seconds.map((sample) => [now - sample.second, sample]));
    /** @type {[number, number][][]} */ const [heights, times, rates] = [[], [], []];
    for (let before = 0, then = height; before <= Math.min(now, CHART_SECONDS); before++) {
      const { blocks = 0, transactions = 0, timed = 0, finalityMs = 0 } = bySecond.get(before) ?? {};
      heights.unshift([before, then]);
      then -= blocks;
      if (timed) times.unshift([before, finalityMs / timed]);
      // The present second is not over.
      if (before > 0) rates.unshift([before - 1, transactions]);
    }
    const lowest = heights[0][1];
    this.#height.show(
      { value: grouped(height), unit: "", range: `+${counted(height - lowest, "block")}` },
      heights,
      now,
      lowest,
    );

    const peak = (/** @type {number[][]} */ points) => grouped(Math.round(Math.max(0, ...points.map(([, y]) => y))));
    const mean = (/** @type {number[][]} */ points) => points.reduce((sum, [, y]) => sum + y, 0) / (points.length || 1);
    const time = mean(times.filter(([before]) => before < (times.at(-1)?.[0] ?? 0) + MEAN_SECONDS));
    const words = { value: grouped(Math.round(time)), unit: "ms", range: `Peak ${peak(times)} ms` };
    this.#finality.show(times.length ? words : { value: "–", unit: "", range: "No blocks" }, times, now);
    const rate = mean(rates.slice(-MEAN_SECONDS));
    this.#rate.show(
      {
        value: grouped(rate < 10 ? Math.round(10 * rate) / 10 : Math.round(rate)),
        unit: "",
        range: `Peak ${peak(rates)}`,
      },
      rates,
      now,
    );
  }

  /** @param {Chain} chain @param {Overview} overview */
  #showValidators(chain, { validators, validator: own, quorum }) {
    const rows = validators.map(({ lastRound, lastVoteAgeMs, silent }, index) => [
      h("span", {}, `${index}`, index === own && h("span", { class: "aside" }, " this node")),
      h("span", { class: "mono aside", title: chain.validators[index] }, shortened(chain.validators[index] ?? "")),
      lastRound === null ? "–" : grouped(lastRound),
      lastVoteAgeMs === null ? "never" : ago(lastVoteAgeMs),
      silent ? badge("bad", "Silent") : lastRound === null ? badge("plain", "Not heard") : badge("good", "Voting"),
    ]);
    const voting = validators.filter(({ silent, lastRound }) => !silent && lastRound !== null).length;
    setText(this.#voting, `${voting} of ${validators.length} voting; finality needs ${quorum}`);
    fill(this.#validators, table("validators", ["Validator", "Signing key", "Round", "Last vote", "State"], rows));
  }
}

/** Leaves a list alone while a link in it is pointed at or has the focus. @param {Element} list @param {Child[]} items @param {string} ifNone */
function refill(list, items, ifNone) {
  if (list.querySelector(matchMedia("(hover: hover)").matches ? "a:hover, a:focus" : "a:active, a:focus")) return;
  fill(list, ...(items.length ? items : [h("li", { class: "empty" }, ifNone)]));
}
