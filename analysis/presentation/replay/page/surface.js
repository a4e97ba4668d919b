// The page's elements, and its canvases as surfaces to draw on and to point at.

import { document, pixelRatio, ResizeObserver } from "./browser.js";

export const INK = "#1b1f23";
export const FAINT = "#5b636b";
export const RULE = "#e4e7ea";
const DRAG_PX = 5;

export function byId(id) {
  return document.getElementById(id);
}

/** A new element. Its children may be strings, which are never read as markup. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Writing the same text again would still have the page laid out again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** A canvas that is drawn on in CSS pixels, and is sharp on any screen. */
export class Surface {
  width = 0;
  height = 0;

  /** `redraw` is called whenever its size has changed, which also wipes it. */
  constructor(canvas, redraw) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    new ResizeObserver(([{ contentRect: { width, height } }]) => {
      Object.assign(this, { width, height });
      if (!width) return;
      canvas.width = Math.round(width * pixelRatio());
      canvas.height = Math.round(height * pixelRatio());
      this.pen.scale(canvas.width / width, canvas.height / height);
      this.pen.font = "11px system-ui, sans-serif";
      this.pen.textBaseline = "middle";
      redraw(this);
    }).observe(canvas);
  }

  clear() {
    this.pen.clearRect(0, 0, this.width, this.height);
  }

  line(points, colour, width = 1, dashes = []) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
    pen.stroke();
    pen.setLineDash([]);
  }

  text(words, x, y, align = "left", colour = FAINT) {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align });
    this.pen.fillText(words, x, y);
  }

  /** Centred text that keeps clear of the sides. */
  label(words, x, y, colour = FAINT) {
    const half = this.pen.measureText(words).width / 2 + 1;
    this.text(words, Math.max(half, Math.min(this.width - half, x)), y, "center", colour);
  }

  /**
   * Call `tap(x, y)`, `drag(x, y, dx)` and `pinch(factor, x)` for a mouse or for fingers.
   * A finger that moves up or down, even at a slant, is left to the browser to scroll the page.
   */
  listen({ tap, drag, pinch }) {
    const { canvas } = this;
    const pointers = new Map();
    let isMoving = false;
    const placeOf = (event) => {
      const { left, top } = canvas.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, placeOf(event));
      isMoving = pointers.size > 1;
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!pointers.has(event.pointerId)) return;
      const [[x, y], [lastX, lastY]] = [placeOf(event), pointers.get(event.pointerId)];
      const [dx, dy] = [Math.abs(x - lastX), Math.abs(y - lastY)];
      const isFinger = event.pointerType === "touch";
      if (!isMoving && isFinger && dy > DRAG_PX && 2 * dy > dx) {
        return pointers.delete(event.pointerId);
      }
      isMoving ||= dx > (isFinger ? 2 * DRAG_PX + 2 : DRAG_PX);
      if (!isMoving) return;
      const [, other] = [...pointers].find(([id]) => id !== event.pointerId) ?? [];
      pointers.set(event.pointerId, [x, y]);
      if (!other) return drag(x, y, x - lastX);
      const apart = (ownX, ownY) => Math.max(1, Math.hypot(ownX - other[0], ownY - other[1]));
      pinch?.(apart(x, y) / apart(lastX, lastY), (x + other[0]) / 2);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (pointers.delete(event.pointerId) && !isMoving) tap(...placeOf(event));
    });
    canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  }
}
