// A page of scrolling traces. They are painted as pixels, which costs a fraction of stroking them.

import { Chart, Limits, absence, extent } from "./chart.js";
import { CHOSEN, PANEL, TEXT, WARNING, pixel } from "./colours.js";
import { row } from "./link.js";
import { number, setLegend } from "./text.js";

const chart = new Chart("#traces");
const legend = document.querySelector("#traces .legend");
const limits = new Limits();
const TRACE = "#9fcdea";

let columns = 400;

/** How many columns of pixels the traces had room for. */
export const traceColumns = () => Math.min(columns, 4096);

function paint(pixels, width, height, low, high, toRow, colour) {
  for (let x = 0; x < width; x++) {
    const before = x && !Number.isNaN(low[x - 1]) ? x - 1 : x; // reach the last column, so that the line is whole
    const top = Math.max(0, toRow(Math.max(high[x], low[before])));
    const bottom = Math.min(height - 1, toRow(Math.min(low[x], high[before])) + chart.thin - 1);
    for (let y = top; y <= bottom; y++) pixels[y * width + x] = colour;
  }
}

export function drawTraces(data, { status, electrode }) {
  if (!data) return chart.absent(absence(status, "signal"));
  chart.begin(data);
  const [count, width] = data.low.shape;
  const labels = status.labels.slice(data.first, data.first + count);
  const good = labels.map((_, index) => status.health[data.first + index] === "ok");
  const room = chart.room(labels, (0.3 * chart.width) / chart.em);
  const box = chart.box(0.2, 0.6, 2.7, room + 0.5);
  columns = box.width;

  const scaled = labels.flatMap((_, index) =>
    good[index] ? [row(data.low, index), row(data.high, index)] : [],
  );
  const [, reach] = limits.fit(extent(scaled, 0.01), { zero: "around", subject: data.first });
  const pitch = box.height / count;
  const colours = labels.map((label, index) =>
    label === electrode ? CHOSEN : good[index] ? TRACE : WARNING,
  );
  chart.image(box, width, box.height, (pixels) => {
    pixels.fill(pixel(PANEL));
    colours.forEach((colour, index) => {
      const share = (value) => Math.max(-0.7, Math.min(0.7, value / (2 * reach))); // a wild channel hides no other
      const toRow = (value) => Math.round(pitch * (index + 0.5 - share(value)));
      paint(pixels, width, box.height, row(data.low, index), row(data.high, index), toRow, pixel(colour));
    });
  });
  labels.forEach((label, index) => {
    const style = {
      align: "right",
      colour: colours[index] === TRACE ? TEXT : colours[index],
      most: room * chart.em,
    };
    chart.text(label, box.x - 0.4 * chart.em, box.y + pitch * (index + 0.5), style);
    if (good[index]) return;
    const y = box.y + pitch * (index + 0.5) - 0.7 * chart.em;
    chart.text(status.health[data.first + index], box.x + 0.3 * chart.em, y, { align: "left", colour: TEXT });
  });
  chart.axes(box, [-data.span_s, 0], [0, 1], { xLabel: "Time (s)" });
  setLegend(legend, [[`rows ${number(2 * reach)} µV apart`]]);
}
