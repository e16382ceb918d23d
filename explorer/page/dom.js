// Building elements. A string always becomes a text node, so nothing from a chain can become markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => void)>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes A function listens for the event of that name.
 * @param {Child[]} children
 */
function furnish(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, ...children);
  return element;
}

/** @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.filter((child) => typeof child === "string" || child instanceof Node));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves the same text alone, so that a screen reader does not repeat it. @param {Element} element @param {string} text */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const ICONS = {
  logo: "M3 5c8 0 6 7 12 7M3 19c8 0 6-7 12-7M3 12h18",
  yes: "M5 12.5l4.5 4.5L19 7.5",
  no: "M6 6l12 12M18 6L6 18",
  warning: "M12 4l9 16H3zM12 10v4.5M12 17.2v.1",
  waiting: "M12 3a9 9 0 100 18 9 9 0 000-18M12 7.5V12l3 2",
  search: "M11 4a7 7 0 100 14 7 7 0 000-14M16 16l4.5 4.5",
  play: "M7 4.5v15L19 12z",
  pause: "M8 5v14M16 5v14",
  left: "M14.5 6l-6 6 6 6",
  right: "M9.5 6l6 6-6 6",
  back: "M6 5v14M18 6l-8 6 8 6z",
  step: "M18 5v14M6 6l8 6-8 6z",
};

/** @typedef {keyof typeof ICONS} Icon */

/** @param {Icon} name */
export function icon(name) {
  return svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
}

/** @param {Icon} name @param {string} label @param {() => void} click */
export function iconButton(name, label, click) {
  return h("button", { class: "square", "aria-label": label, title: label, click }, icon(name));
}

/** @typedef {"good" | "bad" | "warn" | "plain"} Tone */

/** Each tone has a sign of its own, so that none rests on colour. @param {Tone} tone @param {string} text */
export function badge(tone, text) {
  const sign = /** @type {const} */ ({ good: "yes", bad: "no", warn: "warning", plain: "waiting" })[tone];
  return h("span", { class: `badge ${tone}` }, icon(sign), text);
}

/** @param {Child} title @param {Child[]} children */
export function card(title, ...children) {
  return h("section", { class: "card" }, h("h2", {}, title), ...children);
}

/** Names and values; a row without a value is left out. @param {[string, Child][]} rows */
export function facts(rows) {
  const shown = rows.filter(([, value]) => value);
  return h("dl", { class: "facts" }, ...shown.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** @param {string} kind @param {string[]} headings @param {Child[][]} rows */
export function table(kind, headings, rows) {
  return h(
    "table",
    { class: kind },
    h("thead", {}, h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading)))),
    h("tbody", {}, ...rows.map((cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell))))),
  );
}

const DIGITS = new Intl.NumberFormat("en");

/** @param {number | bigint} number */
export function grouped(number) {
  return DIGITS.format(number);
}

/** @param {number} number @param {string} noun */
export function counted(number, noun) {
  return `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** The start and end of a hash or an address. @param {string} text */
export function shortened(text) {
  return `${text.slice(0, 6)}…${text.slice(-4)}`;
}
