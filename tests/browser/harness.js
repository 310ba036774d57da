// The real binary on free ports, and a real browser that fails a test on any complaint.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import axe from "axe-core";
import { chromium } from "playwright-core";

/** Only a failing test waits this long, so it allows for a very busy machine. */
const PATIENCE_MS = 120_000;
const root = fileURLToPath(new URL("../..", import.meta.url));
const binary = process.env.FIELDSCOPE_BINARY ?? join(root, "target/debug/fieldscope");
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("FIELDSCOPE_")));

const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim();
const browser = await chromium.launch({ executablePath });
after(() => browser.close());

export async function eventually(what, check) {
  for (const deadline = Date.now() + PATIENCE_MS; !(await check()); await sleep(100)) {
    assert.ok(Date.now() < deadline, `waited in vain until ${what}`);
  }
}

/** Runs `fieldscope serve` under a path prefix, until the test or file that started it ends. */
export async function serve(...flags) {
  const data = mkdtempSync(join(tmpdir(), "fieldscope-"));
  const ports = ["--grpc", "--http", "--ui"].flatMap((flag) => [flag, "127.0.0.1:0"]);
  const options = ["--data", data, "--settle", "100ms", "--base-path", "/fieldscope", ...ports, ...flags];
  const child = spawn(binary, ["serve", ...options], {
    // Recordings share operation names, so a healthy one would resolve another's finding.
    env: { ...env, FIELDSCOPE_LOG_FORMAT: "json", FIELDSCOPE_RESOLVE_AFTER: "100y" },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(child, "exit");
  after(async () => {
    child.kill();
    await exited;
    rmSync(data, { recursive: true });
  });
  const { ui, http } = await new Promise((resolve, reject) => {
    createInterface(child.stderr).on("line", (line) => line.includes('"listening"') && resolve(JSON.parse(line)));
    exited.then(() => reject(new Error("the collector stopped")));
  });
  const settle = () =>
    eventually("all traces are analysed", async () => /pending_traces 0$/m.test(await (await fetch(`${ui}/metrics`)).text()));
  return {
    url: `${ui}/`,
    otlp: http,
    async send(...traces) {
      const body = JSON.stringify({ resourceSpans: traces });
      const response = await fetch(`${http}/v1/traces`, { method: "POST", headers: { "content-type": "application/json" }, body });
      assert.equal(response.status, 200, await response.text());
      await settle();
    },
    async import(...cases) {
      const files = cases.map((name) => join(root, "tests/corpus", name, "traces.jsonl.gz"));
      execFileSync(binary, ["import", "--endpoint", http, ...files], { env, stdio: "pipe" });
      await settle();
    },
  };
}

/**
 * Opens a page of the dashboard. The test fails on a console error, a breach of the
 * Content-Security-Policy, or a request that leaves the prefix. `refusals` are expected statuses.
 */
export async function visit(t, collector, path = "", { refusals = [], ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1440, height: 900 }, ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  const complaints = [];
  page.on("console", (message) => {
    const isExpected = refusals.some((status) => message.text().includes(`status of ${status}`));
    if (message.type() === "error" && !isExpected) complaints.push(message.text());
  });
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("request", (request) => request.url().startsWith(collector.url) || complaints.push(`left for ${request.url()}`));
  t.after(async () => {
    await context.close();
    assert.deepEqual(complaints, []);
  });
  await page.goto(collector.url + path);
  return page;
}

/** No serious violation of accessibility rules, no sideways scroll, and no link out of the prefix. */
export async function assertSound(page, collector) {
  await page.waitForLoadState();
  await page.evaluate(axe.source);
  const faults = await page.evaluate(async (prefix) => {
    const { violations } = await window.axe.run({ resultTypes: ["violations"] });
    const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    const targets = [...document.querySelectorAll("a, form")].map(
      (element) => new URL(element.getAttribute("href") ?? element.getAttribute("action"), location).href,
    );
    const { scrollWidth, clientWidth } = document.documentElement;
    return [
      ...serious.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`),
      ...targets.filter((target) => !target.startsWith(prefix)),
      ...(scrollWidth > clientWidth ? [`${scrollWidth} pixels wide`] : []),
    ];
  }, collector.url);
  assert.deepEqual(faults, [], page.url());
}

/** Clicks, and waits until the next page and its script have loaded. */
export async function follow(page, locator) {
  await Promise.all([page.waitForEvent("load"), locator.click()]);
}

export const link = (within, name) => within.getByRole("link", { name }).first();
export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const shows = (within, text) => within.getByText(text).filter({ visible: true }).first().waitFor();
