// The state with the markers and commands, the evidence that it came from, and beta amplitude.

import { Chart, Limits, absence, extent } from "./chart.js";
import { CHOSEN, COMMAND, MEAN, QUIET, STATES, TEXT } from "./colours.js";

const chart = new Chart("#timeline");
const [oddsLimits, powerLimits, amplitudeLimits] = [new Limits(), new Limits(), new Limits()];
const GAP_S = 1.5;
const TINT = "38"; // the opacity of a state's colour behind the lines
const DECIBELS = 10 / Math.LN10; // in one unit of the natural logarithm of power

function drawStates({ stretches, span_s }, rows) {
  const [top] = rows;
  stretches.forEach(([start, state], index) => {
    if (state === "unseen") return;
    const x = Math.round(top.toX(Math.max(start, -span_s)));
    const width = Math.max(1, Math.round(top.toX(stretches[index + 1]?.[0] ?? 0)) - x);
    chart.fill({ x, width, y: top.y - 1.1 * chart.em, height: 0.7 * chart.em }, STATES[state]);
    if (state === "rest") return;
    for (const { y, height } of rows) chart.fill({ x, width, y, height }, STATES[state] + TINT);
  });
}

/** Newest first, and a label that would run into the next one is left out. */
function drawLabels(events, bottom, y, colour) {
  const { em, thin } = chart;
  let free = chart.width;
  for (const [time, label] of events.toSorted((a, b) => b[0] - a[0])) {
    const x = bottom.toX(time);
    chart.fill({ x, y: y - 0.5 * em, width: thin, height: bottom.y + bottom.height - y + 0.5 * em }, `${colour}80`);
    if (free - x > 2 * em)
      chart.text(label, x + 0.3 * em, y, { align: "left", colour, most: free - x - 0.5 * em, prose: true });
    free = x;
  }
}

/** Name each line beside its newest value, as near to it as the other names allow. */
function drawNames(axes, lines) {
  const newest = (values) => axes.toY(values.findLast(Number.isFinite));
  const named = lines.map(([values, colour, name]) => [newest(values), colour, name]);
  const placed = named.filter(([y, , name]) => name && Number.isFinite(y)).sort((a, b) => a[0] - b[0]);
  let free = axes.y;
  placed.forEach(([wanted, colour, name], index) => {
    const y = Math.min(Math.max(wanted, free), axes.y + axes.height - (placed.length - 1 - index) * chart.em);
    chart.text(name, axes.x + axes.width + 0.4 * chart.em, y, { align: "left", colour, most: 5.6 * chart.em });
    free = y + chart.em;
  });
}

/** Each row has `lines` of [values, colour, name]. A service that publishes no evidence has p_move instead. */
function evidenceRows({ evidence, times_s, p_move }, subject) {
  if (!evidence) return [{ label: ["p_move"], span: [0, 1], times_s, lines: [[p_move, TEXT]] }];
  const { odds, enter, leave } = evidence;
  const levels = [evidence.baseline, evidence.boundary, evidence.power];
  const [baseline, boundary, power] = levels.map((values) => values.map((value) => DECIBELS * value));
  const rows = [
    {
      label: ["Log", "odds"],
      span: oddsLimits.fit(extent([odds, enter, leave]), { subject }),
      lines: [
        [enter, STATES.move, "enter"],
        [leave, MEAN, "leave"],
        [odds, TEXT],
      ],
    },
    {
      label: ["Power", "(dB)"],
      span: powerLimits.fit(extent([baseline, boundary, extent([power], 0.01)]), { subject }),
      lines: [
        [baseline, MEAN, "baseline"],
        [boundary, STATES.move, "boundary"],
        [power, TEXT],
      ],
    },
  ];
  return rows.map((row) => ({ ...row, times_s: evidence.times_s }));
}

function amplitudeRow({ amplitude }, { status, electrode }) {
  const { times_s, mean, chosen } = amplitude ?? {};
  const span = amplitudeLimits.fit(extent([mean, chosen]), { zero: "from", subject: electrode });
  if (!amplitude) return { span, lines: [], absent: absence(status, "envelope") };
  const band = status.describe.envelope?.band_hz.map((edge) => Math.round(edge)).join("–");
  const lines = [...(chosen ? [[chosen, CHOSEN, electrode]] : []), [mean, MEAN, `${band} Hz`]];
  return { label: ["Beta", "(µV)"], span, times_s, lines };
}

export function drawTimeline(data, view) {
  chart.begin();
  const { em } = chart;
  const rows = [...evidenceRows(data, view.status.run), amplitudeRow(data, view)];
  const whole = chart.box(3.4, 6, 1.6, 6.2);
  const pitch = (whole.height + em) / rows.length;
  const axes = rows.map(({ label, span }, index) => {
    const box = { ...whole, y: Math.round(whole.y + index * pitch), height: Math.round(pitch - em) };
    const xLabel = index === rows.length - 1 ? "" : undefined;
    label?.forEach((word, line) =>
      chart.text(word, 0, box.y + box.height / 2 + 1.1 * em * (line - (label.length - 1) / 2), { align: "left" }),
    );
    return chart.timeAxes(box, data, view.paused, span, { xLabel, yLabel: label && "" });
  });
  const bottom = axes.at(-1);
  if (!view.paused) chart.text("s", whole.x + whole.width + em, bottom.y + bottom.height + em, { colour: QUIET });
  drawStates(data, axes);
  drawLabels(data.markers, bottom, 1.65 * em, TEXT);
  drawLabels(data.commands, bottom, 0.55 * em, COMMAND);
  rows.forEach(({ times_s, lines, absent }, index) => {
    const box = axes[index];
    for (const [values, colour] of lines) chart.line(box, times_s, values, colour, GAP_S);
    drawNames(box, lines);
    if (absent) chart.text(absent, box.x + box.width / 2, box.y + box.height / 2);
  });
}
