// How vehicles and signs look, on the road and in the legend. Shape tells the kind, colour the speed.

import { INK } from "./surface.js";

export const TARMAC = "#e4e7ea";
export const RESERVED = "#cfe6d8";
const SELECTED = "#7b2ff2";
const PLATOON = "#39424b";

/** The kinds that can be picked out: each one's name, and whether a vehicle is of it. */
export const KINDS = {
  car: ["Car", (body) => !body.isTruck && !body.isAutomated],
  truck: ["Truck", (body) => body.isTruck],
  automated: ["Automated", (body) => body.isAutomated],
  platoon: ["Platoon", (_, isInPlatoon) => isInPlatoon],
  exiting: ["Exiting", (body) => body.isExiting],
};

/** A vehicle whose front is at x, in the middle of a row that is so high. */
export function drawVehicle(pen, body, x, y, length, rowPx, colour) {
  const half = rowPx * (body.isTruck ? 0.3 : 0.21);
  const back = x - Math.max(length, 1.5);
  pen.fillStyle = colour;
  if (length < 3) return pen.fillRect(back, y - half, x - back, 2 * half);
  const nose = body.isAutomated ? Math.min(length / 2, 1.6 * half) : 0;
  if (nose) {
    fillShape(pen, [back, y - half], [x - nose, y - half], [x, y], [x - nose, y + half], [
      back,
      y + half,
    ]);
  } else {
    pen.beginPath();
    pen.roundRect(back, y - half, length, 2 * half, 1.5);
    pen.fill();
  }
  pen.fillStyle = "#fff";
  if (body.isTruck && length > 10) {
    pen.fillRect(x - Math.max(nose, length / 5) - 1, y - half, 1, 2 * half);
  }
  if (body.isExiting) {
    const [middle, reach] = [back + (length - nose / 2) / 2, Math.min(3.5, length / 2)];
    pen.fillStyle = INK;
    fillShape(pen, [middle - reach, y + half], [middle + reach, y + half], [middle, y + half + 4]);
  }
}

function fillShape(pen, ...corners) {
  pen.beginPath();
  for (const [x, y] of corners) pen.lineTo(x, y);
  pen.fill();
}

/** An outline around a platoon, through points from its tail to its head. */
export function drawPlatoon(surface, points, rowPx) {
  surface.pen.lineCap = "round";
  surface.line(points, PLATOON, 0.9 * rowPx);
  surface.line(points, "#fff", 0.9 * rowPx - 2);
  surface.pen.lineCap = "butt";
}

export function drawSelection(pen, x, y, length, rowPx) {
  Object.assign(pen, { strokeStyle: SELECTED, lineWidth: 2.5 });
  pen.beginPath();
  pen.roundRect(x - length - 5, y - rowPx / 2 - 1, length + 10, rowPx + 2, 5);
  pen.stroke();
}

/** A ring for a conflict, and a cross for hard braking. */
export function drawAlarm(pen, kind, x, y, size = 5) {
  Object.assign(pen, { strokeStyle: INK, lineWidth: size > 3 ? 1.3 : 1 });
  pen.beginPath();
  if (kind === "conflict") {
    pen.arc(x, y, size, 0, 2 * Math.PI);
  } else {
    for (const slope of [0.7 * size, -0.7 * size]) {
      pen.moveTo(x - 0.7 * size, y - slope);
      pen.lineTo(x + 0.7 * size, y + slope);
    }
  }
  pen.stroke();
}

/** A closure is hatched, and a lower limit is tinted. */
export function drawRestriction(surface, isClosure, left, right, y, rowPx) {
  const { pen } = surface;
  const top = y - rowPx / 2;
  pen.fillStyle = isClosure ? "#fff" : "#fbf1b8";
  pen.fillRect(left, top, right - left, rowPx);
  if (!isClosure) return;
  pen.save();
  pen.beginPath();
  pen.rect(left, top, right - left, rowPx);
  pen.clip();
  for (let x = Math.max(left, left % 8) - rowPx; x < Math.min(right, surface.width); x += 8) {
    surface.line([[x, top + rowPx], [x + rowPx, top]], INK, 2);
  }
  pen.restore();
}

/** A meter's stop line with its light, which is a disc while green and a square while red. */
export function drawSignal(surface, isGreen, x, y, rowPx) {
  const { pen } = surface;
  surface.line([[x, y - rowPx / 2], [x, y + rowPx / 2]], INK, 2);
  pen.fillStyle = isGreen ? "#009e73" : "#d55e00";
  Object.assign(pen, { strokeStyle: INK, lineWidth: 2 });
  pen.beginPath();
  pen.roundRect(x + 2, y - 5, 10, 10, isGreen ? 5 : 0);
  pen.fill();
  pen.stroke();
}

/** A tag in the colour of standing traffic, which ends at x if there is room, or else starts there. */
export function drawWaiting(surface, words, x, y, mayEnd) {
  const { pen } = surface;
  const width = pen.measureText(words).width + 10;
  const left = Math.max(0, mayEnd && x > width ? x - width : Math.min(x, surface.width - width));
  pen.fillStyle = "#6d0a2a";
  pen.beginPath();
  pen.roundRect(left, y - 7, width, 14, 4);
  pen.fill();
  surface.text(words, left + 5, y, "left", "#fff");
}
