// A chart over the replay's clock: its axes, its cursor, and the jump to a time that is clicked.

import { document, getComputedStyle } from "./browser.js";
import { clamp, clockText, clockTicks, linear, numberText, ticks } from "./scales.js";
import { byId, RULE, Surface } from "./surface.js";

// style.css ends the cursor at the top and the bottom of these margins.
const [LEFT_PX, RIGHT_PX, TOP_PX, BOTTOM_PX] = [42, 6, 6, 18];
const INCIDENT = "#d55e00";

/** The colours of the run without control and of the run with it. */
export function runColours() {
  const style = getComputedStyle(document.documentElement);
  return ["--without", "--with"].map((name) => style.getPropertyValue(name).trim());
}

export class Chart {
  /**
   * `content` gives `{ timesS, values, paint }`: the ranges of the two axes, and a function that
   * draws between them. `onPick` is told of the value that was clicked.
   */
  constructor(id, view, content, onPick) {
    Object.assign(this, { view, content });
    const [canvas, cursor] = byId(id).children;
    this.cursor = cursor;
    this.surface = new Surface(canvas, () => {
      this.draw();
      view.set();
    });
    const pick = (x, y) => {
      view.jump(clamp(this.xOf.inverse(x), ...this.timesS));
      onPick?.(this.yOf.inverse(y));
    };
    this.surface.listen({ tap: pick, drag: pick });
    view.watch(() => this.#moveCursor());
  }

  draw() {
    const { surface } = this;
    if (!surface.width) return;
    const { timesS, values, paint } = this.content();
    const [right, bottom] = [surface.width - RIGHT_PX, surface.height - BOTTOM_PX];
    this.timesS = timesS;
    this.xOf = linear(timesS, [LEFT_PX, right]);
    this.yOf = linear(values, [bottom, TOP_PX]);
    surface.clear();
    for (const value of ticks(values, Math.max(4, surface.height / 32))) {
      const y = Math.round(this.yOf(value)) + 0.5;
      surface.line([[LEFT_PX, y], [right, y]], value ? RULE : "#aab0b6");
      surface.text(numberText(value), LEFT_PX - 5, y, "right");
    }
    for (const timeS of clockTicks(timesS, Math.max(4, surface.width / 75))) {
      const x = Math.round(this.xOf(timeS)) + 0.5;
      surface.line([[x, bottom], [x, bottom + 3]], "#aab0b6");
      surface.label(clockText(timeS), x, bottom + 11);
    }
    paint(this);
    for (const { beginS, endS } of this.view.incidents) {
      const [left, end] = [beginS, endS].map((timeS) => this.xOf(clamp(timeS, ...timesS)));
      surface.pen.fillStyle = INCIDENT;
      surface.pen.fillRect(left, 0, end - left, TOP_PX - 2);
    }
  }

  /** A line through pairs of a time and a value. */
  curve(points, colour, width = 1.5, dashes = []) {
    const placed = points.map(([timeS, value]) => [this.xOf(timeS), this.yOf(value)]);
    this.surface.line(placed, colour, width, dashes);
  }

  #moveCursor() {
    if (!this.timesS) return;
    const { timeS } = this.view;
    this.cursor.hidden = timeS < this.timesS[0] || timeS > this.timesS[1];
    this.cursor.style.transform = `translateX(${this.xOf(timeS)}px)`;
  }
}

/** A range that holds these values and 0, with some room, and is not shorter than `least`. */
export function rangeOf(values, least) {
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), 0));
  return [1.05 * low, Math.max(1.05 * high, 1.05 * low + least)];
}
