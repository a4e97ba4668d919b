// The view in the page's address, so that a link shows someone else the same.

import { history } from "./browser.js";
import { KINDS } from "./glyphs.js";
import { byId } from "./surface.js";
import { RATES } from "./view.js";

// Safari refuses a page that changes its address more than three times a second.
const PAUSE_MS = 350;

export function keepInAddress(view, recording) {
  readAddress(location.href, view, recording);
  addEventListener("hashchange", ({ newURL }) => readAddress(newURL, view, recording));
  let isDue = false;
  view.watch(() => {
    if (isDue) return;
    isDue = true;
    setTimeout(() => {
      isDue = false;
      // Inside a report the page has no address of its own.
      if (location.protocol !== "about:") history.replaceState(null, "", hashOf(view, recording));
    }, PAUSE_MS);
  });
}

function hashOf(view, { vehicles }) {
  const parts = {
    t: +view.timeS.toFixed(3),
    at: +view.centreM.toFixed(1),
    span: +view.spanM.toFixed(1),
    rate: view.rate,
    vehicle: vehicles[view.vehicle]?.name,
    follow: view.vehicle === null || view.follows ? null : "no",
    kind: view.kind,
    lane: view.lane,
    marks: view.marks,
  };
  return `#${new URLSearchParams(Object.entries(parts).filter(([, each]) => (each ?? "") !== ""))}`;
}

/** Whatever makes no sense for these runs is left out. */
function readAddress(address, view, { vehicles, speedMap }) {
  const given = new URLSearchParams(new URL(address).hash.slice(1));
  const number = (name) => parseFloat(given.get(name));
  const finite = (name, usual) => Number.isFinite(number(name)) ? number(name) : usual;
  const vehicle = vehicles.findIndex(({ name }) => name === given.get("vehicle"));
  const [kind, marks] = [given.get("kind"), given.get("marks")];
  view.set({
    timeS: secondsOf(given.get("t") ?? "") ?? view.timeS,
    centreM: finite("at", view.centreM),
    spanM: finite("span", view.spanM),
    rate: RATES.includes(number("rate")) ? number("rate") : view.rate,
    vehicle: vehicle < 0 ? null : vehicle,
    follows: given.get("follow") !== "no",
    kind: Object.hasOwn(KINDS, kind) ? kind : "",
    lane: speedMap.lanes.some(([lane]) => lane === number("lane")) ? number("lane") : null,
    marks: [...byId("marks").options].some(({ value }) => value === marks) ? marks : "",
    isPlaying: false,
  });
}

/** Seconds, or a time as the clock shows it. Null for anything else. */
function secondsOf(text) {
  const seconds = text.split(":").reduce((sum, part) => 60 * sum + parseFloat(part), 0);
  return Number.isFinite(seconds) ? seconds : null;
}
