// Retakes the screenshots in docs/images from a running demo. `make screenshots` runs it.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

import { chromium } from "playwright-core";

/** With fewer requests, the demo's cold start would dominate the figures. */
const REQUESTS = 20;
const PATIENCE_MS = 300_000;
const [binary, folder] = process.argv.slice(2);

/** @typedef {{id: string, field: string, requests: number}} Problem */

/**
 * @param {import("node:stream").Readable} log
 * @returns {Promise<string>}
 */
async function dashboardAddress(log) {
  for await (const line of createInterface(log)) {
    if (line.includes('"listening"')) return JSON.parse(line).ui;
  }
  throw new Error("the demo stopped before it listened");
}

/**
 * @param {string} dashboard
 * @param {string} field
 * @returns {Promise<Problem>}
 */
async function problemOf(dashboard, field) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(1000)) {
    const answer = await fetch(`${dashboard}/api/v1/problems?kind=n_plus_one`);
    const { problems } = /** @type {{problems: Problem[]}} */ (await answer.json());
    const problem = problems.find((it) => it.field === field && it.requests >= REQUESTS);
    if (problem) return problem;
  }
  throw new Error(`${field} did not show in ${REQUESTS} requests`);
}

/**
 * @param {import("playwright-core").Page} page
 * @param {string} name
 * @param {number} height
 */
async function capture(page, name, height) {
  await page.setViewportSize({ width: 1360, height });
  await page.waitForLoadState();
  await page.mouse.move(0, 0);
  await page.screenshot({ path: `${folder}/${name}.png`, animations: "disabled" });
}

/** @param {string} dashboard */
async function captureAll(dashboard) {
  const author = await problemOf(dashboard, "Post.author");
  const avatar = await problemOf(dashboard, "User.avatar");
  const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim();
  const browser = await chromium.launch({ executablePath });
  try {
    const page = await browser.newPage({ deviceScaleFactor: 1.5, colorScheme: "light" });
    await page.goto(`${dashboard}/problems/${author.id}`);
    await capture(page, "problem", 900);

    await page.goto(`${dashboard}/problems/${avatar.id}`);
    await page.getByRole("link", { name: "View a trace" }).click();
    await page.waitForURL(/\/traces\//);
    await capture(page, "waterfall", 560);

    await page.goto(`${dashboard}/regions`);
    await capture(page, "regions", 795);
  } finally {
    await browser.close();
  }
}

const ports = ["grpc", "http", "ui"].map((name) => `--${name}=127.0.0.1:0`);
const demo = spawn(binary, ["demo", "--log-format=json", ...ports], { stdio: ["ignore", "ignore", "pipe"] });
const exited = once(demo, "exit");
try {
  const dashboard = await dashboardAddress(demo.stderr);
  demo.stderr.resume();
  await captureAll(dashboard);
} finally {
  demo.kill();
  await exited;
}
