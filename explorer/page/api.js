// The node's routes, which `docs/rpc.md` describes.

/** @typedef {null | boolean | number | string | JsonList | {[name: string]: Json}} Json */
/** @typedef {Json[]} JsonList */
/** @typedef {{pallet: string, name: string, args?: Json, fields?: Json}} Variant A call or an event. */
/** @typedef {{hash: string, number: number, timeMs: number | null}} BlockSummary */
/**
 * @typedef {object} Chain
 * @property {string} name
 * @property {string} nodeName
 * @property {string} genesisHash
 * @property {{tokenSymbol?: Json, tokenDecimals?: Json}} properties
 * @property {string[]} validators
 * @property {Record<string, string[]>} amounts
 */
/**
 * In an account's history, a block's own events have only `block` and `events`.
 * @typedef {object} Transaction
 * @property {string} hash
 * @property {"pending" | "final"} status
 * @property {boolean} [ready]
 * @property {string | null} signer
 * @property {number | null} nonce
 * @property {string} tip
 * @property {Variant} call
 * @property {BlockSummary} [block]
 * @property {number} [index]
 * @property {boolean} [success]
 * @property {string | null} [error]
 * @property {string} [fee]
 * @property {Variant[]} [events]
 */
/** @typedef {{from: string, to: string, amount: string}} Transfer */
/**
 * A transaction as a list shows it.
 * @typedef {object} Row
 * @property {string} hash
 * @property {number} height
 * @property {string | null} signer
 * @property {string} pallet
 * @property {string} name
 * @property {boolean} success
 * @property {Transfer | null} transfer
 */
/**
 * @typedef {object} Overview
 * @property {"ready" | "alone" | "syncing" | "stalled" | "starting" | "behind"} state
 * @property {string | null} reason
 * @property {string} genesisHash
 * @property {number | null} specVersion
 * @property {number} height
 * @property {number} peers
 * @property {number} quorum
 * @property {number | null} validator
 * @property {{lastRound: number | null, lastVoteAgeMs: number | null, silent: boolean}[]} validators
 * @property {number} second
 * @property {{second: number, blocks: number, transactions: number, timed: number, finalityMs: number}[]} seconds
 * @property {(BlockSummary & {author: number | null, transactions: number})[]} blocks
 * @property {Row[]} transactions
 */

const PATIENCE_MS = 10_000;

/** The node answered, and the answer is no. */
export class Refusal extends Error {
  /** @param {number} status @param {any} body */
  constructor(status, body) {
    super(body.error?.message ?? "Not found");
    this.status = status;
    /** The first height that the node can answer for, if it has pruned any. @type {number} */
    this.oldest = body.oldest ?? body.error?.data?.oldest ?? 0;
  }
}

/** @param {string} route @returns {Promise<any>} */
export async function get(route) {
  // The path is relative, to work under a proxy's prefix. Without `quiet`, the browser logs each miss as an error.
  const url = `api/${route}${route.includes("?") ? "&" : "?"}quiet=true`;
  const response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
  const body = await response.json();
  if (!response.ok || body.httpStatus) throw new Refusal(body.httpStatus ?? response.status, body);
  return body;
}

/**
 * Runs `task` every `ms` while the page can be seen, and never twice at once.
 * @param {number} ms @param {() => Promise<void>} task
 */
export async function repeat(ms, task) {
  const due = new Promise((resolve) => setTimeout(resolve, ms));
  if (!document.hidden) await task().catch(reportError);
  void due.then(() => repeat(ms, task));
}
