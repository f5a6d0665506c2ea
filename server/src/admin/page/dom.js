// Builds elements and words. Text only ever becomes a text node, so it cannot turn into markup.

/** Each state has a sign as well as a colour. */
export const SIGNS = {
  ok: "✓",
  checking: "?",
  healing: "↻",
  full: "■",
  slow: "…",
  "read-only": "R",
  failing: "!",
  draining: "↓",
  drained: "○",
  damaged: "!",
  failed: "✕",
  offline: "∅",
  missing: "?",
};

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

const present = (children) => [children].flat(Infinity).filter(Boolean);

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const note = (...text) => html("p", { class: "note" }, text);

export const legend = (states) => states.map((state) => `${SIGNS[state]}\u00a0${state}`).join(" · ");

/** The first cell of each row is its heading. */
export function table(headings, rows) {
  const row = ([first, ...rest]) =>
    html("tr", {}, html("th", { scope: "row" }, first), rest.map((cell) => html("td", {}, cell)));
  const head = html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows.map(row)));
}

const drawn = new Map();

/**
 * Fills an element with `render(model)`, unless it shows that model already. This and keeping
 * the focus let people select text, and use the keyboard or a screen reader, while the page lives.
 */
export function draw(id, model, render) {
  const fingerprint = JSON.stringify(model);
  if (drawn.get(id) === fingerprint) return;
  drawn.set(id, fingerprint);
  const focused = document.activeElement;
  byId(id).replaceChildren(...present(render(model)));
  if (focused?.id && !focused.isConnected) byId(focused.id)?.focus({ preventScroll: true });
}

export const say = (id, text) => draw(id, text, () => text);

/** Empties all that has been drawn. */
export function wipe() {
  for (const id of drawn.keys()) byId(id).replaceChildren();
  drawn.clear();
}

export function bytes(number) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(number, 1)) / 10), units.length - 1);
  return `${(number / 1024 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

export const digits = (number) => number.toLocaleString("en");

export const count = (number, noun) => `${digits(number)} ${noun}${number === 1 ? "" : "s"}`;

export const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
