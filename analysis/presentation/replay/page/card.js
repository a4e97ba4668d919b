// The selected vehicle in both runs: its trips, its speed and its story.

import { getComputedStyle } from "./browser.js";
import { Chart, rangeOf, runColours } from "./chart.js";
import { clockText } from "./scales.js";
import { ordersInForce, orderText, storyOf } from "./story.js";
import { byId, element, setText } from "./surface.js";

/** Gives the function that brings the card up to a moment, from each run's traffic then. */
export function showCard(view, recording) {
  const { runs } = recording;
  const chart = new Chart("speed-chart", view, () => speedContent(recording, view.vehicle));
  byId("close").addEventListener("click", () => view.select(null));
  byId("follow").addEventListener("change", ({ target }) => view.follow(target.checked));
  let shown = null;
  return (traffic) => {
    const { vehicle } = view;
    if (vehicle !== shown) {
      shown = vehicle;
      byId("vehicle").parentElement.classList.toggle("open", vehicle !== null);
      byId("nobody").hidden = vehicle !== null;
      byId("vehicle").hidden = vehicle === null;
      if (vehicle === null) return;
      describeVehicle(view, recording);
      chart.draw();
      // On a phone the card covers the foot of the screen, and the roads must stand above it.
      if (getComputedStyle(byId("vehicle").parentElement).position === "fixed") {
        byId("without").scrollIntoView();
      }
      view.set();
    }
    if (vehicle === null) return;
    const seen = traffic.map((all) => all.find((each) => each.vehicle === vehicle));
    byId("follow").checked = view.follows;
    fillRow("speed", seen.map((own) => own ? `${own.speedMps.toFixed(1)} m/s` : "–"));
    fillRow("place", runs.map((run, i) => placeText(run, seen[i], view)));
    fillRow("platoon", runs.map((run, i) => platoonText(run, seen[i], traffic[i], view.timeS)));
    const orders = ordersInForce(runs[1], seen[1]?.platoon, view.timeS);
    fillRow("order", ["–", orders.map(orderText).join(". ") || "–"]);
    for (const item of byId("stories").querySelectorAll("li")) {
      item.classList.toggle("in-force", orders.some((order) => item.orders?.includes(order)));
    }
  };
}

/** By how much a vehicle's trip is shorter with control, or null unless it is in both runs. */
export function ownGainS({ runs }, vehicle) {
  const [before, after] = runs.map((run) => run.trips.travelS[vehicle]);
  return before === null || after === null ? null : before - after;
}

function fillRow(name, texts) {
  texts.forEach((text, i) => setText(byId(`vehicle-${name}`).cells[i + 1], text));
}

function describeVehicle(view, recording) {
  const [{ vehicle }, { vehicles, runs }] = [view, recording];
  const { name, isTruck, isAutomated, isExiting } = vehicles[vehicle];
  const gainS = ownGainS(recording, vehicle);
  const kind = `${isAutomated ? "An automated" : "A"} ${isTruck ? "truck" : "car"}`;
  const outcome = Math.abs(gainS) < 0.05
    ? "takes as long"
    : `${gainS > 0 ? "gains" : "loses"} ${Math.abs(gainS).toFixed(1)}\u00a0s`;
  byId("vehicle-name").textContent = name;
  byId("vehicle-kind").textContent = `${kind}${isExiting ? " that exits" : ""}. ` +
    (gainS === null ? "It has no pair of planned trips." : `With control it ${outcome}.`);
  byId("vehicle-platoon").hidden = byId("vehicle-order").hidden = !isAutomated;
  fillRow(
    "trip",
    runs.map(({ trips: { travelS, arrivalS } }) =>
      travelS[vehicle] === null
        ? "none planned"
        : `${travelS[vehicle].toFixed(1)} s${arrivalS[vehicle] === null ? ", unfinished" : ""}`
    ),
  );
  byId("stories").replaceChildren(
    ...storyList(view, "With control", storyOf(runs[1], vehicle, true)),
    ...storyList(view, "Without control", storyOf(runs[0], vehicle, false)),
  );
}

function storyList(view, heading, story) {
  const items = story.map(({ timeS, what, remarks = [], orders }) => {
    const onclick = () => view.jump(timeS);
    const time = element(
      "button",
      { type: "button", className: "link", onclick },
      clockText(timeS),
    );
    const words = element("span", {}, what, ...remarks.map((each) => element("small", {}, each)));
    return element("li", { orders }, time, words);
  });
  return items.length ? [element("h3", {}, heading), element("ol", {}, ...items)] : [];
}

function speedContent({ runs, topSpeedMps, firstS, lastS }, vehicle) {
  const [tracks, colours] = [runs.map((run) => run.speedsOf(vehicle)), runColours()];
  const points = tracks.flat(2);
  const timesS = points.map(([timeS]) => timeS).sort((a, b) => a - b);
  return {
    timesS: timesS.at(-1) > timesS[0] ? [timesS[0], timesS.at(-1)] : [firstS, lastS],
    values: rangeOf(points.map(([, speedMps]) => speedMps), topSpeedMps),
    paint: (chart) =>
      tracks.forEach((own, i) => own.forEach((track) => chart.curve(track, colours[i]))),
  };
}

function placeText({ trips }, seen, { vehicle, timeS }) {
  if (seen) return `${(seen.positionM / 1000).toFixed(2)} km, ${seen.way.name}`;
  if (timeS >= (trips.arrivalS[vehicle] ?? Infinity)) return "has arrived";
  if (timeS < trips.plannedS[vehicle]) return "not yet due";
  const isWaiting = trips.plannedS[vehicle] !== null &&
    timeS < (trips.departS[vehicle] ?? Infinity);
  return isWaiting ? "waits to enter" : "not on this road";
}

function platoonText(run, seen, traffic, timeS) {
  if (seen?.platoon === undefined) return "–";
  const members = traffic.filter(({ platoon }) => platoon === seen.platoon);
  const { length: size } = run.membersOf(seen.platoon, timeS);
  const rank = members.filter(({ positionM }) => positionM >= seen.positionM).length;
  const id = run.platoonIds[seen.platoon];
  const place = size > 1 ? `${rank} of ${size}` : "alone";
  return id === null ? place : `no. ${id}: ${place}`;
}
