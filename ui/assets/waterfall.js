// Collapsing a span's children, and walking the waterfall with the arrow keys.

import { all, on } from "./dom.js";

/** @type {Set<string | undefined>} The keys of the collapsed rows, which outlive a swap. */
const collapsed = new Set();

/** @param {Element} row */
const label = (row) => all(".label", row)[0];

function hideCollapsed() {
  let hiddenBelow = Infinity;
  for (const row of all(".span")) {
    const depth = Number(row.dataset.depth);
    const isCollapsed = collapsed.has(label(row).dataset.key);
    row.hidden = depth > hiddenBelow;
    if (!row.hidden) hiddenBelow = isCollapsed ? depth : Infinity;
    row.querySelector("button.twist")?.setAttribute("aria-expanded", String(!isCollapsed));
  }
}

/**
 * @param {Element} row
 * @param {boolean} collapse
 */
function setCollapsed(row, collapse) {
  collapsed[collapse ? "add" : "delete"](label(row).dataset.key);
  hideCollapsed();
}

function showSelected() {
  all(".span.selected")[0]?.scrollIntoView({ block: "nearest" });
}

on("click", ".span", (row, { target }) => {
  const control = /** @type {Element} */ (target).closest("a, button");
  if (control?.matches(".twist")) setCollapsed(row, control.getAttribute("aria-expanded") === "true");
  if (control) return;
  label(row).focus({ preventScroll: true });
  label(row).click();
});

on("keydown", ".span", (row, event) => {
  if (!event.key.startsWith("Arrow") || event.altKey || event.metaKey) return;
  event.preventDefault();
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (!step) return setCollapsed(row, event.key === "ArrowLeft");
  const rows = all(".span:not([hidden])");
  label(rows[rows.indexOf(row) + step] ?? row).focus();
});

on("keydown", "html", (_, { key }) => key === "Escape" && all("[data-close]")[0]?.click());

document.addEventListener("swapped", () => {
  hideCollapsed();
  if (!document.activeElement?.closest("#waterfall")) showSelected();
});
showSelected();
