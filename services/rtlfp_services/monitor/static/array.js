// The electrodes in their true layout. Those without a position are tiles, in the order of the stream.

import { Chart, Limits, absence, extent, fitted } from "./chart.js";
import { LINE, PAGE, QUIET, RISING, SIGNED, TEXT, WARNING } from "./colours.js";
import { brief, number, setText } from "./text.js";

const chart = new Chart("#array");
const caption = document.querySelector("#array .caption");
const limits = new Limits(20);
const CLEAR_ARROW = 0.5; // the directionality, or R², from which a direction is drawn boldly
const MAX_NAMED = 32; // electrodes of an array that carry their labels

let cells = []; // as last drawn: {index, x, y, width, height, label, hint}

function cellAt(event) {
  const [x, y] = [event.offsetX * devicePixelRatio, event.offsetY * devicePixelRatio];
  const distance = (cell) =>
    Math.max(
      Math.abs(x - cell.x - cell.width / 2) / cell.width,
      Math.abs(y - cell.y - cell.height / 2) / cell.height,
    );
  return cells.filter((cell) => distance(cell) < 0.65).sort((a, b) => distance(a) - distance(b))[0];
}

/** Call `choose` with the label of an electrode that is clicked. */
export function onElectrodeClick(choose) {
  chart.canvas.onclick = (event) => cellAt(event) && choose(cellAt(event).label);
  chart.canvas.onpointermove = (event) => {
    chart.canvas.title = cellAt(event)?.hint ?? "";
    chart.canvas.style.cursor = chart.canvas.title ? "pointer" : "";
  };
}

/** Cut a box into a grid of `count` boxes whose shape comes nearest to `aspect`. */
function divide(box, count, aspect) {
  const size = (across) => Math.min(box.width / across / aspect, box.height / Math.ceil(count / across));
  const across = Array.from({ length: count }, (_, index) => index + 1).reduce((a, b) =>
    size(b) > size(a) ? b : a,
  );
  const [width, height] = [box.width / across, box.height / Math.ceil(count / across)];
  return Array.from({ length: count }, (_, index) => {
    return {
      x: box.x + width * (index % across),
      y: box.y + height * Math.floor(index / across),
      width,
      height,
    };
  });
}

/** Draw an array's axes, to the right and upward at one scale, and return its cells. */
function placeArray({ name, indices, xy_mm, pitch_mm, axis_names: [across, up] }, within, alone) {
  const pitch = pitch_mm || 1;
  const [xs, ys] = [0, 1].map((axis) => indices.map((_, at) => xy_mm[2 * at + axis]));
  const [xSpan, ySpan] = [xs, ys].map((values) =>
    extent([values]).map((end, at) => end + (at - 0.5) * pitch),
  );
  const room = alone ? chart.box(0, 0, 2.7, 3.4, within) : chart.box(1.4, 0.4, 1.7, 2.9, within);
  const box = fitted(room, xSpan[1] - xSpan[0], ySpan[1] - ySpan[0]);
  const labels = alone ? { xLabel: `${across} (mm)`, yLabel: `${up} (mm)` } : { xLabel: "", yLabel: "" };
  const { toX, toY } = chart.axes(box, xSpan, ySpan, { ...labels, grid: false });
  if (!alone)
    chart.text(`${name} (${across}, ${up}; mm)`, box.x + box.width / 2, box.y - 0.8 * chart.em, {
      most: within.width,
    });
  const side = Math.max(2, 0.9 * (toX(pitch) - toX(0)));
  const place = (index, at) => ({
    index,
    x: toX(xs[at]) - side / 2,
    y: toY(ys[at]) - side / 2,
    width: side,
    height: side,
  });
  return { name, box, cells: indices.map(place), named: indices.length <= MAX_NAMED };
}

function placeTiles(indices, box) {
  const tiles = divide(box, indices.length, indices.length > 32 ? 1 : 1.6);
  const gap = Math.min(0.2, tiles[0].height / chart.em / 20);
  return {
    cells: tiles.map((tile, at) => ({ ...chart.box(gap, gap, gap, gap, tile), index: indices[at] })),
    named: true,
  };
}

function stroke(points, colour, width) {
  const { pen } = chart;
  pen.beginPath();
  for (const path of points) path.forEach(([x, y], at) => (at ? pen.lineTo(x, y) : pen.moveTo(x, y)));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
  pen.stroke();
  pen.lineCap = "butt";
}

function drawCell(cell, share, ramp, health) {
  const { x, y, width, height } = cell;
  const [known, broken] = [Number.isFinite(share), health !== "ok"];
  const [midX, midY, em] = [x + width / 2, y + height / 2, chart.em];
  const style = { colour: known ? ramp.ink(share) : broken ? WARNING : QUIET, most: 0.95 * width };
  chart.fill(cell, known ? ramp.css(share) : broken ? PAGE : LINE);
  if (height > 3 * em && width > 3.5 * em) {
    const size = height > 5 * em && width > 8 * em ? 1.5 : 1;
    chart.text(width > 8 * em ? cell.label : cell.name, midX, midY - 0.65 * size * em, { ...style, size });
    chart.text(broken ? `× ${health}` : cell.reading, midX, midY + 0.65 * em, style);
  } else if (broken) {
    const arm = 0.28 * Math.min(width, height);
    const diagonals = [1, -1].map((sign) => [
      [midX - arm, midY - sign * arm],
      [midX + arm, midY + sign * arm],
    ]);
    stroke(diagonals, WARNING, 2 * chart.thin);
  } else if (cell.named && height > 1.2 * em && width > 1.6 * em) {
    chart.text(cell.name, midX, midY, style);
  }
}

function drawArrow({ x, y, width, height }, { direction_rad, quality }) {
  const length = 0.28 * Math.min(width, height);
  const from = ([x0, y0], angle, by) => [x0 + by * Math.cos(angle), y0 - by * Math.sin(angle)];
  const [tail, tip] = [-length, length].map((by) => from([x + width / 2, y + height / 2], direction_rad, by));
  const paths = [tail, ...[-0.5, 0.5].map((turn) => from(tip, direction_rad + turn, -0.45 * length))].map(
    (end) => [end, tip],
  );
  const weight = (quality >= CLEAR_ARROW ? 4 : 1) * chart.thin;
  stroke(paths, PAGE, weight + 3 * chart.thin);
  stroke(paths, "#fff", weight);
}

function describeArrow({ direction_rad, speed_m_s, quality, titles: [clear, weak, measure] }) {
  const name = quality >= CLEAR_ARROW ? clear : weak;
  const degrees = Math.round((direction_rad * 180) / Math.PI + 360) % 360;
  return `${name} toward ${degrees}° at ${number(speed_m_s, 2)} m/s, ${measure} ${number(quality, 2)}`;
}

function describe(data, status, arrows, mapped) {
  if (!data.values) return absence(status, data.topic, data.layer.waiting);
  const trials = data.trials ? [`${data.trials} trial${data.trials > 1 ? "s" : ""}`] : [];
  const parts = [...trials, ...(arrows.length === 1 ? [describeArrow(arrows[0])] : [])];
  return (
    parts.join(". ") || (mapped ? "× marks a broken channel" : "No positions. Give --map for the true layout")
  );
}

function placeAll({ arrays }, status, box) {
  const placed = new Set(arrays.flatMap((array) => array.indices));
  const loose = status.labels.flatMap((_, index) => (placed.has(index) ? [] : [index]));
  const boxes = divide(box, arrays.length + (loose.length ? 1 : 0), 1);
  const blocks = arrays.map((array, at) => placeArray(array, boxes[at], boxes.length === 1));
  return loose.length ? [...blocks, placeTiles(loose, boxes.at(-1))] : blocks;
}

export function drawArray(data, { status, layout, electrode, band }) {
  chart.begin(data);
  const { name: layer, quantity, zero, factor } = data.layer;
  const [{ title: label, unit }, ramp] = [quantity, zero === "around" ? SIGNED : RISING];
  const values = status.labels.map((_, index) =>
    status.health[index] === "ok" ? factor * data.values?.[index] : NaN,
  );
  const span = limits.fit(extent([values], 0.03), { zero, subject: `${status.run} ${layer} ${band}` });
  const box = chart.box(0.5, 5.5, 0, 0);
  const blocks = placeAll(layout, status, box);
  cells = blocks.flatMap((block) => block.cells);
  for (const { cells, named } of blocks) {
    const names = brief(cells.map(({ index }) => status.labels[index]));
    cells.forEach((cell, at) => {
      const [label, group, health, value] = [status.labels, status.groups, status.health, values].map(
        (all) => all[cell.index],
      );
      const reading = Number.isFinite(value) ? `${number(value)} ${unit}`.trim() : "–";
      const hint = [label, group, health === "ok" ? reading : health].filter(Boolean).join(" · ");
      Object.assign(cell, { label, name: names[at], named, reading, hint });
      drawCell(cell, (value - span[0]) / (span[1] - span[0]), ramp, health);
    });
  }
  const arrows = [];
  for (const [name, arrow] of Object.entries(data.arrows)) {
    // An analyser that has only a part of an array may know it by another name.
    const block = layout.arrays.length === 1 ? blocks[0] : blocks.find((block) => block.name === name);
    if (!block) continue;
    drawArrow(block.box, arrow);
    arrows.push(arrow);
  }
  const chosen = cells.find((cell) => cell.label === electrode);
  for (const [strokeStyle, weight] of chosen
    ? [
        [PAGE, 6],
        [TEXT, 3],
      ]
    : []) {
    Object.assign(chart.pen, { strokeStyle, lineWidth: weight * chart.thin });
    chart.pen.strokeRect(chosen.x, chosen.y, chosen.width, chosen.height);
  }
  const beside =
    blocks.length === 1 && blocks[0].box?.height > box.height / 2
      ? blocks[0].box
      : chart.box(0, 0, 0.6, 0, box);
  const bandName = data.row ? `, ${data.row}` : "";
  if (data.values) chart.colourBar(beside, ramp, span, label + (unit && ` (${unit})`) + bandName);
  setText(caption, describe(data, status, arrows, layout.arrays.length > 0));
}
