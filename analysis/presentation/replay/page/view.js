// What the reader has chosen to see. All else on the page follows from it.

import { requestAnimationFrame } from "./browser.js";
import { incidentsOf } from "./incidents.js";
import { clamp } from "./scales.js";

export const RATES = [0.5, 1, 2, 5, 10, 20, 60];
const CLOSEST_M = 60;
const MARGIN_M = 30;

/** The time, the stretch of road and the selection. Change them only through `set`. */
export class View {
  isPlaying = false;
  rate = 5;
  /** The selected vehicle, or null. */
  vehicle = null;
  follows = true;
  /** The kind of vehicle that is picked out, if any. */
  kind = "";
  /** Of the map, or null for all. */
  lane = null;
  marks = "";
  #recording;
  #watchers = [];
  #isDue = false;

  constructor(recording, widthPx) {
    this.#recording = recording;
    const [fromM, toM] = recording.roadM;
    // The lanes' numbers must not hide the entry when the whole road is shown.
    this.roadM = [fromM - MARGIN_M - 0.02 * (toM - fromM), toM + MARGIN_M];
    this.usualSpanM = clamp(50 * Math.round(widthPx / 100), 200, 500);
    this.incidents = incidentsOf(recording);
    this.showDivergence();
  }

  /** Have `watcher` called before the next picture, whenever something has changed. */
  watch(watcher) {
    this.#watchers.push(watcher);
  }

  set(changes = {}) {
    Object.assign(this, changes);
    this.timeS = clamp(this.timeS, this.#recording.firstS, this.#recording.lastS);
    this.spanM = clamp(this.spanM, CLOSEST_M, this.roadM[1] - this.roadM[0]);
    this.centreM = this.#onRoad(this.centreM);
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame((nowMs) => {
      this.#isDue = false;
      for (const watcher of this.#watchers) watcher(nowMs);
    });
  }

  /** The middle of what one run shows. Each follows the vehicle to where it is in that run. */
  centreOf(run) {
    const isFollowing = this.follows && this.vehicle !== null;
    return this.#onRoad(isFollowing && run.nearestM(this.vehicle, this.timeS) || this.centreM);
  }

  showDivergence() {
    const { timeS, positionM } = this.#recording.divergence;
    this.set({ timeS, centreM: positionM, spanM: this.usualSpanM, follows: false });
  }

  /** Follow a vehicle, or with null stay where the last one was. */
  select(vehicle) {
    this.set({ centreM: this.#centreM(), vehicle, follows: vehicle !== null });
  }

  follow(follows) {
    this.set({ centreM: this.#centreM(), follows });
  }

  panTo(centreM) {
    this.set({ centreM, follows: false });
  }

  /** By a share of the view's width. */
  pan(share, run) {
    this.panTo(this.#centreM(run) + share * this.spanM);
  }

  /** `share` is where the road is to stay put, from −0.5 at the left to 0.5 at the right. */
  zoom(factor, share = 0) {
    const { spanM, centreM } = this;
    this.set({ spanM: spanM / factor });
    this.set({ centreM: centreM + share * (spanM - this.spanM) });
  }

  /** Pause, and go to the frame that lies so many from this one. */
  step(frames) {
    const { firstS, frameS } = this.#recording;
    const here = (this.timeS - firstS) / frameS;
    const whole = frames > 0 ? Math.floor(here + 1e-6) : Math.ceil(here - 1e-6);
    this.set({ timeS: firstS + (whole + frames) * frameS, isPlaying: false });
  }

  /** Go to the frame nearest to a time, whose figures are the run's own and not interpolated. */
  jump(timeS) {
    const { firstS, lastS, frameS } = this.#recording;
    const nearestS = firstS + Math.round((timeS - firstS) / frameS) * frameS;
    this.set({ timeS: timeS >= lastS ? lastS : nearestS });
  }

  #centreM(run = this.#recording.runs[1]) {
    return this.centreOf(run);
  }

  #onRoad(centreM) {
    return clamp(centreM, this.roadM[0] + this.spanM / 2, this.roadM[1] - this.spanM / 2);
  }
}
