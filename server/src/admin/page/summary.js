// The store's figures: safety, space, reads, healing and traffic.

import { SIGNS, byId, bytes, count, digits, draw, html, note, say, sum, table } from "./dom.js";

const NEAR_PLAN = 1.1;

// The longest that the repair queue has been since it was last seen empty.
let longestQueue = 0;

export function drawSummary(status) {
  const { tone, sign, word, more } = verdict(status);
  byId("verdict").className = tone;
  say("verdict", `${sign} ${word}${more}`);
  document.title = `${word} · hiercode`;

  longestQueue = status.repair_queue && Math.max(longestQueue, status.repair_queue);
  const { unreadable, more_unreadable, reads, failed_reads, repair_queue, healed_chunks } = status;
  const isCostly = status.expected_ratio > status.planned_ratio * NEAR_PLAN;
  const short = isCostly ? status.short_of_data : [];
  const filling = drivesIn(status, "healing");
  draw("figures", figures(status), (all) => all.map(figure));
  draw("advice", { unreadable, more_unreadable, short, in_doubt: status.in_doubt, troubles: troubles(status) }, advice);
  draw("reads", { reads, failed_reads }, readsTable);
  draw("healing", { repair_queue, longestQueue, healed_chunks, filling }, healing);
  draw("space", status.nodes.map(spaceRow), (rows) => table(["node", "live", "dead", "on drives", "free"], rows));
  byId("catalog-card").hidden = status.catalog.members.length === 0;
  draw("catalog", status.catalog, membersTable);
  draw("links", status.links, linksTable);
}

const drivesIn = (status, state) =>
  status.nodes.flatMap(({ name, drives }) =>
    drives.filter((drive) => drive.state === state).map((drive) => `${name}:${drive.slot}`),
  );

/** One line for the drives of a node that have the same problem, and the warnings. */
function troubles({ nodes, warnings }) {
  const ofNode = ({ name, drives }) => {
    const byProblem = Map.groupBy(drives.filter((drive) => drive.problem), (drive) => drive.problem);
    const slots = (alike) => alike.map((drive) => drive.slot).join(",");
    return [...byProblem].map(([problem, alike]) => `${name}:${slots(alike)}: ${problem}.`);
  };
  return [...nodes.flatMap(ofNode), ...warnings];
}

function verdict({ weakest_margin, unreadable, nodes, repair_queue, links_down, bad_catalog_rows, catalog, warnings }) {
  if (catalog.kind === "replicated" && catalog.leader === null) {
    const more = ": this node cannot serve, and this page may be out of date";
    return { tone: "bad", sign: SIGNS.failed, word: "No majority", more };
  }
  if (weakest_margin < 0 || unreadable.length > 0) {
    const more = unreadable.length > 0 ? ": the objects are listed below" : "";
    return { tone: "bad", sign: SIGNS.failed, word: "Data unreadable", more };
  }
  if (bad_catalog_rows > 0) {
    const more = ": “hiercode scrub” says how to mend it";
    return { tone: "bad", sign: SIGNS.failed, word: "Catalog damaged", more };
  }
  if (weakest_margin === 0) {
    const more = ": one more lost drive may lose data";
    return { tone: "bad", sign: SIGNS.damaged, word: "At risk", more };
  }
  const states = nodes.flatMap((node) => node.drives.map((drive) => drive.state));
  const isUp = (state) => ["ok", "checking", "draining", "drained"].includes(state);
  const lacksReplica = catalog.members.some((member) => !member.up);
  if (!states.every(isUp) || lacksReplica || repair_queue > 0 || links_down.length > 0) {
    return { tone: "warn", sign: SIGNS.damaged, word: "Degraded", more: ", but everything can be read" };
  }
  if (warnings.length > 0) {
    return { tone: "warn", sign: SIGNS.damaged, word: "Warning", more: ": see below. Everything can be read" };
  }
  return states.includes("checking")
    ? { tone: "warn", sign: SIGNS.checking, word: "Checking", more: " that the drives hold their chunks" }
    : { tone: "good", sign: SIGNS.ok, word: "Healthy", more: "" };
}

function figures(status) {
  const ratio = (value) => (value === null ? "–" : `${value.toFixed(2)}×`);
  const expected = status.expected_ratio === null ? "" : `${ratio(status.expected_ratio)} expected, `;
  const margin = status.weakest_margin < 0 ? "none" : count(status.weakest_margin, "drive");
  const migrating = status.stripes_to_migrate && `, ${digits(status.stripes_to_migrate)} to migrate`;
  return [
    ["Live data", bytes(status.live_bytes), `in ${count(status.objects, "object")}`],
    ["On drives", bytes(status.allocated_bytes), `${bytes(status.dead_bytes)} dead, ${bytes(status.debt_bytes)} of debt`],
    ["Room", bytes(status.usable_bytes), "can still be stored"],
    ["Real ratio", ratio(status.real_ratio), `${expected}${ratio(status.planned_ratio)} planned`],
    ["Margin", margin, "can still be lost"],
    ["Queue", count(status.repair_queue, "stripe"), `to repair${migrating || ""}`],
  ];
}

const figure = ([name, value, detail]) =>
  html(
    "div",
    {},
    html("dt", { class: "note" }, name),
    html("dd", { class: "figure" }, value),
    html("dd", { class: "note" }, detail),
  );

function advice({ unreadable, more_unreadable, short, in_doubt, troubles }) {
  const item = (name) => html("li", {}, html("bdi", { class: "key" }, name));
  const lost = `${more_unreadable ? "At least " : ""}${count(unreadable.length, "object")}`;
  const remedies =
    "Uneven homes raise the expected ratio. Write to buckets without a home, or give each node " +
    "a “data” in proportion to what it holds.";
  const doubt =
    "The catalog was rebuilt without some drives, and lacks changes that they may hold: " +
    "check the writes and deletes from just before.";
  return [
    in_doubt && html("p", { class: "warn" }, doubt),
    unreadable.length > 0 &&
      html("div", { class: "bad" }, `${lost} cannot be read:`, html("ul", {}, unreadable.map(item))),
    troubles.map((line) => html("p", { class: "warn" }, line)),
    short.length > 0 && html("p", { class: "warn" }, `Short of data: ${short.join(", ")}. ${remedies}`),
  ];
}

function readsTable({ reads, failed_reads }) {
  const rows = reads.map((read) => [`level ${read.level}`, read.count]);
  if (failed_reads > 0) rows.push(["failed", failed_reads]);
  if (rows.length === 0) return note("Nothing has been read since the server started.");
  const max = sum(rows, ([, value]) => value);
  const bar = (name, value) => html("progress", { value, max, "aria-label": name });
  return table(
    ["needed", "reads", "share"],
    rows.map(([name, value]) => [name, digits(value), bar(name, value)]),
  );
}

function healing({ repair_queue, longestQueue, healed_chunks, filling }) {
  const bar = { value: longestQueue - repair_queue, max: longestQueue, "aria-label": "Repaired" };
  const rows = healed_chunks.map((healed) => [`level ${healed.level}`, digits(healed.count)]);
  return [
    repair_queue > 0
      ? [html("p", {}, `${count(repair_queue, "stripe")} to repair.`), html("progress", bar)]
      : filling.length === 0 && html("p", {}, "Nothing waits for repair."),
    filling.length > 0 && html("p", {}, `Being filled: ${filling.join(", ")}.`),
    rows.length > 0 && table(["rebuilt at", "chunks"], rows),
  ];
}

function spaceRow({ name, live_bytes, dead_bytes, free_bytes, drives }) {
  const allocated = sum(drives, (drive) => drive.allocated_bytes);
  return [name, ...[live_bytes, dead_bytes, allocated, free_bytes].map(bytes)];
}

function membersTable({ leader, members }) {
  const role = ({ name, voter }) => (name === leader ? "leads" : voter ? "votes" : "follows");
  const row = (member) => [member.name, role(member), member.up ? "up" : "down", digits(member.lag)];
  return table(["node", "role", "state", "lag"], members.map(row));
}

function linksTable(links) {
  if (links.length === 0) return note("Nothing has crossed a link since the server started.");
  const columns = ["write", "read", "heal", "other"];
  const column = ({ purpose }) => (columns.includes(purpose) ? purpose : "other");
  const row = ([name, own]) => [
    name,
    ...columns.map((wanted) => bytes(sum(own, (link) => (column(link) === wanted ? link.bytes : 0)))),
  ];
  const byLink = Map.groupBy(links, ({ from, to }) => `${from} → ${to}`);
  return table(["link", ...columns], [...byLink].map(row));
}
