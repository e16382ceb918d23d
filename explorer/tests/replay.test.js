// Trace files, opened from the disk.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { MARKUP, fitsPhone, folder, openPage, runoff } from "./harness.js";

const file = join(folder, "trace.html");
const url = pathToFileURL(file).href;

test("a run with a double voter and a coin flip is replayed", async () => {
  const run = ["sim", "run", "--hostile", "--lies", "double-vote", "--slots", "80", "--json", "--trace", file];
  for (let seed = 1; JSON.parse(await runoff(...run, "--seed", `${seed}`)).coin_flips === 0; seed++) {
    assert.ok(seed < 50, "no seed flips a coin");
  }
  const { page, problems } = await openPage(url);
  const sees = (/** @type {string | RegExp} */ hasText) => page.locator(".detail", { hasText }).waitFor();
  const click = (/** @type {string | RegExp} */ name) => page.getByRole("button", { name, exact: true }).click();
  const time = async () => Number(await page.getByRole("slider").inputValue());
  const drawing = () =>
    page.locator(".grid canvas").evaluate((/** @type {HTMLCanvasElement} */ canvas) => canvas.toDataURL());

  await click(/^Double vote/);
  await sees(/Validator 3, round \d+.*Double vote/);
  await click(/^Coin flip/);
  await sees(/Fallback.*Coin elects.*The coin elected the vote of validator \d/);
  assert.ok(await fitsPhone(page));

  await page.getByRole("button", { name: "Close" }).click();
  const flip = await time();
  await click("Step");
  assert.ok((await time()) > flip);
  await click("Step back");
  assert.equal(await time(), flip);

  await page.getByRole("slider").fill("2000");
  const early = await drawing();
  await click("Play");
  await page.waitForFunction(() => Number(document.querySelector("input")?.value) > 2600);
  await click("Pause");
  assert.notEqual(await drawing(), early);
  await page.getByRole("slider").fill("2000");
  assert.equal(await drawing(), early, "going back undoes all that was played");
  await page.getByLabel("Seen by").selectOption("Validator 1");
  assert.notEqual(await drawing(), early, "the scheduler shows each node different votes");

  // The first vote of validator 0, by pointer.
  await page.getByRole("slider").fill("1000");
  await page.locator(".grid-window").click({ position: { x: 35, y: 75 } });
  await sees("Validator 0, round 1");
  assert.deepEqual(problems, []);
});

test("on a phone, the keyboard reaches every vote and keeps it clear of its panel", async () => {
  const seed = `${2n ** 64n - 1n}`;
  await runoff("sim", "run", "--validators", "16", "--slots", "8", "--seed", seed, "--trace", file);
  const { page, problems } = await openPage(url);
  await page.setViewportSize({ width: 360, height: 740 });
  assert.equal(await page.locator("h1").innerText(), `Seed ${seed}`);
  await page.locator("#rounds", { hasText: "Rounds" }).waitFor();
  for (let tabs = 0; (await page.locator(".grid-window:focus").count()) === 0; tabs++) {
    assert.ok(tabs < 20, "Tab does not reach the votes");
    await page.keyboard.press("Tab");
  }
  // The newest round may lack some votes.
  for (const key of ["ArrowLeft", "ArrowLeft", "ArrowLeft"]) await page.keyboard.press(key);
  for (let presses = 0; presses < 64; presses++) await page.keyboard.press("ArrowDown");
  await page.locator(".detail h2", { hasText: "Validator 15," }).waitFor();
  const [vote, panel] = await Promise.all([".anchor", ".detail"].map((part) => page.locator(part).boundingBox()));
  assert.ok(vote && panel && vote.y > 0 && vote.y < panel.y);
  await page.keyboard.press("Escape");
  await page.locator(".detail", { hasText: "Reading the graph" }).waitFor();
  assert.deepEqual(problems, []);
});

test("a run that fails is traced, and its text stays text", async () => {
  const failing = ["--liars", "2", "--lies", "echo,double-block", "--hostile"];
  await assert.rejects(runoff("sim", "run", ...failing, "--trace", file), /failed after/);
  const escaped = JSON.stringify(MARKUP).slice(0, -1).replaceAll("<", "\\u003c");
  writeFileSync(file, readFileSync(file, "utf8").replace(`"failure":"`, `"failure":${escaped}`));
  const { page, problems } = await openPage(url);
  await page.locator(".banner", { hasText: MARKUP }).waitFor();
  assert.deepEqual([await page.locator("#injected").count(), problems], [0, []]);
});

test("a fuzz seed is traced, and only to a web page", async () => {
  await assert.rejects(
    runoff("sim", "fuzz", "--seeds", "2", "--trace", join(folder, "spec.json")),
    /must end in .html/,
  );
  await runoff("sim", "fuzz", "--seeds", "2", "--trace", file);
  const { page, problems } = await openPage(url);
  await page.getByRole("heading", { name: "Seed 2" }).waitFor();
  await page.locator("#rounds", { hasText: "Rounds" }).waitFor();
  assert.deepEqual(problems, []);
});
