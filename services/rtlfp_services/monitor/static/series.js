// The quantities that a method declares, side by side over time.

import { Chart, Limits, absence, extent } from "./chart.js";
import { SERIES, TEXT } from "./colours.js";
import { row } from "./link.js";
import { setLegend, setText } from "./text.js";

const chart = new Chart("#series");
const [heading, legend] = [".title", ".legend"].map((part) => document.querySelector(`#series ${part}`));
const SMOOTHING_S = 1;
const limits = []; // of each place
const colour = (line) => SERIES[line % SERIES.length];

/** The running mean of the last `span` seconds, since one electrode's windows scatter widely. */
function smoothed(times, values, span) {
  return values.map((value, at) => {
    let [sum, count] = [value, 1];
    for (let back = at - 1; times[at] - times[back] < span; back--) {
      if (!Number.isNaN(values[back])) [sum, count] = [sum + values[back], count + 1];
    }
    return sum / count;
  });
}

export function drawSeries(data, { status, electrode, paused }) {
  const { charts, chosen } = data;
  setText(heading, chosen ? `Electrode ${electrode}, ${SMOOTHING_S} s mean` : "Mean of channels");
  const named = charts.find(({ rows }) => rows.some(Boolean))?.rows ?? [];
  setLegend(
    legend,
    named.map((name, line) => [name, colour(line)]),
  );
  if (!charts.length) return chart.absent(absence(status, data.topic));
  chart.begin(data);
  const [width, gap] = [chart.width / charts.length, 1 + 3 * status.describe[data.name]?.step_s];
  charts.forEach(({ quantity: { title, unit }, times_s, look_ahead_s, values }, index) => {
    const box = chart.box(1.7, 0.8, 2.7, 2.8, { x: index * width, y: 0, width, height: chart.height });
    const lines = Array.from({ length: values.shape[0] }, (_, line) =>
      smoothed(times_s, row(values, line), chosen ? SMOOTHING_S : 0),
    );
    const span = (limits[index] ??= new Limits()).fit(extent(lines), { subject: `${data.name} ${electrode}` });
    const axes = chart.timeAxes(box, data, paused, span, { xLabel: "Time (s)", yLabel: "" });
    const style = { align: "left", colour: TEXT, most: box.width };
    chart.text(title + (unit && ` (${unit})`), box.x, 0.6 * chart.em, style);
    lines.forEach((line, at) => {
      const described = times_s.map((time) => time - look_ahead_s[at]); // where each window ends
      const shown = line.map((value, index) => (described[index] < -data.span_s ? NaN : value));
      chart.line(axes, described, shown, colour(at), gap || Infinity);
    });
  });
}
