// Finding what some text names, and saying so when it names nothing.

import { Refusal } from "./api.js";
import { grouped, h, icon } from "./dom.js";
import { accountPage, blockPage, transactionPage } from "./records.js";
/** @import { Chain } from "./api.js" */
/** @import { Sheaf } from "./records.js" */

/** @param {string} title @param {string} subject @param {string} reason @returns {Sheaf} */
function nothing(title, subject, reason) {
  const quoted = h("p", {}, h("bdi", { class: "mono" }, subject.slice(0, 200)));
  return {
    title,
    parts: [
      h(
        "section",
        { class: "card nothing" },
        icon("search"),
        h("h1", {}, title),
        quoted,
        h("p", { class: "lead" }, reason),
      ),
    ],
  };
}

/**
 * The page for a path such as `block/12` or `search/…`, and the path under which it is best known.
 * @param {Chain} chain @param {string} kind @param {string} name
 * @returns {Promise<Sheaf & {path?: string}>}
 */
export async function lookUp(chain, kind, name) {
  try {
    if (kind === "block") return await blockPage(chain, name);
    if (kind === "tx") return await transactionPage(chain, name);
    if (kind === "account") return await accountPage(chain, name);
    if (kind === "search") return await search(chain, name.trim());
    return nothing("No such page", kind, "Search for a height, a hash or an address.");
  } catch (error) {
    if (!(error instanceof Refusal))
      return { isPending: true, ...nothing("No answer", name, "The node did not answer. Trying again.") };
    const oldest = grouped(error.oldest);
    if (error.status === 410 && !name.startsWith("0x"))
      return nothing(
        "Pruned",
        `Block ${name}`,
        `This node keeps blocks from ${oldest} on. An archive node has them all.`,
      );
    if (error.status === 400)
      return nothing("Nothing found", name, `That is not a height, a hash or an address. ${error.message}.`);
    if (error.status > 410) return nothing("The node cannot show this", name, `${error.message}.`);
    if (/^\d+$/.test(name)) return nothing("Nothing found", `Block ${name}`, "The chain has not reached this height.");
    const what = { block: "final block", tx: "transaction" }[kind] ?? "transaction or final block";
    const unless = error.oldest > 1 ? ` It may be in pruned history: this node keeps blocks from ${oldest} on.` : "";
    return nothing("Nothing found", name, `This node knows no ${what} with this hash.${unless}`);
  }
}

/** @param {Chain} chain @param {string} text @returns {Promise<Sheaf & {path?: string}>} */
async function search(chain, text) {
  const height = /^#?(\d[\d,]{0,24})$/.exec(text)?.[1].replaceAll(",", "");
  if (height) return { path: `block/${height}`, ...(await lookUp(chain, "block", height)) };
  const digits = /^(?:0x)?([0-9a-f]{64})$/i.exec(text)?.[1];
  if (!digits) {
    if (!/^\w{40,60}$/.test(text))
      return nothing("Nothing found", text, "Search for a height, a block's or a transaction's hash, or an address.");
    return { path: `account/${text}`, ...(await accountPage(chain, text)) };
  }
  // Thirty-two bytes can be any of three things.
  const hash = `0x${digits.toLowerCase()}`;
  /** @type {Refusal[]} */ const misses = [];
  const miss = (/** @type {unknown} */ error) => {
    if (!(error instanceof Refusal && [404, 410].includes(error.status))) throw error;
    misses.push(error);
  };
  const transaction = await transactionPage(chain, hash).catch(miss);
  if (transaction) return { path: `tx/${hash}`, ...transaction };
  const block = await blockPage(chain, hash).catch(miss);
  if (block) return { path: `block/${hash}`, ...block };
  const account = await accountPage(chain, hash);
  if (account.isUnused) throw misses[0];
  return { path: `account/${hash}`, ...account };
}
