// Playing, and the buttons and keys that steer the view.

import { Option } from "./browser.js";
import { selectNext, showNextRegrouping, shownRegroupings } from "./finding.js";
import { clamp, clockText } from "./scales.js";
import { byId, setText } from "./surface.js";
import { RATES } from "./view.js";

const [ZOOM, PAN, LEAP_S] = [1.6, 0.25, 30];
const PAUSE_ICON = "M4.5 3v10h1.5V3zM10 3v10h1.5V3z";
/** A longer wait between two pictures means that the page was out of sight. */
const LONGEST_WAIT_MS = 250;

export function connectControls(view, recording) {
  const { firstS, lastS, frameS, speedMap } = recording;
  const togglePlay = () => {
    view.set({ isPlaying: !view.isPlaying, timeS: view.timeS < lastS ? view.timeS : firstS });
    if (!view.isPlaying) view.jump(view.timeS);
  };
  const step = (direction, { shiftKey }) =>
    view.step(direction * (shiftKey ? Math.ceil(LEAP_S / frameS) : 1));
  const changeRate = (by) =>
    view.set({ rate: RATES[clamp(RATES.indexOf(view.rate) + by, 0, RATES.length - 1)] });
  const nextLane = () => {
    const lanes = speedMap.lanes.map(([lane]) => lane);
    view.set({ lane: lanes[(lanes.indexOf(view.lane) + 1) % lanes.length] });
  };
  // Each action, after the id of its button and its keys.
  const actions = [
    ["play", [" "], togglePlay],
    ["back", ["arrowleft"], (event) => step(-1, event)],
    ["forward", ["arrowright"], (event) => step(1, event)],
    ["zoom-in", ["+", "="], () => view.zoom(ZOOM)],
    ["zoom-out", ["-"], () => view.zoom(1 / ZOOM)],
    ["upstream", ["a"], () => view.pan(-PAN)],
    ["downstream", ["d"], () => view.pan(PAN)],
    ["whole", ["0"], () => view.set({ spanM: Infinity })],
    ["divergence", ["m"], () => view.showDivergence()],
    ["regrouping", ["j"], () => showNextRegrouping(view, recording)],
    [null, ["home"], () => view.jump(firstS)],
    [null, ["end"], () => view.jump(lastS)],
    [null, ["<", ","], () => changeRate(-1)],
    [null, [">", "."], () => changeRate(1)],
    [null, ["n"], () => selectNext(view, recording, 1)],
    [null, ["p"], () => selectNext(view, recording, -1)],
    [null, ["f"], () => view.follow(!view.follows)],
    [null, ["escape"], () => view.select(null)],
    [null, ["l"], nextLane],
    [null, ["/"], () => byId("name").focus()],
    [null, ["?"], showKeys],
  ];
  for (const [id, , act] of actions) if (id) byId(id).addEventListener("click", act);
  byId("regrouping").hidden = !shownRegroupings(recording).length;
  // What was clicked keeps the focus, and would take Space and the arrows for itself.
  let isPointed = false;
  addEventListener("pointerdown", () => isPointed = true);
  addEventListener("keydown", (event) => {
    if (event.key === "Tab") isPointed = false;
    const [, , act] = actions.find(([, keys]) => keys.includes(event.key.toLowerCase())) ?? [];
    if (!act || isForBrowser(event, isPointed)) return;
    if (isPointed) event.target.blur();
    event.preventDefault();
    act(event);
  });

  const [rate, scrub] = [byId("rate"), byId("scrub")];
  rate.append(...RATES.map((each) => new Option(`${each}×`, each)));
  rate.addEventListener("change", () => view.set({ rate: +rate.value }));
  Object.assign(scrub, { min: firstS, max: lastS });
  scrub.addEventListener("input", () => view.jump(+scrub.value));
  keepPlaying(view, lastS);
  showState(view, frameS % 1 ? 1 : 0);
}

function isForBrowser({ key, target, ctrlKey, metaKey, altKey }, isPointed) {
  if (ctrlKey || metaKey || altKey || target.matches("[type=search]")) return true;
  if (isPointed) return false;
  if (target.matches("select")) return /^( |Arrow.*|Home|End)$/.test(key);
  return key === " " && target.matches("button, summary, [type=checkbox]");
}

function showKeys() {
  byId("keys").open = true;
  byId("keys").scrollIntoView({ block: "nearest" });
}

function keepPlaying(view, lastS) {
  let beforeMs = null;
  view.watch((nowMs) => {
    if (view.isPlaying) {
      const timeS = view.timeS +
        view.rate * Math.min(nowMs - (beforeMs ?? nowMs), LONGEST_WAIT_MS) / 1000;
      view.set({ timeS, isPlaying: timeS < lastS });
    }
    beforeMs = view.isPlaying ? nowMs : null;
  });
}

function showState(view, decimals) {
  const [play, icon] = [byId("play"), byId("play").querySelector("path")];
  const playIcon = icon.getAttribute("d");
  view.watch(() => {
    const [words, clock] = [view.isPlaying ? "Pause" : "Play", clockText(view.timeS, decimals)];
    if (play.getAttribute("aria-label") !== words) {
      play.setAttribute("aria-label", words);
      play.title = `${words} (Space)`;
      icon.setAttribute("d", view.isPlaying ? PAUSE_ICON : playIcon);
    }
    if (+byId("rate").value !== view.rate) byId("rate").value = view.rate;
    setText(byId("clock"), clock);
    byId("scrub").value = view.timeS;
    byId("scrub").setAttribute("aria-valuetext", clock);
  });
}
