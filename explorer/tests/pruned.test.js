// The page of a node that has dropped its early blocks.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { MARKUP, openPage, startPruningNode } from "./harness.js";

test("pruned history is named as such, and the node's name stays text", async () => {
  const address = await startPruningNode();
  while ((await fetch(`${address}api/blocks/2`)).status !== 410) await setTimeout(200);
  const { page, problems } = await openPage(address);
  await page.locator("footer", { hasText: MARKUP }).waitFor();
  for (const [text, hasText] of /** @type {const} */ ([
    ["1", /Pruned.*keeps blocks from \d+ on/],
    [`0x${"ab".repeat(32)}`, /may be in pruned history/],
    ["5FHneW46xGXgs5mUiveU4sbTyGBzmstUspZC92UhjJM694ty", /History before block \d+ is pruned/],
  ])) {
    await page.getByRole("searchbox").fill(text);
    await page.keyboard.press("Enter");
    await page.locator("main", { hasText }).waitFor();
  }
  assert.deepEqual([await page.locator("#injected").count(), problems], [0, []]);
});
