// Each drive as a button that fails or revives it.

import { post } from "./api.js";
import { SIGNS, byId, draw, html, legend, say } from "./dom.js";

const USUAL_STATES = ["ok", "checking", "healing", "full", "failed", "offline"];

export function drawDrives(status) {
  const nodes = status.nodes.map(({ name, drives }) => ({
    name,
    drives: drives.map(({ slot, state, folder, problem }) => ({ slot, state, folder, problem })),
  }));
  draw("drives", nodes, () => nodes.map(row));
  const states = nodes.flatMap(({ drives }) => drives.map((drive) => drive.state));
  say("drives-legend", legend([...new Set([...USUAL_STATES, ...states])]));
}

function row({ name, drives }) {
  const revives = drives.some((drive) => drive.state === "failed");
  const words = revives ? "Revive all" : "Fail all";
  const whole = button(`${name}:all`, revives, words, {
    class: "whole",
    "aria-label": `${words} of ${name}`,
  });
  const chips = drives.map((drive) => chip(name, drive));
  const group = { class: "row", role: "group", "aria-label": name };
  return html("div", group, html("strong", {}, name), html("div", {}, chips), whole);
}

function chip(node, { slot, state, folder, problem }) {
  return button(`${node}:${slot}`, state === "failed", `${slot} ${SIGNS[state]}`, {
    class: `chip ${state}`,
    title: `${folder}: ${problem ?? state}`,
    "aria-label": `${node}:${slot} ${state}`,
    "aria-disabled": state === "offline" || state === "drained",
  });
}

function button(drives, revives, text, attributes) {
  const action = { "data-drives": drives, "data-route": revives ? "revive" : "fail" };
  const id = `drive-${encodeURIComponent(drives)}`;
  return html("button", { type: "button", id, ...action, ...attributes }, text);
}

export function whenDrivesChange(refresh) {
  byId("drives").addEventListener("click", async ({ target }) => {
    const { drives, route } = target.dataset;
    if (!route || target.getAttribute("aria-disabled") === "true") return;
    try {
      await post(route, { drives: [drives] });
      say("drives-trouble", "");
    } catch (error) {
      say("drives-trouble", `Cannot ${route} ${drives}: ${error.message}`);
    }
    refresh();
  });
}
