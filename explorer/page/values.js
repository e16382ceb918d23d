// Amounts, addresses, times, and any call or event, in a form for people.

import { get } from "./api.js";
import { badge, facts, fill, grouped, h, shortened } from "./dom.js";
/** @import { Chain, Json, Row, Variant } from "./api.js" */
/** @import { Child } from "./dom.js" */

/** Longer text and lists are folded away. */
const [LONGEST_TEXT, LONGEST_LIST] = [600, 50];

/** Exact, as it never leaves whole numbers. @param {string} digits @param {number} decimals */
export function decimal(digits, decimals) {
  const [whole, unit] = [BigInt(digits), 10n ** BigInt(decimals)];
  const fraction = `${whole % unit}`.padStart(decimals, "0").replace(/0+$/, "");
  return grouped(whole / unit) + (fraction && `.${fraction}`);
}

/** @param {Chain} chain @param {string} digits */
export function amount({ properties }, digits) {
  // A spec may list several tokens, of which the first is the chain's own.
  const [symbol, decimals] = [properties.tokenSymbol, properties.tokenDecimals].map((value) =>
    Array.isArray(value) ? value[0] : value,
  );
  const places =
    typeof decimals === "number" && Number.isInteger(decimals) && decimals > 0 && decimals < 256 ? decimals : 0;
  return h(
    "span",
    { class: "amount" },
    decimal(digits, places),
    " ",
    h("bdi", {}, typeof symbol === "string" ? symbol : "units"),
  );
}

/** An asset's names and decimals, asked for once a page. @type {Map<string, Promise<any>>} */
export const assets = new Map();

/** In the asset's smallest units, until its decimals are known. @param {string} id @param {string} digits */
function assetAmount(id, digits) {
  const element = h(
    "span",
    { class: "amount" },
    `${decimal(digits, 0)} unit${digits === "1" ? "" : "s"} of asset ${id}`,
  );
  if (!assets.has(id))
    assets.set(
      id,
      get(`storage/Assets/Metadata/${encodeURIComponent(id)}`).catch(() => ({})),
    );
  void assets.get(id)?.then(({ value }) => {
    const [symbol, name] = [value?.symbol, value?.name].map((hex) => asText(hex ?? ""));
    // Anyone can give an asset the symbol of the chain's token, so its number is always shown.
    const origin = h("span", { class: "aside" }, ` asset ${id}`, name && ", ", name && h("bdi", {}, name));
    if (symbol) fill(element, decimal(digits, value.decimals), " ", h("bdi", {}, symbol), origin);
  });
  return element;
}

/** The bytes as text, if they are UTF-8 with nothing that hides or reorders other text. @param {string} hex */
function asText(hex) {
  if (!hex.startsWith("0x") || /[^0-9a-f]/.test(hex.slice(2))) return undefined;
  const bytes = Uint8Array.from({ length: hex.length / 2 - 1 }, (_, at) =>
    parseInt(hex.slice(2 * at + 2, 2 * at + 4), 16),
  );
  const text = new TextDecoder().decode(bytes);
  return /\ufffd|(?![\n\t\u200d])[\p{Cc}\p{Cf}]/u.test(text) ? undefined : text;
}

/** @param {"block" | "tx" | "account"} kind @param {string} name A hash or an address. */
export function link(kind, name, { whole = false } = {}) {
  return h("a", { class: "mono", href: `#/${kind}/${name}`, title: !whole && name }, whole ? name : shortened(name));
}

/** @param {number} height */
export function heightLink(height) {
  return h("a", { href: `#/block/${height}` }, grouped(height));
}

/** @param {number} ms */
export function ago(ms) {
  const [size, unit] =
    /** @type {const} */ ([
      [864e5, "d"],
      [36e5, "h"],
      [6e4, "min"],
      [1e3, "s"],
    ]).find(([least]) => ms >= least) ?? [];
  return size ? `${Math.floor(ms / size)} ${unit} ago` : "just now";
}

/** @param {number | null} timeMs */
export function timestamp(timeMs) {
  return (
    timeMs !== null &&
    `${new Date(timeMs).toISOString().replace("T", " ").replace("Z", " UTC")} (${ago(Date.now() - timeMs)})`
  );
}

/** One line of a list of transactions. @param {Chain} chain @param {Row} row */
export function transactionItem(chain, { hash, height, signer, pallet, name, success, transfer }) {
  const parties = transfer
    ? [link("account", transfer.from), " → ", link("account", transfer.to)]
    : [signer ? link("account", signer) : "Unsigned"];
  return h(
    "li",
    { class: "transaction" },
    h("a", { href: `#/tx/${hash}` }, `${pallet}.${name}`),
    h("span", {}, success ? transfer && amount(chain, transfer.amount) : badge("bad", "Failed")),
    h("span", { class: "aside" }, ...parties),
    h("span", { class: "aside" }, "Block ", heightLink(height)),
  );
}

/** A call or an event of any pallet, with its fields. @param {Chain} chain @param {Variant} variant @returns {HTMLElement} */
export function variantView(chain, { pallet, name, args, fields }) {
  const content = args ?? fields ?? null;
  const named = content && typeof content === "object" && !Array.isArray(content) ? content : {};
  const asset = named.asset_id ?? (pallet === "Assets" ? named.id : undefined);
  const amounts = chain.amounts[`${pallet}.${name}`] ?? [];

  /** @param {Json} value @param {string} field @returns {Child} */
  const show = (value, field) => {
    if (Array.isArray(value)) {
      const list = () => {
        const items = h("ol", { class: "items" });
        for (const item of value) items.append(h("li", {}, show(item, field)));
        return items;
      };
      if (value.length === 0) return "none";
      return value.length > LONGEST_LIST ? folded(`${grouped(value.length)} items`, list) : list();
    }
    if (value && typeof value === "object") {
      if (typeof value.pallet === "string" && "args" in value)
        return variantView(chain, /** @type {Variant} */ (value));
      return facts(Object.entries(value).map(([inner, item]) => [inner, show(item, inner)]));
    }
    if (typeof value !== "string") return `${value ?? "none"}`;
    if (!/^\d+$/.test(value)) return stringView(value);
    if (!amounts.includes(field)) return value;
    return typeof asset === "number" || typeof asset === "string"
      ? assetAmount(`${asset}`, value)
      : amount(chain, value);
  };
  return h("div", { class: "variant" }, h("h3", {}, `${pallet}.${name}`), show(content, ""));
}

/** @param {string} value */
function stringView(value) {
  if (/^[1-9A-HJ-NP-Za-km-z]{46,50}$/.test(value)) return link("account", value, { whole: true });
  const text = asText(value);
  const [shown, kind] = text ? [text, "quoted"] : [value, value.startsWith("0x") ? "mono" : ""];
  const whole = () => h("bdi", { class: kind }, shown);
  return h(
    "div",
    {},
    shown.length > LONGEST_TEXT ? folded(`${grouped(shown.length)} characters`, whole) : whole(),
    text && folded("As hex", () => h("span", { class: "mono" }, value)),
  );
}

/** Makes its content only when it is first opened. @param {string} summary @param {() => Node} content */
function folded(summary, content) {
  const details = h("details", {}, h("summary", {}, summary));
  details.addEventListener("toggle", () => details.append(content()), { once: true });
  return details;
}
