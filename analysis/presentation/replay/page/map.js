// The map, over time and place, of the difference in speed that control makes.

import { Option, pixelRatio } from "./browser.js";
import { Chart } from "./chart.js";
import { shownRegroupings } from "./finding.js";
import { drawAlarm } from "./glyphs.js";
import { clockText, colourScale, signedText } from "./scales.js";
import { byId, element, FAINT, INK, setText } from "./surface.js";

const EMPTY = "#d9dcdf";

export function showMap(view, recording) {
  const { firstS, lastS, speedMap, gainColours, topGainMps, runs } = recording;
  const endKm = speedMap.edgesM.at(-1) / 1000;
  byId("gain-scale").style.background = `linear-gradient(to right, ${gainColours})`;
  byId("least-gain").textContent = `${topGainMps} m/s slower`;
  byId("top-gain").textContent = `${topGainMps} m/s faster`;
  byId("lane").append(
    ...speedMap.lanes.map(([lane]) => new Option(laneText(runs[0], lane), lane ?? "")),
  );
  byId("lane").addEventListener("change", ({ target: { value } }) => {
    view.set({ lane: value ? +value : null });
  });
  byId("marks").addEventListener("change", ({ target }) => view.set({ marks: target.value }));

  const paint = (chart) => {
    paintCells(chart, recording, view.lane);
    paintLandmarks(chart, runs[1], view.lane);
    if (view.marks) paintMarks(chart, recording, view);
  };
  const content = () => ({ timesS: [firstS, lastS], values: [0, endKm], paint });
  const chart = new Chart("map-chart", view, content, (km) => view.panTo(1000 * km));
  showReadings(chart, recording, view);
  const shown = chart.cursor.appendChild(element("i", {}));
  let drawn = "";
  view.watch(() => {
    const [fromKm, toKm] = [-0.5, 0.5].map((side) =>
      (view.centreOf(runs[1]) + side * view.spanM) / 1000
    );
    shown.style.bottom = `${100 * Math.max(0, fromKm / endKm)}%`;
    shown.style.top = `${100 * Math.max(0, 1 - toKm / endKm)}%`;
    if (drawn === `${view.lane} ${view.marks}`) return;
    drawn = `${view.lane} ${view.marks}`;
    byId("lane").value = view.lane ?? "";
    byId("marks").value = view.marks;
    chart.draw();
  });
}

function laneText({ ways }, lane) {
  const names = ways.filter((way) => !way.isRamp && way.lane === lane).map(({ name }) => name);
  const text = [...new Set(names)].join(", ") || "all lanes";
  return text[0].toUpperCase() + text.slice(1);
}

/** Say the time, the place and the value under the pointer. */
function showReadings(chart, { speedMap: { edgesS, edgesM, lanes } }, view) {
  const { canvas } = chart.surface;
  const usual = byId("reading").textContent;
  const read = ({ offsetX, offsetY }) => {
    const [timeS, m] = [chart.xOf.inverse(offsetX), 1000 * chart.yOf.inverse(offsetY)];
    const [i, j] = [[edgesS, timeS], [edgesM, m]].map(([edges, value]) =>
      edges.findIndex((edge) => edge > value) - 1
    );
    if (i < 0 || j < 0) return setText(byId("reading"), usual);
    const gainMps = lanes.find(([lane]) => lane === view.lane)[1][i * (edgesM.length - 1) + j];
    const value = gainMps === null ? "empty" : `${signedText(gainMps)} m/s with control`;
    setText(byId("reading"), `${clockText(timeS)}, ${(m / 1000).toFixed(2)} km: ${value}`);
  };
  for (const name of ["pointermove", "pointerdown"]) canvas.addEventListener(name, read);
  canvas.addEventListener("mouseleave", () => setText(byId("reading"), usual));
}

function paintCells({ surface: { pen }, xOf, yOf }, recording, lane) {
  const { speedMap: { edgesS, edgesM, lanes }, gainColours, topGainMps, lastS } = recording;
  const colourOf = colourScale(gainColours, [-topGainMps, topGainMps]);
  // Edges that fall within a pixel of the screen would show as a grid.
  const snap = (px) => Math.round(px * pixelRatio()) / pixelRatio();
  const xs = edgesS.map((timeS) => snap(xOf(Math.min(timeS, lastS))));
  const ys = edgesM.map((m) => snap(yOf(m / 1000)));
  lanes.find(([own]) => own === lane)[1].forEach((gainMps, cell) => {
    const [i, j] = [Math.floor(cell / (ys.length - 1)), cell % (ys.length - 1)];
    pen.fillStyle = gainMps === null ? EMPTY : colourOf(gainMps);
    pen.fillRect(xs[i], ys[j + 1], xs[i + 1] - xs[i], ys[j] - ys[j + 1]);
  });
}

function paintLandmarks(chart, run, shownLane) {
  const { surface, xOf, yOf, timesS: [firstS, lastS] } = chart;
  for (const m of run.bottlenecksM) {
    chart.curve([[firstS, m / 1000], [lastS, m / 1000]], FAINT, 1, [3, 3]);
    surface.text("bottleneck", xOf(firstS) + 4, yOf(m / 1000) + 8, "left", INK);
  }
  for (const { lane, fromM, toM, beginS, endS, limitMps } of run.restrictions) {
    const [fromS, toS] = [Math.max(beginS, firstS), Math.min(endS, lastS)];
    if (fromS >= toS || (shownLane ?? lane) !== lane) continue;
    const corners = [[fromS, fromM], [toS, fromM], [toS, toM], [fromS, toM], [fromS, fromM]];
    chart.curve(corners.map(([timeS, m]) => [timeS, m / 1000]), INK, 1);
    // A sign may change its limit every few seconds, and is named only where it lights up.
    const goesOn = run.restrictions.some((other) => other.endS === beginS && other.toM === toM);
    if (!goesOn && lane >= 0) {
      surface.text(limitMps ? "limit" : "closure", xOf(fromS), yOf(toM / 1000) - 7, "left", INK);
    }
  }
}

function paintMarks({ surface: { pen }, xOf, yOf }, recording, view) {
  const [wanted, side] = view.marks.split("-");
  const marks = side ? recording.runs[side].alarms : shownRegroupings(recording);
  pen.globalAlpha = 0.55;
  for (const { timeS, kind, place } of marks) {
    const isShown = place &&
      (view.lane === null || (!place.way.isRamp && place.way.lane === view.lane));
    if (kind === wanted && isShown) {
      drawAlarm(
        pen,
        kind === "join" ? "conflict" : kind,
        xOf(timeS),
        yOf(place.positionM / 1000),
        1.6,
      );
    }
  }
  pen.globalAlpha = 1;
}
