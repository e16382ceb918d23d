// The page of a running devnet. The tests share it, and the last ones take it apart.

import assert from "node:assert/strict";
import { afterEach, test } from "node:test";
import { decimal } from "../page/values.js";
import { MARKUP, fitsPhone, openPage, runoff, startDevnet } from "./harness.js";

const BOB = "5FHneW46xGXgs5mUiveU4sbTyGBzmstUspZC92UhjJM694ty";
const devnet = await startDevnet();
const { page, problems, response } = await openPage(devnet.address);

/** @param {string[]} args @returns {Promise<{transaction_hash: string, block_hash: string}>} */
const send = async (...args) =>
  JSON.parse(await runoff(...args, "--from", "//Alice", "--url", devnet.socket, "--json"));
/** @param {string} selector @param {string | RegExp} hasText */
const sees = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
/** @param {string} name */
const click = (name) => page.getByText(name, { exact: true }).first().click();

/** @param {string} text */
async function search(text) {
  await click("Overview");
  await sees("h2", "Recent blocks");
  await page.getByRole("searchbox").fill(text);
  await page.keyboard.press("Enter");
}

afterEach(async () => {
  assert.deepEqual(problems.splice(0), []);
  assert.equal(await page.locator("#injected").count(), 0);
  assert.ok(await fitsPhone(page));
});

test("amounts are exact", () => {
  assert.equal(decimal(`${2n ** 128n - 1n}`, 12), "340,282,366,920,938,463,463,374,607.431768211455");
  assert.deepEqual(
    [decimal("1", 12), decimal("1500", 3), decimal("0", 3), decimal("10", 0)],
    ["0.000000000001", "1.5", "0", "10"],
  );
});

test("the policy is strict, and the chain's name stays text", async () => {
  const policy = response?.headers()["content-security-policy"] ?? "";
  assert.match(
    policy,
    /^default-src 'none'; script-src 'sha256-[^ ]+';.*require-trusted-types-for.*frame-ancestors 'none'/,
  );
  await sees(".brand", MARKUP);
  await sees("#state", "Live");
});

test("a transfer arrives, and is found by its hash, its block and its recipient", async () => {
  const sent = await send("transfer", "--to", "//Bob", "--amount", "9007199254740993");
  await sees("#transactions", "9,007.199254740993 UNIT");
  await sees("#finality", /\d+ms/);

  await search(sent.transaction_hash.toUpperCase().slice(2));
  await sees(".variant", /Balances\.Transfer.*9,007\.199254740993 UNIT/);
  assert.equal(page.url(), `${devnet.address}#/tx/${sent.transaction_hash}`);
  assert.ok(await fitsPhone(page));
  await page.reload();
  await sees("h1", "Transaction");

  await search(sent.block_hash);
  await sees("h2", "1 transaction");
  await search((await page.locator("h1").innerText()).replace("Block", ""));
  await sees("dd", sent.block_hash);
  await search(BOB);
  await page.locator(`.rows a[href$="${sent.transaction_hash}"]`).waitFor();
  await sees("h1", "Account");
});

test("a remark and an asset's name that hold markup show as text", async () => {
  await search((await send("call", "System", "remark", MARKUP)).transaction_hash);
  assert.equal(await page.locator(".quoted").innerText(), MARKUP);

  const name = `<b id="injected">`;
  await send("call", "Assets", "create", "7", "//Alice", "1");
  await send("call", "Assets", "set_metadata", "7", name, "<i>", "2");
  await search((await send("call", "Assets", "mint", "7", "//Bob", "1234")).transaction_hash);
  await sees(".amount", `12.34 <i> asset 7, ${name}`);
});

test("a search that finds nothing says why", async () => {
  for (const [text, reason] of [
    ["999999999", "has not reached this height"],
    [`0x${"ab".repeat(32)}`, "no transaction or final block"],
    [BOB.replace(/.$/, "z"), "checksum"],
    [MARKUP, "Search for a height"],
  ]) {
    await search(text);
    await sees(".nothing", reason);
  }
});

// A short chain is synced too soon to be caught at it, so the node's answer is changed on its way.
test("a node that is syncing says so", async () => {
  const overview = await (await fetch(`${devnet.address}api/overview`)).json();
  await page.route("**/api/overview*", (route) => route.fulfill({ json: { ...overview, state: "syncing" } }));
  await sees("#banner", "catching up");
  await page.unrouteAll({ behavior: "wait" });
});

test("the graph moves, and a selected vote holds it still and is explained", async () => {
  await click("Vote graph");
  await sees("#rounds", "Rounds");
  await page.locator(".grid-window").press("ArrowLeft");
  await sees("button", "Resume");
  await page.keyboard.press("ArrowLeft");
  await sees(".detail", /Validator \d, round \d+Compliant and admissible.*Why.*Lock.*Counts.*Links[34] votes of round/);
  await sees(".reasons", "It links a quorum of round");
  const [title, rounds] = await Promise.all([".detail h2", "#rounds"].map((part) => page.locator(part).innerText()));
  await page.locator(".links button").first().click();
  await sees(".detail h2", new RegExp(`round ${Number(title.split(" ").at(-1)) - 1}$`));
  assert.ok(await fitsPhone(page));

  await send("transfer", "--to", "//Bob", "--amount", "1");
  await sees("#rounds", rounds);
  await click("Resume");
  await page.locator("#rounds", { hasNotText: rounds }).waitFor();
});

test("a viewer is sent only the votes that are new to it, unless its place is unknown", async () => {
  const votes = async (/** @type {string} */ query) => (await fetch(`${devnet.address}api/votes${query}`)).json();
  const first = await votes("");
  await send("transfer", "--to", "//Bob", "--amount", "1");
  let next = first;
  do next = await votes(`?after=${next.next}`);
  while (next.fresh || next.rounds.length === 0);
  assert.ok(next.rounds[0].round > first.rounds[0].round);
  assert.equal((await votes("?after=1-1")).fresh, true);
  assert.match((await votes("?after=soon")).error.message, /is not an update's `next`/);
});

test("a killed validator turns silent, and a second stalls the chain", async () => {
  await click("Overview");
  await sees(".heading", "4 of 4 voting");
  process.kill(devnet.processIds[3], "SIGKILL");
  for (const amount of ["2", "3", "4"]) await send("transfer", "--to", "//Bob", "--amount", amount);
  await sees("#validators tbody tr:nth-child(4)", "Silent");
  await sees(".heading", "3 of 4 voting");
  process.kill(devnet.processIds[2], "SIGKILL");
  await sees("#banner", "The chain is stalled");
});

test("a lost connection is said to be lost", async () => {
  process.kill(devnet.processIds[0], "SIGKILL");
  await sees("#banner", "The connection to the node is lost");
  // The browser itself logs each connection that fails.
  page.removeAllListeners("console");
  problems.splice(0, Infinity, ...problems.filter((problem) => !problem.includes("net::ERR_")));
});
