// The pages of a block, a transaction and an account.

import { get } from "./api.js";
import { badge, card, counted, facts, grouped, h, icon } from "./dom.js";
import { amount, heightLink, link, timestamp, transactionItem, variantView } from "./values.js";
/** @import { BlockSummary, Chain, Transaction, Transfer, Variant } from "./api.js" */
/** @import { Child } from "./dom.js" */

/** @typedef {{title: string, parts: Child[], isPending?: boolean}} Sheaf A page's title and content. */

const PAGE_SIZE = 25;

/** @param {string} title @param {Child} beside @param {Child[]} parts @returns {Sheaf} */
function titled(title, beside, ...parts) {
  return {
    title,
    parts: [h("div", { class: "title" }, h("h1", {}, title), beside), h("div", { class: "stack" }, ...parts)],
  };
}

/** @param {string} text */
const mono = (text) => h("span", { class: "mono" }, text);

/** @param {Chain} chain @param {Variant[]} events */
function eventCard(chain, events) {
  return events.length > 0 && card("Events", ...events.map((event) => variantView(chain, event)));
}

/** @param {Chain} chain @param {Transaction} transaction @param {number} height */
function listed(chain, { hash, signer, call, success = false, events = [] }, height) {
  if (!call) {
    const names = events.map(({ pallet, name }) => `${pallet}.${name}`).join(", ");
    return h(
      "li",
      {},
      h("span", {}, names),
      h("span"),
      h("span", { class: "aside" }, "The block's own events"),
      h("span", { class: "aside" }, "Block ", heightLink(height)),
    );
  }
  const transfer = /** @type {Transfer | undefined} */ (
    events.find(({ pallet, name }) => pallet === "Balances" && name === "Transfer")?.fields
  );
  return transactionItem(chain, {
    hash,
    height,
    signer,
    pallet: call.pallet,
    name: call.name,
    success,
    transfer: transfer ?? null,
  });
}

/** @typedef {{items: HTMLElement[], more?: () => Promise<Slice>}} Slice */

/** A list that grows by a slice at a time. @param {Slice} first @param {string} ifNone */
function growing({ items, more }, ifNone) {
  const list = h("ul", { class: "rows" }, ...items, items.length === 0 && h("li", { class: "empty" }, ifNone));
  const button = h("button", { class: "more", hidden: !more }, "Show more");
  button.addEventListener("click", async () => {
    button.disabled = true;
    try {
      const next = await more?.();
      list.append(...(next?.items ?? []));
      next?.items[0]?.querySelector("a")?.focus();
      more = next?.more;
      Object.assign(button, { hidden: !more, textContent: "Show more" });
    } catch (error) {
      button.textContent = `${error instanceof Error ? error.message : error}. Try again`;
    }
    button.disabled = false;
  });
  return h("div", {}, list, button);
}

/** @param {Chain} chain @param {string} name A height or a hash. */
export async function blockPage(chain, name) {
  /**
   * @param {number} from
   * @returns {Promise<BlockSummary & {parentHash: string, stateRoot: string, extrinsicsRoot: string, slot: number | null,
   *   author: number | null, transactionCount: number, transactions: Transaction[], events: Variant[]}>}
   */
  const read = (from) => get(`blocks/${encodeURIComponent(name)}?from=${from}&limit=${PAGE_SIZE}`);
  const block = await read(0);
  /** @param {Transaction[]} transactions @param {number} end @returns {Slice} */
  const slice = (transactions, end) => ({
    items: transactions.map((transaction) => listed(chain, transaction, block.number)),
    more: end < block.transactionCount ? async () => slice((await read(end)).transactions, end + PAGE_SIZE) : undefined,
  });
  const neighbour = (/** @type {number} */ step, /** @type {"left" | "right"} */ side, /** @type {string} */ label) =>
    h(
      "a",
      { class: "button square", href: `#/block/${block.number + step}`, "aria-label": label, title: label },
      icon(side),
    );
  const about = facts([
    ["Hash", mono(block.hash)],
    ["Time", timestamp(block.timeMs)],
    ["Leader", block.author !== null && `Validator ${block.author}, in slot ${grouped(block.slot ?? 0)}`],
    ["Parent", block.number > 0 && link("block", block.parentHash, { whole: true })],
    ["State root", mono(block.stateRoot)],
    ["Extrinsics root", mono(block.extrinsicsRoot)],
  ]);
  return titled(
    `Block ${grouped(block.number)}`,
    h(
      "div",
      { class: "beside" },
      badge("good", "Final"),
      block.number > 0 && neighbour(-1, "left", "Previous block"),
      neighbour(1, "right", "Next block"),
    ),
    h("section", { class: "card" }, about),
    card(
      block.transactionCount ? counted(block.transactionCount, "transaction") : "Transactions",
      growing(slice(block.transactions, PAGE_SIZE), "This block has none."),
    ),
    eventCard(chain, block.events),
  );
}

/** @param {Chain} chain @param {string} hash @returns {Promise<Sheaf>} */
export async function transactionPage(chain, hash) {
  /** @type {Transaction} */ const transaction = await get(`transactions/${encodeURIComponent(hash)}`);
  const { status, ready, success, error, block, signer, nonce, fee, tip, call, events = [] } = transaction;
  const about = facts([
    ["Hash", mono(transaction.hash)],
    ["Error", error],
    ["Block", block && h("span", {}, heightLink(block.number), `, at index ${grouped(transaction.index ?? 0)}`)],
    ["Time", block && timestamp(block.timeMs)],
    ["Signer", signer ? link("account", signer, { whole: true }) : "None"],
    ["Nonce", nonce !== null && `${nonce}`],
    ["Fee", fee && amount(chain, fee)],
    ["Tip", tip !== "0" && amount(chain, tip)],
  ]);
  const isPending = status === "pending";
  const outcome = success ? badge("good", "Final") : badge("bad", "Final, but its call failed");
  const state = isPending ? badge("plain", ready ? "In the pool" : "Waiting for an earlier nonce") : outcome;
  return {
    isPending,
    ...titled(
      "Transaction",
      state,
      h("section", { class: "card" }, about),
      card("Call", variantView(chain, call)),
      eventCard(chain, events),
    ),
  };
}

/** @param {Chain} chain @param {string} address @returns {Promise<Sheaf & {isUnused: boolean}>} */
export async function accountPage(chain, address) {
  const route = `accounts/${encodeURIComponent(address)}`;
  /** @param {string} before @returns {Promise<Slice & {oldest: number}>} */
  const slice = async (before) => {
    /** @type {{items: Transaction[], next: string | null, oldest: number}} */
    const { items, next, oldest } = await get(`${route}/history?limit=${PAGE_SIZE}${before && `&before=${before}`}`);
    return {
      oldest,
      items: items.map((item) => listed(chain, item, item.block?.number ?? 0)),
      more: next ? () => slice(next) : undefined,
    };
  };
  /** @type {[{address: string, nonce: number, free: string, reserved: string, frozen: string, block: BlockSummary}, Slice & {oldest: number}]} */
  const [account, history] = await Promise.all([get(route), slice("")]);
  const about = facts([
    ["Address", mono(account.address)],
    ["Free", amount(chain, account.free)],
    ["Reserved", account.reserved !== "0" && amount(chain, account.reserved)],
    ["Frozen", account.frozen !== "0" && amount(chain, account.frozen)],
    ["Nonce", `${account.nonce}`],
    ["As of block", heightLink(account.block.number)],
  ]);
  const isUnused =
    history.items.length === 0 && account.free === "0" && account.reserved === "0" && account.nonce === 0;
  const pruned =
    history.oldest > 1 &&
    h("p", { class: "hint" }, `History before block ${grouped(history.oldest)} is pruned from this node.`);
  const parts = [
    h("section", { class: "card" }, about),
    card("History", growing(history, "No transaction names this account."), pruned),
  ];
  return { isUnused, ...titled("Account", isUnused && badge("plain", "Holds nothing"), ...parts) };
}
