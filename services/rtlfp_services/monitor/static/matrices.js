// The two matrices of pairs.

import { Chart, Limits, absence, extent, fitted } from "./chart.js";
import { LINE, PAGE, SERIES, SIGNED, TEXT, pixel } from "./colours.js";
import { brief, number, setLegend } from "./text.js";

const [lags, links] = ["#lags", "#links"].map((selector) => new Chart(selector));
const lagLimits = new Limits();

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
