// Puts the page together. The modules are joined into one script, so no two may share a name.

import { keepInAddress } from "./address.js";
import { document } from "./browser.js";
import { showCard } from "./card.js";
import { connectControls } from "./controls.js";
import { offerSearch } from "./finding.js";
import { showIncidents } from "./incidents.js";
import { showLegend } from "./legend.js";
import { showMap } from "./map.js";
import { Overview } from "./overview.js";
import { loadRecording } from "./recording.js";
import { RoadPanel } from "./road.js";
import { colourScale } from "./scales.js";
import { byId } from "./surface.js";
import { showTotals } from "./totals.js";
import { View } from "./view.js";

function showReplay(recording) {
  const { runs, speedColours, topSpeedMps } = recording;
  const view = new View(recording, document.body.clientWidth);
  const colourOf = colourScale(speedColours, [0, topSpeedMps]);
  const panels = [byId("without"), byId("with")].map((own, i) => [
    new RoadPanel(own.querySelector(".road"), runs[i], view, recording, colourOf),
    new Overview(own.querySelector(".overview"), runs[i], view, colourOf),
  ]);
  // This comes first, since it moves the clock that all the rest shows.
  connectControls(view, recording);
  keepInAddress(view, recording);
  offerSearch(view, recording);
  showLegend(view, recording);
  showIncidents(view, recording);
  showTotals(view, recording);
  showMap(view, recording);
  const updateCard = showCard(view, recording);
  view.watch(() => {
    const traffic = runs.map((run) => run.trafficAt(view.timeS));
    panels.forEach((own, i) =>
      own.forEach((panel) => panel.surface.width && panel.draw(traffic[i]))
    );
    updateCard(traffic);
  });
  byId("waiting").hidden = true;
  document.querySelector("main").hidden = false;
}

showReplay(await loadRecording());
