// Closures and lower limits that come and go without control: when and where each one is.

import { clamp, clockText, numberText } from "./scales.js";
import { byId, element } from "./surface.js";

/** Those of the time that is shown, each with all its lanes. */
export function incidentsOf({ runs: [run], firstS, lastS }) {
  const found = new Map();
  for (const { lane, ...rest } of run.restrictions) {
    if (rest.beginS >= lastS || rest.endS <= firstS || (!rest.beginS && rest.endS > lastS)) {
      continue;
    }
    const key = `${rest.beginS} ${rest.endS} ${rest.limitMps}`;
    const { lanes = [], fromM = rest.fromM, toM = rest.toM } = found.get(key) ?? {};
    const span = { fromM: Math.min(fromM, rest.fromM), toM: Math.max(toM, rest.toM) };
    found.set(key, { ...rest, ...span, lanes: [...new Set([...lanes, lane])] });
  }
  return [...found.values()].sort((a, b) => a.beginS - b.beginS);
}

/** Mark each on the slider, and name the first few with a link to them. */
export function showIncidents(view, { firstS, lastS }) {
  const percent = (timeS) => 100 * clamp((timeS - firstS) / (lastS - firstS), 0, 1);
  view.incidents.forEach((incident, number) => {
    const { beginS, endS, fromM, toM } = incident;
    const style = `left: ${percent(beginS)}%; right: ${100 - percent(endS)}%`;
    byId("bands").append(element("i", { style }));
    const onclick = () => {
      view.jump(beginS);
      view.panTo((fromM + toM) / 2);
    };
    const link = element(
      "button",
      { type: "button", className: "link", onclick },
      incidentText(incident),
    );
    if (number < 3) byId("incidents").append(element("span", {}, element("i", {}), link));
  });
}

function incidentText({ lanes, fromM, toM, beginS, endS, limitMps }) {
  const numbers = lanes.filter((lane) => lane >= 0).sort();
  const what = limitMps === null
    ? `Lane${numbers.length > 1 ? "s" : ""} ${numbers.join(" and ")} closed`
    : `Limit of ${numberText(+limitMps.toFixed(1))} m/s`;
  const [from, to] = [fromM, toM].map((m) => (m / 1000).toFixed(2));
  const until = endS === Infinity ? "on" : `to ${clockText(endS)}`;
  return `${what} at ${from}–${to} km, from ${clockText(beginS)} ${until}`;
}
