// A chart shows a step's values under the pointer or the arrow keys. Dragging over it zooms.

import { all, announce, on } from "./dom.js";

const [tooltip] = all("#tooltip");

/** @type {HTMLElement | undefined} Where a drag began. */
let anchor;

/**
 * The slots from the anchor to `slot`, in order.
 * @param {HTMLElement} slot
 */
function selection(slot) {
  const slots = all(".slot", slot.parentNode ?? slot);
  const ends = [anchor && slots.includes(anchor) ? anchor : slot, slot].map((end) => slots.indexOf(end));
  return slots.slice(Math.min(...ends), Math.max(...ends) + 1);
}

function hide() {
  for (const slot of all(".slot.active")) slot.classList.remove("active");
  tooltip.hidden = true;
}

/** @param {HTMLElement} slot */
function show(slot) {
  hide();
  for (const selected of selection(slot)) selected.classList.add("active");
  const lines = (slot.dataset.tip ?? "").split("\n").map((line) => {
    const [name, value = ""] = line.split("\t");
    const row = document.createElement("div");
    row.append(name, Object.assign(document.createElement("strong"), { textContent: value }));
    return row;
  });
  tooltip.replaceChildren(...lines);
  tooltip.hidden = false;
  const { left, right, top } = slot.getBoundingClientRect();
  const fits = right + tooltip.offsetWidth + 16 < innerWidth;
  tooltip.style.left = `${fits ? right + 8 : Math.max(0, left - tooltip.offsetWidth - 8)}px`;
  tooltip.style.top = `${top}px`;
}

/** @param {HTMLElement[]} slots */
function zoom(slots) {
  const [from, to] = [slots[0].dataset.from, slots.at(-1)?.dataset.to];
  if (!from || !to) return;
  const url = new URL(location.href);
  url.searchParams.delete("since");
  url.searchParams.set("from", from);
  url.searchParams.set("to", to);
  location.assign(url);
}

on("pointerover", ".slot", show);
on("pointerout", ".slot", hide);
on("focusout", "[data-chart]", hide);
on("pointerdown", ".slot[data-from]", (slot) => (anchor = slot));
on("pointerup", ".slot", (slot) => selection(slot).length > 1 && zoom(selection(slot)));
on("pointerup", "html", () => (anchor = undefined));
on("pointercancel", "html", () => (anchor = undefined));

on("keydown", "[data-chart]", (chart, event) => {
  const slots = all(".slot", chart);
  const index = slots.findIndex((slot) => slot.classList.contains("active"));
  if (event.key === "Enter" && index >= 0) zoom([slots[index]]);
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const next = step && slots.at(index < 0 ? -1 : (index + step) % slots.length);
  if (!next) return;
  event.preventDefault();
  show(next);
  announce(next.dataset.tip ?? "");
});
