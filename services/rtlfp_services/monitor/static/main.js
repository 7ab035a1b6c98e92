// Ask for frames, and hand their parts to the panels.

import { drawArray, onElectrodeClick } from "./array.js";
import { showCalibration, showCue } from "./calibration.js";
import { controlToken, showAccess } from "./commands.js";
import { showChosen, showControls } from "./controls.js";
import { drawPlot, drawSignal, drawSpectrum, showElectrode } from "./electrode.js";
import { showHealth } from "./health.js";
import { historyRequest, onHistoryChange, resume, showHistory, showLog } from "./history.js";
import { Link } from "./link.js";
import { drawLags, drawLinks } from "./matrices.js";
import { drawSeries } from "./series.js";
import { showLost, showState } from "./state.js";
import { element, setList } from "./text.js";
import { drawTimeline } from "./timeline.js";
import { drawTraces, traceColumns } from "./traces.js";

const TICK_MS = 100;
const STALE_MS = 500; // since the request for the newest frame

// The page may be open on the rig's own computer, so a panel is drawn no more often than it needs.
// Each has its period in ticks. All are even: every other tick paints nothing unless the state changes.
const PANELS = {
  timeline: [drawTimeline, 4],
  traces: [drawTraces, 2],
  array: [drawArray, 4],
  signal: [drawSignal, 4],
  spectrum: [drawSpectrum, 8],
  plot: [drawPlot, 8],
  series: [drawSeries, 12],
  lags: [drawLags, 12],
  links: [drawLinks, 12],
};
const OF_ELECTRODE = ["signal", "plot"];

const MENUS = ["electrode", "band", "layer", "method", "first-trace"];
const [electrodes, bands, layers, methods, pages] = MENUS.map((id) => document.getElementById(id));
const view = { status: null, layout: null, electrode: null, band: 0, paused: false };
let [ticks, freshAt, bandChosen] = [0, -Infinity, false];

function request() {
  const due = ([name, [, period]]) =>
    ticks % period === 0 && (view.electrode !== null || !OF_ELECTRODE.includes(name));
  const panels = Object.entries(PANELS)
    .filter(due)
    .map(([name]) => name);
  const { electrode, band } = view;
  ticks += 1;
  return {
    panels,
    electrode,
    band,
    layer: layers.value || undefined,
    series: methods.value,
    first_trace: Number(pages.value),
    trace_columns: traceColumns(),
    control_token: controlToken(),
    ...historyRequest(),
  };
}

/** Fill a menu with [value, text], and keep its choice if that is still there. */
function setOptions(menu, options, wanted = menu.value) {
  setList(menu, options, ([value, text]) => Object.assign(element("option", text), { value }));
  const value = String(options.some(([value]) => String(value) === String(wanted)) ? wanted : options[0][0]);
  if (menu.value !== value) menu.value = value;
}

function takeStatus(status, menus) {
  const { labels } = status;
  const names = menus.bands;
  const size = view.layout.traces;
  const firsts = labels.flatMap((_, index) => (index % size ? [] : [index]));
  view.status = status;
  if (!labels.includes(view.electrode)) view.electrode = null;
  setOptions(electrodes, [[-1, "all"], ...labels.entries()], labels.indexOf(view.electrode));
  setOptions(bands, [...names.entries()], bandChosen ? bands.value : names.indexOf("beta"));
  setOptions(
    pages,
    firsts.map((first) => [first, `${labels[first]} – ${labels.slice(first, first + size).at(-1)}`]),
  );
  setOptions(layers, menus.layers);
  setOptions(methods, menus.series);
  pages.hidden = firsts.length < 2;
  view.band = Number(bands.value);
  showElectrode(view);
  showChosen(view.electrode);
}

function takeFrame(frame, askedAt) {
  freshAt = askedAt;
  view.layout = frame.layout ?? view.layout;
  if (frame.layout) redraw();
  view.paused = showHistory(frame);
  if (frame.log) showLog(frame.log);
  if (frame.status) showHealth(frame.status);
  if (frame.status) showControls(frame.status);
  showCalibration(frame, showAccess(frame));
  if (frame.status && (frame.layout || !view.paused)) takeStatus(frame.status, frame.menus);
  if (performance.now() - freshAt < STALE_MS) {
    showState(frame, frame.run === view.status?.run);
    showCue((frame.silent_s ?? Infinity) < STALE_MS / 1000 ? frame.cued : null);
  }
  for (const [name, data] of Object.entries(frame.panels)) PANELS[name][0](data, view);
}

function redraw() {
  ticks = 0;
}

function chooseElectrode(label) {
  const index = view.status.labels.indexOf(label);
  view.electrode = index < 0 ? null : label;
  electrodes.value = index;
  if (index >= 0) pages.value = index - (index % view.layout.traces);
  showElectrode(view);
  showChosen(view.electrode);
  redraw();
}

function lose(why) {
  showLost(why);
  showCue(null);
}

const link = new Link(takeFrame, () => {
  freshAt = -Infinity;
  lose("no connection to the monitor");
  resume();
  redraw();
});

function tick() {
  if (document.hidden) return;
  if (Number.isFinite(freshAt) && performance.now() - freshAt > STALE_MS) lose("the monitor does not answer");
  link.ask(request);
}

onElectrodeClick((label) => chooseElectrode(label === view.electrode ? null : label));
onHistoryChange(redraw);
electrodes.onchange = () => chooseElectrode(view.status.labels[electrodes.value]);
bands.onchange = () => {
  [view.band, bandChosen] = [Number(bands.value), true];
  redraw();
};
layers.onchange = methods.onchange = pages.onchange = window.onresize = redraw;
// A hidden page gets few ticks, so it must not come back with an old state on it.
document.onvisibilitychange = () => (document.hidden ? link.close() : tick());
setInterval(tick, TICK_MS);
tick();
