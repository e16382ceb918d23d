// The tree of rival blocks: heights run from left to right, and each fork has a lane.

import { counted, grouped, h, setText } from "./dom.js";
import { Pen } from "./marks.js";
/** @import { Mark } from "./marks.js" */
/** @import { Picture } from "./picture.js" */

const [HEIGHT_WIDTH, LANE_HEIGHT, MAX_LANES, TOP_ROOM] = [54, 32, 6, 6];

export class Tree {
  #canvas = h("canvas", { role: "img" });
  element = h("div", { class: "tree" }, this.#canvas);
  caption = h("span", { class: "aside" });
  /** It only grows, so that the votes below do not jump about. */
  #lanes = 1;

  /**
   * @param {Picture} picture
   * @param {number} top The greatest height to show, unless that would hide the selected vote's block.
   * @param {{block?: string, lock?: string}} selected
   */
  draw(picture, top, { block, lock }) {
    const width = Math.max(HEIGHT_WIDTH, this.element.clientWidth);
    const fit = Math.floor(width / HEIGHT_WIDTH);
    if (block && picture.height(block) <= top - fit + 2) top = picture.height(block) + Math.floor(fit / 2) - 1;
    let bottom = Math.max(0, top - fit + 1);
    while (bottom < top && picture.blocksAt(bottom).length === 0) bottom++;
    const lanes = assignLanes(picture, bottom, top);
    this.#lanes = Math.min(
      MAX_LANES,
      [...lanes.values()].reduce((most, lane) => Math.max(most, lane + 1), this.#lanes),
    );

    /** @type {Map<string, Mark>} */ const marks = new Map();
    for (const [id, lane] of lanes) {
      const [x, y] = [((picture.height(id) - bottom + 0.5) * width) / fit, TOP_ROOM + (lane + 0.5) * LANE_HEIGHT];
      if (lane < MAX_LANES)
        marks.set(id, { shape: "block", x, y, radius: 12, fate: picture.fate(id), label: picture.label(id, 3) });
    }
    const pen = new Pen(this.#canvas, width, TOP_ROOM + this.#lanes * LANE_HEIGHT + 2);
    for (const [id, mark] of marks) {
      const parent = marks.get(picture.blocks.get(id)?.parent ?? "");
      pen.context.beginPath();
      if (picture.height(id) > 0)
        pen.curve({ x: (parent?.x ?? mark.x - 44) + 16, y: (parent ?? mark).y }, { x: mark.x - 16, y: mark.y });
      pen.stroke(mark.fate === "accepted" ? pen.colours.good : pen.colours.muted, mark.fate === "accepted" ? 2 : 1);
    }
    for (const mark of marks.values()) pen.mark(mark);
    const [voted, locked] = [marks.get(block ?? ""), marks.get(lock ?? "")];
    if (voted) pen.ring(voted, 2);
    if (locked) pen.padlock(locked.x - 18, locked.y - 12);

    const [range, hidden] = [`Heights ${grouped(bottom)} to ${grouped(top)}`, lanes.size - marks.size];
    setText(this.caption, hidden ? `${range}; ${counted(hidden, "more block")} not shown` : range);
    const last = [...marks.keys()].findLast((id) => picture.fate(id) === "accepted");
    this.#canvas.ariaLabel = `${counted(lanes.size, "block")}${last ? `, accepted up to ${picture.label(last)}` : ""}`;
  }
}

/**
 * Each block's lane. The accepted chain takes the first, and a block's longest branch stays in that block's lane.
 * @param {Picture} picture @param {number} bottom @param {number} top
 */
function assignLanes(picture, bottom, top) {
  const ids = Array.from({ length: top - bottom + 1 }, (_, up) => picture.blocksAt(bottom + up)).flat();
  /** The best chain from each block. @type {Map<string, string[]>} */
  const chains = new Map(ids.map((id) => [id, [id]]));
  const weight = (/** @type {string[]} */ chain) => {
    return chain.length + { accepted: 2e6, open: 1e6, dead: 0, invalid: 0 }[picture.fate(chain[0])];
  };
  for (const id of ids.toReversed()) {
    const [parent, chain] = [picture.blocks.get(id)?.parent ?? "", chains.get(id) ?? []];
    const best = chains.get(parent)?.slice(1);
    if (best && (best.length === 0 || weight(chain) >= weight(best))) chains.set(parent, [parent, ...chain]);
  }
  /** @type {Map<string, number>} */ const lanes = new Map();
  /** The height at which each lane's last chain ends. @type {number[]} */ const ends = [];
  const inOrder = [...chains.values()].sort(
    (a, b) => picture.height(a[0]) - picture.height(b[0]) || weight(b) - weight(a),
  );
  for (const chain of inOrder) {
    if (lanes.has(chain[0])) continue;
    const start = picture.height(chain[0]);
    const free = ends.findIndex((end) => end < start - 1);
    const lane = free < 0 ? ends.length : free;
    ends[lane] = start + chain.length - 1;
    for (const id of chain) lanes.set(id, lane);
  }
  return lanes;
}
