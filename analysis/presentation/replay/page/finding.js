// Selecting a vehicle without pointing at it: by name, by its gain, or as the next along the road.

import { ownGainS } from "./card.js";
import { byId } from "./surface.js";

export function offerSearch(view, recording) {
  byId("search").addEventListener("submit", (event) => event.preventDefault());
  // A report's frame allows no form to be sent, and then tells of no `submit` either.
  byId("search").querySelector("button").addEventListener("click", () => {
    const text = byId("name").value.trim();
    const named = recording.vehicles.findIndex(({ name }) => name === text);
    const { vehicle, timeS } = named < 0
      ? leaderCalled(recording, text, view.timeS)
      : { vehicle: named };
    const words = `Nothing that these runs show is called “${text}”.`;
    byId("not-found").textContent = vehicle === undefined && text ? words : "";
    if (vehicle === undefined) return byId("name").select();
    if (timeS !== undefined) view.jump(timeS);
    seek(view, recording, vehicle);
    byId("name").value = "";
    byId("name").blur();
  });
  const gainsS = recording.vehicles.map((_, vehicle) => ownGainS(recording, vehicle));
  for (const [id, sign] of [["loser", -1], ["winner", 1]]) {
    const isMore = (most, gainS, i) => sign * gainS > sign * (gainsS[most] ?? 0) ? i : most;
    const vehicle = gainsS.reduce(isMore, null);
    byId(id).disabled = vehicle === null;
    byId(id).addEventListener("click", () => seek(view, recording, vehicle));
  }
}

/** Go to the next join or split in the run with control, or from the last one to the first. */
export function showNextRegrouping(view, recording) {
  const all = shownRegroupings(recording);
  const next = all.find(({ timeS }) => timeS > view.timeS + recording.frameS) ?? all[0];
  if (!next) return;
  view.jump(next.timeS);
  view.select(next.vehicle);
}

/** The joins and splits with control that happen on the drawn road, each with who and where. */
export function shownRegroupings(recording) {
  const { runs: [, run], vehicles } = recording;
  const numbers = new Map(vehicles.map(({ name }, number) => [name, number]));
  return recording.regroupings ??= run.regroupings.flatMap(({ timeS, kind, moved }) => {
    const vehicle = numbers.get(moved[0]);
    const place = kind !== "formed" && run.find(vehicle, timeS);
    return place ? [{ timeS, kind: kind === "joined" ? "join" : "split", vehicle, place }] : [];
  });
}

/** Select the next vehicle ahead (1) or behind (−1) in the run with control, if there is one. */
export function selectNext(view, { runs: [, run] }, direction) {
  const traffic = run.trafficAt(view.timeS).sort((a, b) => direction * (a.positionM - b.positionM));
  const own = traffic.findIndex(({ vehicle }) => vehicle === view.vehicle);
  const isBeyond = ({ positionM }) => direction * (positionM - view.centreOf(run)) >= 0;
  const next = own < 0 ? traffic.find(isBeyond) ?? traffic.at(-1) : traffic[own + 1];
  if (next) view.select(next.vehicle);
}

/** A platoon's number stands for whoever leads it now, or else when it is first on the road. */
function leaderCalled({ runs: [, run] }, text, nowS) {
  const id = parseInt(/^(?:platoon)?\s*(?:no\.?|#)?\s*(\d+)$/i.exec(text)?.[1]);
  const stays = run.memberships.filter(({ platoon }) => run.platoonIds[platoon] === id);
  const firstsS = stays.flatMap(({ vehicle, fromS }) =>
    run.speedsOf(vehicle).flat().find(([timeS]) => timeS >= fromS)?.[0] ?? []
  );
  for (const timeS of [nowS, ...firstsS.sort((a, b) => a - b)]) {
    const members = run.trafficAt(timeS).filter(({ platoon }) => run.platoonIds[platoon] === id);
    const [leader] = members.sort((a, b) => b.positionM - a.positionM);
    if (leader) return { vehicle: leader.vehicle, timeS };
  }
  return {};
}

/** Select a vehicle, and go to a time at which it is on the road. */
function seek(view, { runs }, vehicle) {
  view.select(vehicle);
  if (runs.some((run) => run.find(vehicle, view.timeS))) return;
  const firstsS = runs.flatMap((run) => run.speedsOf(vehicle)[0]?.[0][0] ?? []);
  if (firstsS.length) view.jump(Math.max(...firstsS));
}
