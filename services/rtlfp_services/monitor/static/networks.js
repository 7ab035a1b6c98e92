// The recurrence measures over time, and the two matrices of pairs.

import { Chart, Limits, absence, extent, fitted } from "./chart.js";
import { LINE, PAGE, SERIES, SIGNED, TEXT, pixel } from "./colours.js";
import { row } from "./link.js";
import { brief, number, setLegend, setText } from "./text.js";

const [recurrence, lags, links] = ["#recurrence", "#lags", "#links"].map((selector) => new Chart(selector));
const MEASURES = [
  ["clustering", "Clustering C", new Limits()],
  ["transitivity", "Transitivity T", new Limits()],
  ["path_length", "Path length L (steps)", new Limits()],
];
const SMOOTHING_S = 1;
const lagLimits = new Limits();
const bandColour = (band) => SERIES[band % SERIES.length];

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

export function drawRecurrence(data, { status, electrode }) {
  const described = status.describe.recurrence;
  const [heading, legend] = [".title", ".legend"].map((part) =>
    document.querySelector(`#recurrence ${part}`),
  );
  const subject = data?.chosen ? `electrode ${electrode}, ${SMOOTHING_S} s mean` : "mean of channels";
  setText(heading, `Recurrence, ${subject}`);
  setLegend(legend, described?.bands.map((name, band) => [name, bandColour(band)]) ?? []);
  if (!data || !described) return recurrence.absent(absence(status, "recurrence"));
  recurrence.begin(data);
  const width = recurrence.width / MEASURES.length;
  MEASURES.forEach(([name, title, limits], index) => {
    const box = recurrence.box(1.7, 0.8, 2.7, 2.8, {
      x: index * width,
      y: 0,
      width,
      height: recurrence.height,
    });
    const lines = described.bands.map((_, band) =>
      smoothed(data.times_s, row(data[name], band), data.chosen ? SMOOTHING_S : 0),
    );
    const span = limits.fit(extent(lines), { subject: electrode });
    const axes = recurrence.axes(box, [-data.span_s, 0], span, { xLabel: "Time (s)", yLabel: "" });
    recurrence.text(title, box.x, 0.6 * recurrence.em, { align: "left", colour: TEXT, most: box.width });
    lines.forEach((line, band) =>
      recurrence.line(axes, data.times_s, line, bandColour(band), 1 + 3 * described.step_s),
    );
  });
}

/** Some of the labels, evenly spread and `least` pixels apart, each with the middle of its cell. */
function spread(labels, length, least) {
  const step = Math.ceil((least * labels.length) / length);
  return labels.flatMap((label, at) => (at % step ? [] : [[label, (length * (at + 0.5)) / labels.length]]));
}

/** Draw a matrix with the first row on top, and return its box. */
function drawMatrix(chart, data, colourOf, right, electrode) {
  chart.begin(data);
  const { em } = chart;
  const [rows, columns] = [brief(data.rows), brief(data.columns)];
  const [rowRoom, columnRoom] = [chart.room(rows, 4), chart.room(columns, 4)];
  const box = fitted(chart.box(0.5, right, 1.3, rowRoom + 0.4));
  chart.image(box, columns.length, rows.length, (pixels) =>
    data.values.forEach((value, at) => (pixels[at] = colourOf(value))),
  );
  for (const [label, y] of spread(rows, box.height, (rows.length > 16 ? 2.2 : 1.1) * em)) {
    chart.text(label, box.x - 0.4 * em, box.y + y, { align: "right", most: rowRoom * em });
  }
  for (const [label, x] of spread(columns, box.width, (columnRoom + (columns.length > 16 ? 1 : 0.2)) * em)) {
    chart.text(label, box.x + x, box.y + box.height + 0.8 * em, { most: columnRoom * em });
  }
  const [chosen, height] = [data.rows.indexOf(electrode), box.height / rows.length];
  if (chosen >= 0)
    chart.fill({ x: box.x - 0.3 * em, y: box.y + chosen * height, width: 0.25 * em, height }, TEXT);
  return box;
}

export function drawLags(data, { status, electrode }) {
  if (!data) return lags.absent(absence(status, "phase"));
  const span = lagLimits.fit(extent([data.values], 0.02), { zero: "around", subject: status.run });
  const blank = pixel(LINE);
  const colourOf = (lag) => (Number.isNaN(lag) ? blank : SIGNED.pixel(0.5 + lag / (2 * span[1])));
  lags.colourBar(drawMatrix(lags, data, colourOf, 4.8, electrode), SIGNED, span, "rad");
}

export function drawLinks(data, { status, electrode }) {
  const legend = document.querySelector("#links .legend");
  if (!data) {
    setLegend(legend, []);
    return links.absent(absence(status, "links"));
  }
  const colours = [PAGE, SERIES[0], SERIES[1]].map(pixel);
  drawMatrix(links, data, (mode) => colours[mode], 0.3, electrode);
  const split = number(1000 * status.describe.links.split_s);
  setLegend(
    legend,
    ["<", "≥"].map((sign, mode) => [`${sign}${split} ms: ${data.counts[mode]}`, SERIES[mode]]),
  );
}
