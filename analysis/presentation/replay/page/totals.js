// The charts of both runs as wholes: the queue, the time saved, and conflicts and hard braking.

import { Chart, rangeOf, runColours } from "./chart.js";
import { chartFrame } from "./recording.js";
import { numberText, signedText } from "./scales.js";
import { byId, INK, setText } from "./surface.js";

const SIDES = ["without", "with"];

export function showTotals(view, recording) {
  const { firstS, lastS, chartFrameS, savedS, runs } = recording;
  const timesS = [firstS, lastS];
  const timed = (values) => values.map((value, frame) => [firstS + frame * chartFrameS, value]);
  const colours = runColours();

  new Chart("queue-chart", view, () => ({
    timesS,
    values: rangeOf(runs.flatMap((run) => run.queueVeh), 4),
    paint: (chart) =>
      runs.forEach((run, i) => chart.curve(timed(run.queueVeh), colours[i], 1 + i / 2)),
  }));
  new Chart("saved-chart", view, () => ({
    timesS,
    values: rangeOf(savedS, 0.4),
    paint: (chart) => chart.curve(timed(savedS), INK),
  }));
  view.watch(() => {
    const frame = chartFrame(recording, view.timeS);
    runs.forEach(({ queueVeh, waiting }, i) => {
      setText(byId(`queue-${SIDES[i]}`), numberText(queueVeh[frame]));
      const count = waiting.reduce((sum, { counts }) => sum + counts[frame], 0);
      setText(byId(`waiting-${SIDES[i]}`), count ? `${numberText(count)} waiting to enter` : "");
    });
    setText(byId("saved"), `${signedText(savedS[frame])} s`);
  });
  if (runs[0].alarms) showAlarmCounts(view, runs, timesS, colours);
}

function showAlarmCounts(view, runs, timesS, colours) {
  const moments = runs.map(({ alarms }) =>
    ["conflict", "hard_brake"].map((kind) =>
      alarms.filter((alarm) => alarm.kind === kind).map((alarm) => alarm.timeS)
    )
  );
  // A part of a run starts with the count of all that came before it.
  const counted = (own) => {
    const before = own.findLastIndex((s) => s < timesS[0]) + 1;
    const later = own.map((s, i) => [s, i + 1]).slice(before);
    return [[timesS[0], before], ...later, [timesS[1], own.length]];
  };
  new Chart("alarm-chart", view, () => ({
    timesS,
    values: rangeOf(moments.flat().map((own) => own.length), 4),
    paint: (chart) =>
      moments.forEach(([conflicts, brakes], i) => {
        chart.curve(counted(conflicts), colours[i]);
        chart.curve(counted(brakes), colours[i], 1.5, [4, 3]);
      }),
  }));
  view.watch(() =>
    moments.forEach((kinds, i) => {
      const counts = kinds.map((own) => own.findLastIndex((s) => s <= view.timeS + 1e-6) + 1);
      setText(byId(`alarms-${SIDES[i]}`), counts.map(numberText).join(" and "));
    })
  );
}
