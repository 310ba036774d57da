// Menus, shortcuts and buttons.

import { all, announce, on } from "./dom.js";

const COPIED_MS = 1500;
const AWAIT_MS = 3000;

on("click", "[data-theme-switch]", () => {
  const { dataset } = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  dataset.theme = (dataset.theme ?? system) === "dark" ? "light" : "dark";
  if (dataset.theme === system) localStorage.removeItem("fieldscope-theme");
  else localStorage.setItem("fieldscope-theme", dataset.theme);
});

on("click", "html", (_, { target }) => {
  for (const menu of all(".menu[open]")) {
    if (!menu.contains(/** @type {Node} */ (target))) menu.removeAttribute("open");
  }
});

on("click", ".menu > summary", (summary) => {
  requestAnimationFrame(() => all("input[name=reason]", summary.parentNode ?? summary)[0]?.focus());
});

on("keydown", "html", (_, event) => {
  const typing = event.target instanceof Element && event.target.matches("input, textarea, select");
  if (event.key === "/" && !typing && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    document.getElementById("search")?.focus();
  } else if (event.key === "Escape") {
    for (const summary of all(".menu[open] > summary")) {
      summary.parentElement?.removeAttribute("open");
      summary.focus();
    }
  }
});

on("keydown", "textarea[data-submit]", (editor, event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) editor.closest("form")?.requestSubmit();
});

on("click", "[data-copy]", async (button) => {
  const source = /** @type {HTMLTextAreaElement} */ (all(`#${button.dataset.copy}`)[0]);
  if (isSecureContext) {
    await navigator.clipboard.writeText(source.value);
  } else {
    // Plain HTTP beyond localhost has no clipboard API.
    source.hidden = false;
    source.select();
    document.execCommand("copy");
    source.hidden = true;
    button.focus();
  }
  const [label] = all("span", button);
  const text = (label.dataset.text ??= label.textContent ?? "");
  label.textContent = "Copied";
  announce("Copied");
  setTimeout(() => (label.textContent = text), COPIED_MS);
});

on("change", "input[data-into]", async (input) => {
  const file = /** @type {HTMLInputElement} */ (input).files?.[0];
  if (!file) return;
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  const editor = /** @type {HTMLTextAreaElement} */ (all(`#${input.dataset.into}`)[0]);
  editor.value = new TextDecoder(encoding).decode(bytes);
});

// The welcome page gives way to the overview when the first service appears.
for (const { dataset } of all("[data-await]")) {
  setInterval(async () => {
    const response = await fetch(dataset.await ?? "").catch(() => null);
    if (response?.ok && (await response.json()).services.length > 0) location.reload();
  }, AWAIT_MS);
}

// In a narrow window the sections scroll sideways, and a long document scrolls to its mark.
for (const link of all(".sidebar [aria-current]")) {
  link.closest("nav")?.scrollTo(link.offsetLeft - (innerWidth - link.offsetWidth) / 2, 0);
}
for (const code of all(".document")) {
  const [mark] = all("mark", code);
  if (mark) code.scrollTop = mark.offsetTop - code.clientHeight / 2;
}
