// Pausing and scrolling back, and the log of commands, whose lines lead to their moments.

import { clock, element, setList, setText } from "./text.js";

const [button, slider, moment, span, log] = ["pause", "scroll", "moment", "span", "log"].map((id) =>
  document.getElementById(id),
);

let wanted = null; // null while live; otherwise {end_s}, which is undefined for the moment of the pause
let [asked, refused, sliding] = [false, false, false];
let [shown, changed] = [null, () => {}]; // the timeline's span as it was last drawn

function go(to) {
  [wanted, refused] = [to, false];
  changed();
}

/** Call `redraw` whenever the viewer wants to see another time. */
export function onHistoryChange(redraw) {
  changed = redraw;
}

/** The part of a request that says which time to show. */
export function historyRequest() {
  asked = Boolean(wanted);
  return { span_s: Number(span.value), paused: asked, end_s: wanted?.end_s };
}

/** The monitor's copy of the paused run is gone with the connection, and with the run. */
export function resume() {
  [wanted, asked] = [null, false];
}

/** The page stays marked as paused until it has been drawn anew. Returns whether the frame is of the past. */
export function showHistory({ paused_s, now_s, run, panels }) {
  const paused = paused_s !== null;
  if (asked && !paused) {
    go(null);
    refused = run !== null && run === shown?.run;
  }
  if (panels.timeline) shown = { ...panels.timeline, run };
  if (paused || panels.timeline) document.body.classList.toggle("paused", paused);
  setText(button, wanted ? "Back to now" : "Pause");
  if (!shown) return paused;
  const { end_s, ends_s } = shown;
  const past = `Up to ${clock(end_s)}, ${Math.round(now_s - end_s)} s ago`;
  setText(moment, paused ? past : refused ? "Too many pages are paused" : "Drag to scroll back");
  if (panels.timeline && !sliding && asked === Boolean(wanted)) {
    [slider.min, slider.max] = [Math.min(ends_s[0], ends_s[1] - 0.1), ends_s[1]].map((end) => end.toFixed(1));
    slider.value = wanted?.end_s ?? slider.max;
  }
  return paused;
}

export function showLog(lines) {
  log.hidden = !lines.length;
  setList(log.querySelector("ul"), lines.toReversed(), ([time_s, text]) => {
    const [item, link] = [element("li"), element("button")];
    link.append(element("time", clock(time_s)), element("span", text));
    link.onclick = () => go({ end_s: time_s + span.value / 2 });
    item.append(link);
    return item;
  });
}

button.onclick = () => go(wanted ? null : {});
span.onchange = () => changed();
slider.oninput = () => go({ end_s: Number(slider.value) });
slider.onpointerdown = () => (sliding = true);
window.onpointerup = window.onpointercancel = () => (sliding = false);
document.querySelector("#timeline canvas").addEventListener(
  "wheel",
  (event) => {
    if (!wanted || !shown) return; // a stray touch of the wheel must not pause the page
    event.preventDefault();
    const [[earliest, latest], by] = [shown.ends_s, ((event.deltaX || event.deltaY) * span.value) / 1000];
    go({ end_s: Math.max(earliest, Math.min(latest, (wanted.end_s ?? latest) + by)) });
  },
  { passive: false },
);
