// One run's road from close by, with its traffic.

import {
  drawAlarm,
  drawPlatoon,
  drawRestriction,
  drawSelection,
  drawSignal,
  drawVehicle,
  drawWaiting,
  KINDS,
  RESERVED,
  TARMAC,
} from "./glyphs.js";
import { chartFrame } from "./recording.js";
import { clamp, linear, numberText, ticks } from "./scales.js";
import { FAINT, INK, Surface } from "./surface.js";

const [ABOVE_PX, AXIS_PX, GUTTER_PX] = [16, 19, 18];
const REACH_PX = 18;
/** How long the mark of a conflict or of hard braking stays on the road. */
const MARKED_S = 3;

export class RoadPanel {
  #drawn = [];
  #platoons = [];

  constructor(canvas, run, view, recording, colourOf) {
    Object.assign(this, { run, view, recording, colourOf });
    const rows = run.ways.flatMap(({ course }) => course.map(([, row]) => row));
    const [top, count] = [Math.max(...rows), Math.max(...rows) - Math.min(...rows) + 1];
    this.rowPx = clamp(Math.floor(120 / count), 11, 18);
    this.yOf = (row) => ABOVE_PX + (top - row + 0.5) * this.rowPx;
    canvas.style.height = `${Math.ceil(ABOVE_PX + count * this.rowPx + AXIS_PX)}px`;
    this.surface = new Surface(canvas, () => view.set());
    const shareAt = (x) => x / this.surface.width - 0.5;
    this.surface.listen({
      tap: (x, y) => view.select(this.#vehicleAt(x, y)),
      drag: (_x, _y, dx) => view.pan(-dx / this.surface.width, run),
      pinch: (factor, x) => view.zoom(factor, shareAt(x)),
    });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const [dx, dy] = [event.deltaX, event.deltaY].map((each) =>
        each * (event.deltaMode ? 30 : 1)
      );
      if (Math.abs(dx) > Math.abs(dy)) view.pan(dx / this.surface.width, run);
      else view.zoom(Math.exp(-dy / (event.ctrlKey ? 100 : 500)), shareAt(event.offsetX));
    }, { passive: false });
  }

  draw(traffic) {
    const { surface, view, run } = this;
    const centreM = view.centreOf(run);
    const shownM = [centreM - view.spanM / 2, centreM + view.spanM / 2];
    this.xOf = linear(shownM, [0, surface.width]);
    surface.clear();
    this.#drawWays();
    this.#drawSigns();
    this.#drawAxis(shownM);
    this.#drawTraffic(traffic);
    this.#drawAlarms();
    this.#drawLaneNumbers(shownM[0]);
    this.#drawWaiting();
  }

  #drawWays() {
    const { surface, run, xOf, yOf, rowPx } = this;
    const { pen } = surface;
    for (const { course } of run.ways.filter((way) => way.isRamp)) {
      // Each has a white rim, so that one is seen to pass over another.
      this.#fillBand(course, rowPx + 1.5, "#fff");
      this.#fillBand(course, rowPx - 1.5, TARMAC);
    }
    for (const { kind, lane, course } of run.ways.filter((way) => !way.isRamp)) {
      const [left, right] = [Math.floor(xOf(course[0][0])), Math.ceil(xOf(course[1][0]))];
      pen.fillStyle = kind === "reserved" ? RESERVED : TARMAC;
      pen.fillRect(left, Math.round(yOf(lane + 0.5)), right - left, rowPx - 1);
    }
    for (const { lane, course } of run.ways.filter((way) => way.isDeadEnd)) {
      const x = xOf(course[1][0]) + 1.5;
      surface.line([[x, yOf(lane + 0.5)], [x, yOf(lane - 0.5)]], INK, 3);
    }
  }

  #fillBand(course, height, colour) {
    const { pen } = this.surface;
    pen.fillStyle = colour;
    pen.beginPath();
    for (const [m, row] of course) pen.lineTo(this.xOf(m), this.yOf(row) - height / 2);
    for (const [m, row] of course.toReversed()) pen.lineTo(this.xOf(m), this.yOf(row) + height / 2);
    pen.fill();
  }

  #drawSigns() {
    const { surface, run, view, xOf, yOf, rowPx } = this;
    let takenX = -Infinity;
    const signs = run.bottlenecksM.map((m) => ["bottleneck", xOf(m)]);
    for (const [, x] of signs) {
      surface.line([[x, ABOVE_PX - 2], [x, surface.height - AXIS_PX]], FAINT, 1, [3, 3]);
    }
    for (const { lane, fromM, toM, beginS, endS, limitMps } of run.restrictions) {
      if (view.timeS < beginS || view.timeS >= endS) continue;
      const [left, right] = [xOf(fromM), xOf(toM)];
      drawRestriction(surface, limitMps === null, left, right, yOf(lane) - 0.5, rowPx - 1);
      const middle = (Math.max(left, 0) + Math.min(right, surface.width)) / 2;
      const words = limitMps === null ? "closure" : `limit ${numberText(+limitMps.toFixed(1))} m/s`;
      // An exit lane has only a part of the zone, which would be named twice.
      if (lane >= 0 && right > 0 && left < surface.width) signs.push([words, middle]);
    }
    for (const { positionM, row, changes } of run.signals) {
      const [, rateVph, isGreen] = changes.findLast(([timeS]) => timeS <= view.timeS + 1e-6) ?? [];
      if (typeof rateVph !== "number") continue;
      drawSignal(surface, isGreen, xOf(positionM), yOf(row), rowPx);
      signs.push([`meter ${Math.round(rateVph)} veh/h`, xOf(positionM)]);
    }
    for (const [words, x] of signs.sort((a, b) => a[1] - b[1])) {
      if (x < 0 || x > surface.width || x < takenX) continue;
      surface.label(words, x, ABOVE_PX / 2 - 1);
      takenX = x + 70;
    }
    // Where the whole road is shown, there is no room for the ramps' names.
    for (const { kind, course } of xOf(200) - xOf(0) > 80 ? run.ways : []) {
      const [[fromM, fromRow], [toM, toRow]] = [course[0], course.at(-1)];
      const [left, right] = [xOf(fromM), xOf(toM)];
      // It stands beyond the ramp's far end, or on the ramp if that end is out of sight.
      if (kind === "on_ramp" && right > 150) {
        surface.text("on-ramp", Math.max(left - 5, 70), yOf(fromRow), "right");
      } else if (kind === "off_ramp" && left < surface.width - 150) {
        surface.text("off-ramp", Math.min(right + 5, surface.width - 52), yOf(toRow));
      }
    }
  }

  #drawAxis(shownM) {
    const { surface, xOf } = this;
    const y = surface.height - AXIS_PX + 2.5;
    const marksM = ticks(shownM, Math.max(3, surface.width / 110));
    const stepM = marksM.length > 1 ? marksM[1] - marksM[0] : 10;
    const decimals = clamp(3 - Math.floor(Math.log10(stepM)), 0, 3);
    surface.line([[0, y], [surface.width, y]], "#c5cad0");
    for (const m of marksM.filter((each) => each >= 0)) {
      surface.line([[xOf(m), y], [xOf(m), y + 3]], FAINT);
      surface.label(`${(m / 1000).toFixed(decimals)} km`, xOf(m), y + 11);
    }
  }

  #drawTraffic(traffic) {
    const { surface, view, xOf, yOf, rowPx } = this;
    const { pen } = surface;
    const pxPerM = xOf(1) - xOf(0);
    const platoons = new Map();
    const all = traffic.map(({ vehicle, positionM, row, speedMps, platoon }) => {
      const body = this.recording.vehicles[vehicle];
      const [x, y, length] = [xOf(positionM), yOf(row) - 0.5, body.lengthM * pxPerM];
      const own = { vehicle, body, x, y, length, speedMps, platoon };
      if (platoon !== undefined) platoons.set(platoon, [...platoons.get(platoon) ?? [], own]);
      return own;
    });
    pen.globalAlpha = ["", "platoon", "automated"].includes(view.kind) ? 1 : 0.2;
    for (const members of platoons.values()) {
      if (members.length < 2) continue;
      const [tail] = members.sort((a, b) => a.x - b.x);
      const middles = members.map(({ x, y, length }) => [x - length / 2, y]);
      const inset = Math.min(rowPx / 5, tail.length / 2);
      const ends = [[tail.x - tail.length + inset, tail.y], [
        members.at(-1).x - inset,
        members.at(-1).y,
      ]];
      drawPlatoon(surface, [ends[0], ...middles, ends[1]], pxPerM < 0.6 ? 0.8 * rowPx : rowPx);
    }
    this.#platoons = [...platoons.values()].filter((members) => members.length > 1);
    this.#drawn = all.filter(({ x, length }) => x > 0 && x - length < surface.width);
    for (const { body, x, y, length, speedMps, platoon } of this.#drawn) {
      const isPicked = !view.kind || KINDS[view.kind][1](body, platoons.get(platoon)?.length > 1);
      pen.globalAlpha = isPicked ? 1 : 0.15;
      drawVehicle(pen, body, x, y, length, rowPx, this.colourOf(speedMps));
    }
    pen.globalAlpha = 1;
    const selected = this.#drawn.find(({ vehicle }) => vehicle === view.vehicle);
    if (selected) drawSelection(pen, selected.x, selected.y, selected.length, rowPx);
  }

  #drawAlarms() {
    const { pen } = this.surface;
    for (const { timeS, kind, place } of this.run.alarms ?? []) {
      const ageS = this.view.timeS - timeS + 1e-6;
      if (ageS < 0) break;
      if (!place || ageS >= MARKED_S) continue;
      pen.globalAlpha = 1 - ageS / MARKED_S;
      drawAlarm(pen, kind, this.xOf(place.positionM), this.yOf(place.row) - 0.5);
    }
    pen.globalAlpha = 1;
  }

  #drawLaneNumbers(leftM) {
    const { surface, run, yOf } = this;
    surface.pen.clearRect(0, ABOVE_PX - 2, GUTTER_PX, surface.height - ABOVE_PX - AXIS_PX + 3);
    const atM = Math.max(0, leftM);
    const isThere = ({ isRamp, course }) => !isRamp && course[0][0] <= atM && atM < course[1][0];
    for (const lane of new Set(run.ways.filter(isThere).map((way) => way.lane))) {
      if (lane >= 0) surface.text(numberText(lane), GUTTER_PX - 3, yOf(lane), "right");
    }
  }

  /** Those who find no way in stand as a tag where they will start. */
  #drawWaiting() {
    const { surface, run, view, recording, xOf, yOf } = this;
    for (const { way, counts } of run.waiting) {
      const [count, [m, row]] = [counts[chartFrame(recording, view.timeS)], way.course[0]];
      if (!count || xOf(m) < -20 || xOf(m) > surface.width) continue;
      const y = way.isRamp ? yOf(row) : ABOVE_PX / 2;
      drawWaiting(surface, `${numberText(count)} waiting`, xOf(m), y, way.isRamp);
    }
  }

  /** The nearest member within a platoon's outline, or else the nearest in a finger's reach. */
  #vehicleAt(x, y) {
    const around = this.#platoons.find((members) =>
      members.slice(1).some((ahead, i) =>
        members[i].x <= x && x <= ahead.x &&
        Math.min(Math.abs(y - ahead.y), Math.abs(y - members[i].y)) <= this.rowPx / 2
      )
    );
    const isHit = (each) => x <= each.x && x >= each.x - each.length && Math.abs(y - each.y) < 4;
    const isInside = around && !this.#drawn.some(isHit);
    let [nearest, leastPx] = [null, isInside ? Infinity : REACH_PX];
    for (const each of isInside ? around : this.#drawn) {
      const awayPx = Math.hypot(x - clamp(x, each.x - each.length, each.x), y - each.y);
      if (awayPx < leastPx) [nearest, leastPx] = [each.vehicle, awayPx];
    }
    return nearest;
  }
}
