// The selected vote in full. It only lays out what the node's own rules have said.

import { badge, counted, facts, grouped, h, icon, shortened, table } from "./dom.js";
/** @import { Child, Tone } from "./dom.js" */
/** @import { Explanation, Held, Picture, Verdict } from "./picture.js" */

/** @type {Record<Verdict, [Tone, string]>} */
export const VERDICTS = {
  waiting: ["plain", "Not yet judged"],
  compliant: ["plain", "Compliant"],
  admissible: ["good", "Compliant and admissible"],
  nonCompliant: ["bad", "Not compliant"],
};

/** What the panel says while nothing is selected. @param {Picture} picture */
export function primer({ terms: { validators, quorum } }) {
  return [
    h("h2", {}, "Reading the graph"),
    h("p", {}, "Leaders propose blocks on a clock, so rivals can exist. In each round every validator votes for one."),
    h(
      "p",
      {},
      `A vote links at least ${quorum} of the ${counted(validators, "vote")} of the round before. Those links decide what it may say, so anyone can check it.`,
    ),
    h(
      "p",
      {},
      `A block that ${quorum} links support is certified. Once ${quorum} certify it in one round, it is accepted for good.`,
    ),
    h("p", { class: "hint" }, "Select a vote to see its links, counts and lock. The arrow keys move between votes."),
  ];
}

/** @param {Picture} picture @param {Held} held @param {(held: Held) => void} select @returns {Child[]} */
export function voteDetail(picture, held, select) {
  const [vote, opening] = [picture.vote(held), picture.opening(held)];
  const [why, grounds] = [picture.explanation(held), picture.explanation(opening)];
  const block = (/** @type {string} */ id) => blockChip(picture, id);
  const toOpening = h("button", { class: "as-link", click: () => select(opening) }, "its opening vote");
  return [
    h("h2", {}, `Validator ${vote.voter}, round ${grouped(held.round)}`),
    h(
      "p",
      { class: "badges" },
      badge(...VERDICTS[held.verdict]),
      held.double && badge("bad", "Double vote"),
      grounds?.inFallback && badge("warn", "Fallback"),
    ),
    facts([
      ["Votes for", block(vote.block)],
      ["Extends", vote.extends !== null && toOpening],
      ["Certifies", vote.certifies ? block(vote.certifies) : "nothing"],
      ["Says stalled", vote.stalled && "yes"],
      ["Coin elects", vote.coin !== null && `validator ${vote.coin}`],
    ]),
    h("h3", {}, "Why"),
    h("p", {}, picture.terms.verdicts[held.verdict]),
    why && h("ul", { class: "reasons" }, ...why.reasons.map((reason) => reasonItem(picture, reason))),
    !why &&
      held.verdict !== "waiting" &&
      h("p", { class: "hint" }, "The node dropped the rounds under it before they could be explained."),
    ...(grounds ? lockAndCounts(picture, grounds) : []),
    ...linkList(picture, held, select),
  ];
}

/** @param {Picture} picture @param {string} id */
function blockChip(picture, id) {
  const [block, fate] = [picture.blocks.get(id), picture.fate(id)];
  const title = `${{ open: "Undecided", accepted: "Accepted", dead: "Dead", invalid: "Invalid" }[fate]} block ${block?.hash ?? id}`;
  return h("span", { class: `chip ${fate}`, title }, picture.label(id));
}

/** A sentence, with the blocks in it named as the graph names them. @param {Picture} picture @param {Explanation["reasons"][0]} reason */
function reasonItem(picture, { holds, text }) {
  const parts = text.split(/(0x[0-9a-f]{4}…[0-9a-f]{4})/).map((part, nth) => {
    const named = nth % 2 ? [...picture.blocks.values()].filter(({ hash }) => shortened(hash) === part) : [];
    return named.length === 1 ? blockChip(picture, named[0].id) : part;
  });
  return h("li", { class: holds ? "good" : "bad" }, icon(holds ? "yes" : "no"), h("span", {}, ...parts));
}

/** @param {Picture} picture @param {Explanation} grounds @returns {Child[]} */
function lockAndCounts(picture, { lock, counts }) {
  if (!lock) return [];
  const { quorum, faulty } = picture.terms;
  const rows = counts.map(({ block, count, voters, attested }) => [
    blockChip(picture, block),
    `${count}`,
    `${voters}`,
    attested ? "yes" : "no",
  ]);
  const steps = facts([
    [`Supported by ${quorum} links (Q)`, blockChip(picture, lock.quorum)],
    ["Certified by a link (C)", blockChip(picture, lock.certified)],
    [`Supported by all but ${faulty} (M)`, blockChip(picture, lock.majority)],
    ["So it is locked on", blockChip(picture, lock.block)],
  ]);
  return [
    h("h3", {}, "Lock"),
    steps,
    h("h3", {}, "Counts"),
    table("counts", ["Block", "Count", "Voters", "Attested"], rows),
    h(
      "p",
      { class: "hint" },
      `A block counts one for each voter and round that supports it or a descendant, up to that voter's first double vote. More than ${counted(faulty, "voter")} attest it.`,
    ),
  ];
}

/** Its links, by the block that each is for. @param {Picture} picture @param {Held} held @param {(held: Held) => void} select */
function linkList(picture, held, select) {
  const links = picture.links(held).sort((a, b) => picture.vote(a).voter - picture.vote(b).voter);
  const button = (/** @type {Held} */ link) => {
    const { voter } = picture.vote(link);
    return h(
      "button",
      { "aria-label": `The linked vote of validator ${voter}`, click: () => select(link) },
      `${voter}`,
    );
  };
  const groups = [...new Set(links.map((link) => picture.vote(link).block))].map((block) => {
    const voters = links.filter((link) => picture.vote(link).block === block).map(button);
    return h("li", {}, h("span", {}, "For ", blockChip(picture, block)), h("div", {}, ...voters));
  });
  const none = held.round === 1 ? "The first round has none." : "The votes that it links are not held.";
  const summary = links.length
    ? `${counted(links.length, "vote")} of round ${grouped(held.round - 1)}, by validator:`
    : none;
  return [h("h3", {}, "Links"), h("p", {}, summary), h("ul", { class: "links" }, ...groups)];
}
