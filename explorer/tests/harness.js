// A headless browser, and the `runoff` binary that $RUNOFF names.

import assert from "node:assert/strict";
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { promisify } from "node:util";
import { chromium } from "playwright-core";

const PROGRAM = process.env.RUNOFF ?? assert.fail("set RUNOFF to the binary");
const PATIENCE_MS = 90_000;

/** Would run a script and add an element, if it were ever taken for markup. */
export const MARKUP = `</script><img id="injected" src=x onerror="alert(1)">`;

export const folder = mkdtempSync(join(tmpdir(), "runoff-explorer-"));
const browser = await chromium.launch({
  executablePath:
    process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
});
/** @type {import("node:child_process").ChildProcess[]} */
const children = [];

after(async () => {
  await Promise.all(children.filter((child) => child.kill()).map((child) => once(child, "exit")));
  await browser.close();
  rmSync(folder, { recursive: true });
});

/** What a command prints. @param {string[]} args */
export async function runoff(...args) {
  return (await promisify(execFile)(PROGRAM, args)).stdout;
}

/** A tab, and a list of all that it complains of, shows in a dialog or asks of another origin. @param {string} url */
export async function openPage(url) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 } });
  page.setDefaultTimeout(PATIENCE_MS);
  /** @type {string[]} */ const problems = [];
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && problems.push(message.text()));
  page.on("pageerror", (error) => problems.push(`${error.stack}`));
  page.on("dialog", (dialog) => problems.push(dialog.message()) && dialog.dismiss());
  page.on("request", (request) => request.url().startsWith(url) || problems.push(request.url()));
  return { page, problems, response: await page.goto(url) };
}

/** Four validators of a chain whose name is markup. If a port is taken the devnet ends at once, and others are tried. */
export async function startDevnet() {
  const base = join(folder, "devnet");
  const path = /Chain spec: +(.*)/.exec(await runoff("devnet", "--init-only", "--base-path", base))?.[1] ?? "";
  writeFileSync(path, readFileSync(path, "utf8").replace(/"name": ".*"/, `"name": ${JSON.stringify(MARKUP)}`));
  for (let tries = 0; tries < 5; tries++) {
    const port = 12_000 + 8 * Math.floor(200 * Math.random());
    const args = ["devnet", "--base-path", base, "--rpc-port", `${port}`, "--port", `${port + 4}`];
    const devnet = spawn(PROGRAM, args, { stdio: ["ignore", "pipe", "inherit"] });
    children.push(devnet);
    let banner = "";
    for await (const line of createInterface(devnet.stdout)) {
      if ((banner += `${line}\n`).includes("Ctrl-C")) break;
    }
    devnet.stdout.resume();
    const address = /Explorer: +(\S+)/.exec(banner)?.[1];
    const processIds = [...banner.matchAll(/process (\d+)/g)].map((match) => Number(match[1]));
    if (address) return { address, processIds, socket: `ws://127.0.0.1:${port}` };
  }
  assert.fail("the devnet did not start");
}

/** A chain of one validator, which is named in markup, never rests and keeps few blocks. Gives its page's address. */
export async function startPruningNode() {
  const base = join(folder, "pruning");
  await runoff("devnet", "--init-only", "--validators", "1", "--slot-ms", "50", "--base-path", base);
  const spec = join(base, "chain-spec.json");
  writeFileSync(spec, readFileSync(spec, "utf8").replace(/"maxIdleMs": \d+/, `"maxIdleMs": 50`));
  const args = ["run", "--validator", "--chain", spec, "--base-path", join(base, "node0"), "--name", MARKUP];
  const flags = ["--blocks-pruning", "16", "--rpc-port", "0", "--listen-addr", "/ip4/127.0.0.1/tcp/0"];
  const node = spawn(PROGRAM, [...args, ...flags], { stdio: ["ignore", "inherit", "pipe"] });
  children.push(node);
  let [log, port] = ["", /** @type {string | undefined} */ (undefined)];
  for await (const line of createInterface(node.stderr)) {
    log += `${line}\n`;
    port = /(?:ws|http):\/\/127\.0\.0\.1:(\d+)/.exec(line)?.[1];
    if (port) break;
  }
  node.stderr.resume();
  return `http://127.0.0.1:${port ?? assert.fail(log)}/`;
}

/** Whether nothing sticks out sideways on a small phone. @param {import("playwright-core").Page} page */
export async function fitsPhone(page) {
  await page.setViewportSize({ width: 360, height: 740 });
  const fits = await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth);
  await page.setViewportSize({ width: 1280, height: 900 });
  return fits;
}
