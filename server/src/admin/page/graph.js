// The topology, with each node's state and each link's traffic.

import { SIGNS, bytes, draw, html, sum, svg } from "./dom.js";

const LEVEL_STYLES = 4;
const MAX_BEND = 40;
// A graph is enlarged to the first width, gets a whole row above the second, and then scrolls.
const ROOMY_WIDTH = 440;
const MAX_COLUMN_WIDTH = 640;
const MAX_FITTED_WIDTH = 1500;

const levelClass = (level) => `level-${(level - 2) % LEVEL_STYLES}`;
const pair = (ends) => JSON.stringify([...ends].sort());

export function drawGraph(graph, status) {
  const sent = Map.groupBy(status.links, (link) => pair([link.from, link.to]));
  const down = new Set(status.links_down.map(pair));
  const drives = new Map(status.nodes.map((node) => [node.name, node.drives]));
  const nodes = graph.names.map((name, index) => ({
    name,
    ...graph.layout.nodes[index],
    ...health(drives.get(name) ?? []),
  }));
  const links = graph.links.map(({ between, cooperates }) => {
    const key = pair(between.map((end) => graph.names[end]));
    const total = sum(sent.get(key) ?? [], (link) => link.bytes);
    if (down.has(key)) return { between, style: "down", label: `${SIGNS.failed} down` };
    return { between, style: cooperates ? "" : "carrier", label: total ? bytes(total) : "" };
  });
  const { width, height } = graph.layout;
  const shares = graph.cycle_shares;
  const levels = [...new Set(shares.map((share) => share.level))].sort((a, b) => a - b);
  draw("graph", { width, height, nodes, links, shares, levels }, picture);
  draw("graph-legend", { levels, hasCarriers: graph.links.some((link) => !link.cooperates) }, key);
}

function health(drives) {
  const up = drives.filter(({ state }) => !["failed", "offline", "drained"].includes(state)).length;
  const caption = (sign) => `${sign} ${up}/${drives.length} up`;
  if (up === 0) return { tone: "bad", caption: caption(SIGNS.failed) };
  if (drives.every(({ state }) => state === "ok")) return { tone: "good", caption: caption(SIGNS.ok) };
  return { tone: "warn", caption: caption(SIGNS.damaged) };
}

function picture({ width, height, nodes, links, shares, levels }) {
  const scale = Math.min(Math.max(ROOMY_WIDTH / Math.max(width, height), 1), 1.5);
  const frame = {
    viewBox: `0 0 ${width} ${height}`,
    width: width * scale,
    height: height * scale,
    class: `${width > MAX_COLUMN_WIDTH ? "wide" : ""} ${width > MAX_FITTED_WIDTH ? "" : "fitted"}`,
    role: "img",
    "aria-label": "The topology. The sections on drives and links give the same in words.",
  };
  const ends = (link) => link.between.map((end) => nodes[end]);
  const arrows = ({ level, sender, holders }) =>
    holders.map((holder) => arrow(nodes[sender], nodes[holder], level));
  return svg(
    "svg",
    frame,
    levels.map(arrowhead),
    links.map((link) => line(ends(link), link)),
    shares.map(arrows),
    links.map((link) => link.label && traffic(ends(link), link)),
    nodes.map(box),
  );
}

const line = ([a, b], { style }) =>
  svg("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y, class: `link ${style}` });

/** Long links are labelled off their middle, where they tend to cross. */
function traffic([a, b], { label }) {
  const part = Math.min(Math.abs(a.x - b.x), Math.abs(a.y - b.y)) > 100 ? 0.33 : 0.5;
  const at = { x: a.x + (b.x - a.x) * part, y: a.y + (b.y - a.y) * part + 3 };
  return svg("text", { ...at, class: "traffic" }, label);
}

function arrow(from, to, level) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const bend = Math.min(MAX_BEND / Math.hypot(dx, dy), 0.25);
  const control = { x: from.x + dx / 2 + dy * bend, y: from.y + dy / 2 - dx * bend };
  return svg("path", {
    d: `M${border(from, control)}Q${control.x} ${control.y} ${border(to, control)}`,
    class: `share ${levelClass(level)}`,
    "marker-end": `url(#arrow-${level})`,
  });
}

/** Where the way from a box's centre to `target` leaves the box. */
function border({ x, y, width, height }, target) {
  const [dx, dy] = [target.x - x, target.y - y];
  const part = Math.min(width / 2 / Math.abs(dx), height / 2 / Math.abs(dy), 1);
  return `${x + dx * part} ${y + dy * part}`;
}

function arrowhead(level) {
  const size = { markerWidth: 7, markerHeight: 6, refX: 7, refY: 3, orient: "auto" };
  const head = svg("path", { d: "M0 0L7 3L0 6z", class: `arrow ${levelClass(level)}` });
  return svg("marker", { id: `arrow-${level}`, ...size }, head);
}

function box({ name, label, x, y, width, height, tone, caption }) {
  return svg(
    "g",
    { transform: `translate(${x} ${y})` },
    svg("title", {}, name),
    svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: 6, class: tone }),
    svg("text", { y: -2, class: "name" }, label),
    svg("text", { y: 13, class: "small" }, caption),
  );
}

function key({ levels, hasCarriers }) {
  const entry = (style, words) => {
    const sample = svg("svg", { width: 30, height: 8 }, svg("path", { d: "M0 4H30", class: style }));
    return html("span", {}, sample, words);
  };
  return [
    entry("link", "link, with the bytes sent both ways"),
    hasCarriers && entry("link carrier", "link for traffic only"),
    levels.map((level) => entry(`share ${levelClass(level)}`, `share at level ${level}`)),
  ];
}
