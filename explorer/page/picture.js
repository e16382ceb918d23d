// What one node knows of the vote graph. The types mirror `runoff_consensus::watch`, which makes every judgement.

/** @typedef {"waiting" | "compliant" | "admissible" | "nonCompliant"} Verdict */
/** @typedef {"open" | "accepted" | "dead" | "invalid"} Fate */
/** @typedef {{validators: number, faulty: number, quorum: number, verdicts: Record<Verdict, string>}} Terms */
/** @typedef {{id: string, hash: string, parent: string, height: number, author: number | null}} Block */
/** @typedef {{round: number, votes: Vote[], explanations: Explanation[]}} Sheet */
/** @typedef {[round: number, index: number, verdict: Verdict, double: boolean] | [block: string, fate: Fate]} Change */
/**
 * @typedef {object} Vote
 * @property {string} id
 * @property {number} voter
 * @property {string} block
 * @property {number | null} extends
 * @property {string | null} certifies
 * @property {boolean} stalled
 * @property {number | null} coin
 * @property {string | null} links
 * @property {number | null} explanation
 */
/**
 * @typedef {object} Explanation
 * @property {{holds: boolean, text: string}[]} reasons
 * @property {boolean} inFallback
 * @property {{quorum: string, certified: string, majority: string, block: string} | null} lock
 * @property {{block: string, count: number, voters: number, attested: boolean}[]} counts
 */
/** A vote as this node holds it. @typedef {{round: number, index: number, verdict: Verdict, double: boolean}} Held */

export class Picture {
  /** @type {Map<number, Sheet>} */ #sheets = new Map();
  /** @type {Map<string, Block>} */ blocks = new Map();
  /** The blocks of each height. @type {Map<number, string[]>} */ #rivals = new Map();
  /** @type {Map<number, Map<number, Held>>} */ #held = new Map();
  /** @type {Map<string, Fate>} */ fates = new Map();
  firstRound = Infinity;
  lastRound = 0;

  /** @param {Terms} terms */
  constructor(terms) {
    this.terms = terms;
  }

  /** Takes descriptions, which are true at every node. @param {Sheet[]} sheets @param {Block[]} blocks */
  describe(sheets, blocks) {
    for (const sheet of sheets) this.#sheets.set(sheet.round, sheet);
    for (const block of blocks.filter(({ id }) => !this.blocks.has(id))) {
      this.blocks.set(block.id, block);
      this.#rivals.set(block.height, [...(this.#rivals.get(block.height) ?? []), block.id]);
    }
  }

  /** Takes what this node has learnt. @param {Change[]} changes */
  apply(changes) {
    for (const change of changes) {
      if (change.length === 2) {
        this.fates.set(change[0], change[1]);
        continue;
      }
      const [round, index, verdict, double] = change;
      this.#held.set(round, (this.#held.get(round) ?? new Map()).set(index, { round, index, verdict, double }));
      this.firstRound = Math.min(this.firstRound, round);
      this.lastRound = Math.max(this.lastRound, round);
    }
  }

  /** Forgets all that was applied. */
  forget() {
    this.#held.clear();
    this.fates.clear();
    [this.firstRound, this.lastRound] = [Infinity, 0];
  }

  /** Keeps the last `rounds` rounds, and the blocks from a little below those that they name. @param {number} rounds */
  trim(rounds) {
    const floor = this.lastRound - rounds;
    if (floor <= this.firstRound) return;
    for (const round of this.#sheets.keys()) {
      if (round < floor && this.#sheets.delete(round)) this.#held.delete(round);
    }
    this.firstRound = Math.min(...this.#held.keys());
    const lowest = Math.min(...this.round(this.firstRound).map((held) => this.height(this.vote(held).block)));
    for (const [height, ids] of this.#rivals) {
      if (height >= lowest - 32) continue;
      this.#rivals.delete(height);
      for (const id of ids) if (this.blocks.delete(id)) this.fates.delete(id);
    }
  }

  /** @param {number} round @param {number} index */
  held(round, index) {
    return this.#held.get(round)?.get(index);
  }

  /** The round's votes by voter, opening votes first. @param {number} round */
  round(round) {
    const rank = (/** @type {Held} */ held) => 2 * this.vote(held).voter + Number(this.vote(held).extends !== null);
    return [...(this.#held.get(round)?.values() ?? [])].sort((a, b) => rank(a) - rank(b) || a.index - b.index);
  }

  /** @param {Held} held */
  vote({ round, index }) {
    return /** @type {Sheet} */ (this.#sheets.get(round)).votes[index];
  }

  /** The vote itself, or the one that it extends. @param {Held} held */
  opening(held) {
    return this.held(held.round, this.vote(held).extends ?? held.index) ?? held;
  }

  /** None until this node has judged the vote, though another may have. @param {Held} held */
  explanation(held) {
    const index = held.verdict === "waiting" ? null : this.vote(held).explanation;
    return index === null ? undefined : this.#sheets.get(held.round)?.explanations[index];
  }

  /** The votes of the round before that it links, as far as they are held. @param {Held} held */
  links(held) {
    const digits = [...(this.vote(this.opening(held)).links ?? "")].map((digit) => parseInt(digit, 16));
    const indices = digits.flatMap((digit, at) =>
      [0, 1, 2, 3].filter((bit) => (digit >> bit) & 1).map((bit) => 4 * at + bit),
    );
    return indices.flatMap((index) => this.held(held.round - 1, index) ?? []);
  }

  /** @param {string} id */
  height(id) {
    return this.blocks.get(id)?.height ?? 0;
  }

  /** @param {number} height */
  blocksAt(height) {
    return (this.#rivals.get(height) ?? []).filter((id) => this.fates.has(id));
  }

  /** @param {string} id */
  fate(id) {
    return this.fates.get(id) ?? "open";
  }

  /** A block's height, or its last `digits`, with a letter if it has rivals: `12b`. @param {string} id */
  label(id, digits = 20) {
    const height = this.blocks.get(id)?.height;
    if (height === undefined) return id.slice(0, 4);
    const rivals = this.#rivals.get(height) ?? [];
    const letter = rivals.length > 1 ? ("abcdefghijklmnopqrstuvwxyz"[rivals.indexOf(id)] ?? "+") : "";
    return String(height).slice(-digits) + letter;
  }
}
