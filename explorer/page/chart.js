// A figure with a small chart of its last two minutes.

import { fill, h, setText, svg } from "./dom.js";

export const CHART_SECONDS = 120;
/** A node that has just started has a shorter chart, so that its few points are not crowded at one end. */
const LEAST_SECONDS = 10;

export class Stat {
  #value = h("span", { class: "value" });
  #unit = h("span", { class: "unit" });
  #period = h("span");
  #range = h("span");
  #chart = svg("svg", {
    class: "chart",
    viewBox: `0 0 ${CHART_SECONDS} 40`,
    preserveAspectRatio: "none",
    "aria-hidden": "true",
  });

  /** @param {string} title @param {string} id */
  constructor(title, id) {
    const axis = h("div", { class: "axis" }, this.#period, this.#range);
    this.element = h(
      "section",
      { class: "card stat", id },
      h("h2", {}, title),
      h("p", {}, this.#value, this.#unit),
      this.#chart,
      axis,
    );
  }

  /**
   * @param {{value: string, unit: string, range: string}} words
   * @param {[secondsAgo: number, value: number][]} points Oldest first.
   * @param {number} uptime In seconds.
   * @param {number} floor The value at the foot of the chart.
   */
  show({ value, unit, range }, points, uptime, floor = 0) {
    const seconds = Math.min(CHART_SECONDS, Math.max(LEAST_SECONDS, uptime));
    setText(this.#period, seconds < CHART_SECONDS ? `Last ${seconds} s` : "Last 2 minutes");
    setText(this.#value, value);
    setText(this.#unit, unit);
    setText(this.#range, range);
    const span = Math.max(1e-9, ...points.map(([, y]) => y - floor));
    const places = points.map(([before, y]) => [
      CHART_SECONDS * (1 - before / seconds),
      39 - (36 * (y - floor)) / span,
    ]);
    const line = `M${places.join("L")}h0`;
    const area = places.length > 0 && svg("path", { class: "area", d: `${line}V40H${places[0][0]}z` });
    fill(
      this.#chart,
      area,
      area && svg("path", { d: line }),
      area && svg("path", { class: "newest", d: `M${places.at(-1)}h0` }),
    );
  }
}
