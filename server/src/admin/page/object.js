// One object's chunks, and the level that a read of it needs.

import { get } from "./api.js";
import { SIGNS, byId, bytes, count, draw, html, legend, note } from "./dom.js";

const MAX_SEGMENTS_SHOWN = 8;

let wanted = null;
let storeFingerprint = "";
let latestTurn = 0;

/** A look-up reads and checks chunks, so it is repeated only when its answer may have changed. */
export function followObject(status) {
  const states = status.nodes.map((node) => node.drives.map((drive) => drive.state));
  const now = JSON.stringify([states, status.links_down, status.repair_queue, status.objects]);
  if (now !== storeFingerprint && wanted) lookUp();
  storeFingerprint = now;
}

export function forgetObject() {
  wanted = null;
  latestTurn++;
  byId("lookup").reset();
}

async function lookUp() {
  const turn = ++latestTurn;
  try {
    const inspection = await get("inspect", wanted);
    if (turn !== latestTurn) return;
    const { bucket, key, size, level } = inspection;
    draw("object-level", { bucket, key, size, level }, headline);
    draw("object-segments", inspection, segments);
  } catch (error) {
    if (turn === latestTurn) complain(`Cannot look it up: ${error.message}`);
  }
}

function complain(message) {
  draw("object-level", message, () => html("span", { class: "level bad" }, message));
  draw("object-segments", null, () => []);
}

function headline({ bucket, key, size, level }) {
  const [tone, words] =
    level === "lost"
      ? ["bad", "Lost: it cannot be read now"]
      : [level === 0 ? "good" : "warn", `A read needs level ${level}`];
  const name = html("bdi", { class: "key" }, `${bucket}/${key}`);
  return [html("span", { class: `level ${tone}` }, words), " ", name, ` (${bytes(size)})`];
}

/** Of many segments, those that decide the object's level come first. */
function segments({ level, segments: all, more_segments }) {
  const decides = (segment) => Number(segment.level === level);
  const shown = all.toSorted((a, b) => decides(b) - decides(a)).slice(0, MAX_SEGMENTS_SHOWN);
  const hidden = all.length + more_segments - shown.length;
  const states = legend(["ok", "damaged", "offline", "missing"]);
  return [
    shown.map(segment),
    hidden > 0 && note(`Not shown: ${count(hidden, "segment")}.`),
    shown.length > 0 && note(`D is a data chunk and P is parity, with the drive's number. ${states}`),
  ];
}

function segment({ offset, bytes: length, home, level, stripe_homes, chunks }) {
  const partners = stripe_homes.filter((other) => other !== home).join(", ");
  const stripe = partners ? `shares a stripe with ${partners}` : "not folded";
  const title = `${bytes(length)} from byte ${offset}: home ${home}, level ${level}, ${stripe}`;
  const row = ([node, own]) =>
    html("div", { class: "row" }, html("strong", {}, node), html("div", {}, own.map(chip)));
  return [html("h3", {}, title), [...Map.groupBy(chunks, (chunk) => chunk.node)].map(row)];
}

function chip({ index, parity, state, drive, file, file_offset }) {
  const kind = parity ? "parity" : "data";
  const words = `${kind} chunk ${index}${drive === null ? "" : ` on drive ${drive}`}: ${state}`;
  const attributes = {
    class: `chip ${kind} ${state}`,
    role: "img",
    "aria-label": words,
    title: file ? `${words}\n${file} at byte ${file_offset}` : words,
  };
  return html("span", attributes, `${parity ? "P" : "D"}${drive ?? ""} ${SIGNS[state]}`);
}

byId("lookup").addEventListener("submit", (event) => {
  event.preventDefault();
  const [, bucket, key] = byId("object-name").value.match(/^(?:s3:\/\/|\/)?([^/]+)\/(.+)$/s) ?? [];
  wanted = key ? { bucket, key } : null;
  latestTurn++;
  if (wanted) lookUp();
  else complain("Give a bucket and a key, such as photos/cat.jpg.");
});
