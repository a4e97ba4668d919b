// The two runs, unpacked from the page. document.py describes the format.

import { document } from "./browser.js";
import { clamp } from "./scales.js";

const TENTHS = 10;

/** Everything that the page shows. A vehicle is known by its place in `vehicles`. */
export async function loadRecording() {
  const [text, bytes] = await Promise.all([
    inflated("packed-facts").text(),
    inflated("packed-paths").arrayBuffer(),
  ]);
  const facts = JSON.parse(text);
  const columns = readColumns(bytes);
  const frameMs = columns.next().value[0];
  const vehicles = facts.vehicles.map(([name, lengthM, isTruck, isAutomated, isExiting]) => (
    { name, lengthM, isTruck, isAutomated, isExiting }
  ));
  const runs = facts.runs.map((own) => new Run(own, columns, facts.firstS, frameMs));
  return { ...facts, frameS: frameMs / 1000, vehicles, runs };
}

function inflated(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

function* readColumns(buffer) {
  const header = new DataView(buffer);
  for (let at = 0; at < buffer.byteLength;) {
    const [length, width] = [header.getUint32(at, true), header.getUint32(at + 4, true)];
    yield unfolded(new Uint8Array(buffer, at + 8, length * width), length, width);
    at += 8 + length * width;
  }
}

function unfolded(planes, length, width) {
  const column = new Int32Array(length);
  for (let i = 0; i < length; i++) {
    let folded = 0;
    for (let plane = 0; plane < width; plane++) folded |= planes[plane * length + i] << (8 * plane);
    column[i] = (folded >>> 1) ^ -(folded & 1);
  }
  return column;
}

function undoChanges(ways, speeds, positions, frameMs) {
  for (let i = 0, way = 0, speed = 0, position = 0; i < ways.length; i++) {
    ways[i] = way += ways[i];
    speeds[i] = speed += speeds[i];
    positions[i] = position += positions[i] + Math.floor(speed * frameMs / 1000);
  }
}

function byVehicle(items) {
  const found = new Map();
  for (const item of items) {
    if (!found.has(item.vehicle)) found.set(item.vehicle, []);
    found.get(item.vehicle).push(item);
  }
  return found;
}

/** The row across the road in which a way runs at this position. */
function rowAt({ course }, positionM) {
  const next = course.findIndex(([m]) => m > positionM);
  if (next < 1) return course.at(next)[1];
  const [[fromM, from], [toM, to]] = [course[next - 1], course[next]];
  return from + (to - from) * (positionM - fromM) / (toM - fromM);
}

/** A lane beside the numbered ones is named for the ramp that it serves. */
function wayName({ kind, lane, isRamp, course }, ways) {
  if (isRamp) return kind.replace("_", "-");
  if (lane >= 0) return `lane ${lane}`;
  const next = ways.filter((way) =>
    way.lane === lane && Math.abs(way.course[0][0] - course.at(-1)[0]) < 25
  )
    .filter((way) => way.kind !== "on_ramp" && way.course.at(-1)[0] > course.at(-1)[0]);
  if (next.some((way) => way.isRamp)) return "exit lane";
  return next.length ? wayName(next[0], ways) : "merge lane";
}

/** The frame of the charts that a time falls in. */
export function chartFrame({ firstS, chartFrameS, savedS }, timeS) {
  return clamp(Math.floor((timeS - firstS) / chartFrameS + 1e-6), 0, savedS.length - 1);
}

/** One run: its road, and where each vehicle is at any time. */
class Run {
  #firstS;
  #frameS;
  #samples;
  #tracks;
  #tracksOf;
  #membershipsOf;

  constructor(facts, columns, firstS, frameMs) {
    const { title, bottlenecksM, trips, platoonIds, queueVeh } = facts;
    Object.assign(this, { title, bottlenecksM, trips, platoonIds, queueVeh });
    this.ways = facts.ways.map(([kind, lane, isDeadEnd, course]) => (
      { kind, lane, isDeadEnd, course, isRamp: kind.endsWith("ramp") }
    ));
    for (const way of this.ways) way.name = wayName(way, this.ways);
    this.waiting = facts.waiting.map(([way, counts]) => ({ way: this.ways[way], counts }));
    this.restrictions = facts.restrictions.map(([lane, fromM, toM, beginS, endS, limitMps]) => (
      { lane, fromM, toM, beginS, endS: endS ?? Infinity, limitMps }
    ));
    this.signals = facts.signals.map(([way, positionM, changes]) => (
      { positionM, row: rowAt(this.ways[way], positionM), changes }
    ));
    this.orders = facts.orders.map(([timeS, id, order, value, fate, note, cause, receivedS]) => (
      { timeS, id, order, value, fate, note, cause, receivedS }
    ));
    this.regroupings = facts.regroupings.map(([timeS, kind, platoon, source, moved, size]) => (
      { timeS, kind, platoon, source, moved, size }
    ));
    this.memberships = facts.memberships.map(([vehicle, platoon, fromS, toS]) => (
      { vehicle, platoon, fromS, toS: toS ?? Infinity }
    ));
    this.#membershipsOf = byVehicle(this.memberships);

    const [vehicles, firsts, counts, ways, speeds, positions] = Array.from(
      { length: 6 },
      () => columns.next().value,
    );
    undoChanges(ways, speeds, positions, frameMs);
    let end = 0;
    this.#tracks = Array.from(vehicles, (vehicle, i) => {
      end += counts[i];
      return { vehicle, first: firsts[i], last: firsts[i] + counts[i] - 1, start: end - counts[i] };
    });
    this.#tracksOf = byVehicle(this.#tracks);
    this.#samples = { ways, speeds, positions };
    [this.#firstS, this.#frameS] = [firstS, frameMs / 1000];
    // An alarm has no `place` if it was raised off the road that is drawn.
    this.alarms = facts.alarms?.map(([timeS, kind, vehicle]) => (
      { timeS, kind, vehicle, place: this.find(vehicle, timeS) }
    ));
  }

  /** All that are on the drawn road at this time. */
  trafficAt(timeS) {
    const frame = this.#frameAt(timeS);
    return this.#tracks
      .filter(({ first, last }) => first <= frame && frame < last + 1)
      .map((track) => this.#sighting(track, frame, timeS));
  }

  /** One vehicle as in `trafficAt`, or undefined if it is not on the drawn road then. */
  find(vehicle, timeS) {
    const frame = this.#frameAt(timeS);
    const track = this.#tracksOf.get(vehicle)?.findLast(({ first }) => first <= frame);
    return track && frame < track.last + 1 ? this.#sighting(track, frame, timeS) : undefined;
  }

  /** Where a vehicle is, or was last seen, or will first be seen. */
  nearestM(vehicle, timeS) {
    const [frame, tracks] = [this.#frameAt(timeS), this.#tracksOf.get(vehicle) ?? []];
    const track = tracks.findLast(({ first }) => first <= frame) ?? tracks[0];
    return track && this.#sighting(track, Math.max(frame, track.first), timeS).positionM;
  }

  /** For each of a vehicle's tracks, its times and speeds. */
  speedsOf(vehicle) {
    return (this.#tracksOf.get(vehicle) ?? []).map(({ first, last, start }) =>
      Array.from(
        this.#samples.speeds.subarray(start, start + last - first + 1),
        (speed, i) => [this.#firstS + (first + i) * this.#frameS, speed / TENTHS],
      )
    );
  }

  /** The stays of those who are in a platoon at this time, whether on the road yet or not. */
  membersOf(platoon, timeS) {
    return this.memberships.filter((stay) =>
      stay.platoon === platoon && stay.fromS <= timeS + 1e-6 && timeS + 1e-6 < stay.toS
    );
  }

  /** Each time that a vehicle spent in a platoon. */
  membershipsOf(vehicle) {
    return this.#membershipsOf.get(vehicle) ?? [];
  }

  #frameAt(timeS) {
    return (timeS - this.#firstS) / this.#frameS + 1e-6;
  }

  #sighting({ vehicle, first, last, start }, frame, timeS) {
    const { ways, speeds, positions } = this.#samples;
    const whole = Math.min(Math.floor(frame), last);
    const [here, share] = [start + whole - first, Math.min(frame - whole, 1)];
    const next = whole < last ? here + 1 : here;
    const between = (a, b) => a + (b - a) * share;
    const positionM = between(positions[here], positions[next]) / TENTHS;
    const [way, nextWay] = [this.ways[ways[here]], this.ways[ways[next]]];
    const isIn = ({ fromS, toS }) => fromS <= timeS + 1e-6 && timeS + 1e-6 < toS;
    return {
      vehicle,
      way,
      positionM,
      row: between(rowAt(way, positionM), rowAt(nextWay, positionM)),
      speedMps: between(speeds[here], speeds[next]) / TENTHS,
      platoon: this.#membershipsOf.get(vehicle)?.find(isIn)?.platoon,
    };
  }
}
