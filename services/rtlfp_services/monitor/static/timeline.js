// The last half minute: the state with p_move and the markers, and beta amplitude under them.

import { Chart, Limits, absence, extent } from "./chart.js";
import { CHOSEN, MEAN, STATES, TEXT } from "./colours.js";
import { setLegend } from "./text.js";

const chart = new Chart("#timeline");
const legend = document.querySelector("#timeline .legend");
const limits = new Limits();
const GAP_S = 1.5;
const TINT = "48"; // the opacity of a state's colour behind the lines

function drawStates({ stretches, span_s }, upper, lower) {
  stretches.forEach(([start, state], index) => {
    if (state === "unseen") return;
    const x = Math.round(upper.toX(Math.max(start, -span_s)));
    const width = Math.max(1, Math.round(upper.toX(stretches[index + 1]?.[0] ?? 0)) - x);
    chart.fill({ x, width, y: upper.y - chart.em, height: 0.7 * chart.em }, STATES[state]);
    if (state === "rest") return;
    for (const { y, height } of [upper, lower]) chart.fill({ x, width, y, height }, STATES[state] + TINT);
  });
}

/** Newest first, and a label that would run into the next one is left out. */
function drawMarkers(markers, upper, lower) {
  const { em, thin } = chart;
  let free = chart.width;
  for (const [time, label] of markers.toSorted((a, b) => b[0] - a[0])) {
    const x = upper.toX(Math.min(time, 0));
    chart.fill({ x, y: 0.1 * em, width: thin, height: lower.y + lower.height - 0.1 * em }, `${TEXT}70`);
    if (free - x > 1.5 * em)
      chart.text(label, x + 0.3 * em, 0.6 * em, { align: "left", colour: TEXT, most: free - x - 0.5 * em });
    free = x;
  }
}

export function drawTimeline(data, { status, electrode }) {
  chart.begin();
  const { amplitude } = data;
  const whole = chart.box(2.3, 0.6, 2.7, 4.3);
  const height = Math.round((whole.height - 1.2 * chart.em) / 2);
  const span = [-data.span_s, 0];
  const amplitudes = limits.fit(extent([amplitude?.mean, amplitude?.chosen]), {
    zero: "from",
    subject: electrode,
  });
  const upper = chart.axes({ ...whole, height: Math.round(0.8 * height) }, span, [0, 1], {
    yLabel: "p_move",
  });
  const box = {
    ...whole,
    y: Math.round(whole.y + whole.height - 1.2 * height),
    height: Math.round(1.2 * height),
  };
  const lower = chart.axes(box, span, amplitudes, { xLabel: "Time (s)", yLabel: amplitude && "Beta (µV)" });
  drawStates(data, upper, lower);
  drawMarkers(data.markers, upper, lower);
  chart.line(upper, data.times_s, data.p_move, TEXT, GAP_S);
  const entries = Object.entries(STATES);
  if (amplitude) {
    const band = status.describe.envelope?.band_hz.join("–");
    if (amplitude.chosen) chart.line(lower, amplitude.times_s, amplitude.chosen, CHOSEN, GAP_S);
    chart.line(lower, amplitude.times_s, amplitude.mean, MEAN, GAP_S);
    entries.push([`${band} Hz, mean of channels`, MEAN], ...(amplitude.chosen ? [[electrode, CHOSEN]] : []));
  } else {
    chart.text(absence(status, "envelope"), box.x + box.width / 2, box.y + box.height / 2);
  }
  setLegend(legend, entries);
}
