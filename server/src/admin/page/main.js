// Keeps the page current, and asks for the key when the server wants one.

import { Refusal, forgetKey, get, hasKey, useKey } from "./api.js";
import { byId, say, wipe } from "./dom.js";
import { drawDrives, whenDrivesChange } from "./drives.js";
import { drawGraph } from "./graph.js";
import { followObject, forgetObject } from "./object.js";
import { drawSummary } from "./summary.js";

const SHORTEST_PAUSE_MS = 1000;
// A large store with drives down takes long to survey; the page then asks less often.
const PAUSE_PER_BUSY_MS = 4;
const NEEDS_HTTPS =
  "This server needs its admin key, and browsers sign only over HTTPS or on localhost. " +
  "Serve with --tls-cert, or reach this port through an SSH tunnel.";

const main = document.querySelector("main");
let timer;
let latestTurn = 0;

async function refresh() {
  clearTimeout(timer);
  const [turn, start] = [++latestTurn, performance.now()];
  try {
    const [status, graph] = await Promise.all([get("status"), get("graph")]);
    if (turn !== latestTurn) return;
    show(status, graph);
  } catch (error) {
    if (turn !== latestTurn) return;
    if (error.status === 403) return askForKey(hasKey() ? error.message : "");
    const cause = error instanceof Refusal ? error.message : "The server does not answer.";
    say("trouble", `${cause} What is shown may be out of date.`);
    say("verdict", "");
    main.classList.add("stale");
  }
  const pause = Math.max(SHORTEST_PAUSE_MS, (performance.now() - start) * PAUSE_PER_BUSY_MS);
  timer = setTimeout(() => document.hidden || refresh(), pause);
}

function show(status, graph) {
  say("trouble", "");
  byId("sign-in").hidden = true;
  byId("sign-out").hidden = !hasKey();
  main.hidden = false;
  main.classList.remove("stale");
  drawSummary(status);
  drawGraph(graph, status);
  drawDrives(status);
  followObject(status);
}

function askForKey(reason) {
  clearTimeout(timer);
  latestTurn++;
  forgetKey();
  forgetObject();
  wipe();
  document.title = "hiercode";
  main.hidden = byId("sign-out").hidden = true;
  byId("sign-in").hidden = !isSecureContext;
  say("trouble", isSecureContext ? reason : NEEDS_HTTPS);
  byId("access-key").focus();
}

byId("sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  await useKey(byId("access-key").value.trim(), byId("secret-key").value.trim());
  byId("secret-key").value = "";
  refresh();
});
byId("sign-out").addEventListener("click", () => askForKey(""));
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && byId("sign-in").hidden) refresh();
});
whenDrivesChange(refresh);
refresh();
