// Drawing on a canvas: axes, lines and images. Lengths are device pixels, and `em` is the height of a text.

import { LINE, PANEL, QUIET } from "./colours.js";
import { clock, number, setData } from "./text.js";

const FONT = getComputedStyle(document.documentElement).fontFamily;

/** The least of 1, 2 and 5 times a power of ten that reaches `size`. */
export function roundUp(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * ([1, 2, 5].find((factor) => factor * power >= size * 0.999) ?? 10);
}

function ticks([low, high], most) {
  const step = roundUp((high - low) / Math.max(most, 1));
  const first = Math.ceil(low / step - 1e-6);
  const count = Math.floor(high / step + 1e-6) - first + 1;
  return Array.from({ length: count > 0 ? count : 0 }, (_, index) => (first + index) * step);
}

/** The span of the finite values, without the share `trim` at each end. Null if there are none. */
export function extent(arrays, trim = 0) {
  const found = [];
  for (const values of arrays.filter(Boolean)) {
    const stride = trim ? 1 + 2 * Math.floor(values.length / 2000) : 1;
    for (let at = 0; at < values.length; at += stride)
      if (Number.isFinite(values[at])) found.push(values[at]);
  }
  if (!found.length) return null;
  if (!trim) return [found.reduce((a, b) => Math.min(a, b)), found.reduce((a, b) => Math.max(a, b))];
  const sorted = Float32Array.from(found).sort();
  const cut = Math.floor(trim * sorted.length);
  return [sorted[cut], sorted[sorted.length - 1 - cut]];
}

/** Round limits that widen at once, and narrow only after the data has needed less for a while. */
export class Limits {
  #seen = [];
  #memoryMs;
  #subject;

  constructor(memoryS = 10) {
    this.#memoryMs = 1000 * memoryS;
  }

  /** `zero` is "from" for limits that start at 0, or "around". A new `subject` starts afresh. */
  fit(span, { zero, subject } = {}) {
    const now = performance.now();
    this.#seen = subject === this.#subject ? this.#seen.filter(({ at }) => now - at < this.#memoryMs) : [];
    this.#subject = subject;
    if (span) this.#seen.push({ at: now, span });
    let [low, high] = extent(this.#seen.map((seen) => seen.span)) ?? [0, 1];
    if (zero === "from") low = 0;
    if (zero === "around") [low, high] = [-Math.max(-low, high), Math.max(-low, high)];
    const step = roundUp((high - low || Math.abs(high) || 1) / 8);
    [low, high] = [step * Math.floor(low / step), step * Math.ceil(high / step)];
    return high > low ? [low, high] : [zero === "from" ? 0 : low - step, high + step];
  }
}

export class Chart {
  constructor(selector) {
    this.canvas = document.querySelector(`${selector} canvas`);
    this.pen = this.canvas.getContext("2d", { alpha: false });
    this.begin();
    new ResizeObserver(() => this.#measure()).observe(this.canvas.parentNode);
  }

  #measure() {
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const { clientWidth, clientHeight } = this.canvas.parentNode;
    const [width, height] = [clientWidth, clientHeight].map((side) =>
      Math.max(1, Math.floor(side * devicePixelRatio)),
    );
    this.size = { width, height, em: Math.round(0.85 * rem * devicePixelRatio) };
  }

  /** Clear the canvas for a panel's data, and mark it if that is stale. */
  begin(data) {
    if (!this.size) this.#measure();
    const { width, height, em } = Object.assign(this, this.size);
    if (this.canvas.width !== width || this.canvas.height !== height) {
      Object.assign(this.canvas, { width, height });
      this.canvas.style.width = `${width / devicePixelRatio}px`; // whole pixels, so that nothing is resampled
    }
    Object.assign(this.pen, { font: `${em}px ${FONT}`, textBaseline: "middle", lineJoin: "bevel" });
    this.thin = Math.max(1, Math.round(em / 13));
    this.fill({ x: 0, y: 0, width, height }, PANEL);
    setData(this.canvas.parentNode, "stale", data?.stale_s ? `${Math.round(data.stale_s)} s old` : null);
  }

  /** Say why there is nothing to draw. */
  absent(text) {
    this.begin();
    const lines = [""];
    for (const word of text.split(" ")) {
      if (this.pen.measureText(`${lines.at(-1)} ${word}`).width > this.width - this.em) lines.push("");
      lines[lines.length - 1] += ` ${word}`;
    }
    const top = this.height / 2 - 0.65 * this.em * (lines.length - 1);
    lines.forEach((line, index) => this.text(line, this.width / 2, top + 1.3 * this.em * index));
  }

  /** The rectangle that is left within margins, which are in em. */
  box(top, right, bottom, left, within = { x: 0, y: 0, width: this.width, height: this.height }) {
    const [x, y] = [within.x + left * this.em, within.y + top * this.em].map(Math.round);
    const width = Math.max(1, Math.round(within.width - (left + right) * this.em));
    return { x, y, width, height: Math.max(1, Math.round(within.height - (top + bottom) * this.em)) };
  }

  fill({ x, y, width, height }, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(Math.round(x), Math.round(y), Math.ceil(width), Math.ceil(height));
  }

  /** A text wider than `most` loses its middle, since labels tend to differ at their ends. `prose` loses its end. */
  text(text, x, y, { align = "center", colour = QUIET, most, size = 1, prose = false } = {}) {
    if (size !== 1) this.pen.font = `${size * this.em}px ${FONT}`;
    const whole = most ? [...text] : [];
    for (
      let kept = Math.min(whole.length - 1, 40);
      kept > 0 && this.pen.measureText(text).width > most;
      kept--
    ) {
      const head = prose ? kept : kept >> 1;
      text = [...whole.slice(0, head), "…", ...whole.slice(whole.length + head - kept)].join("");
    }
    Object.assign(this.pen, { fillStyle: colour, textAlign: align });
    this.pen.fillText(text, Math.round(x), Math.round(y));
    if (size !== 1) this.pen.font = `${this.em}px ${FONT}`;
  }

  upright(text, x, y, most) {
    this.pen.setTransform(0, -1, 1, 0, Math.round(x), Math.round(y));
    this.text(text, 0, 0, { most });
    this.pen.resetTransform();
  }

  /** The width that the longest label needs, in em, up to `most`. */
  room(labels, most) {
    return Math.min(
      most,
      Math.max(0, ...labels.map((label) => this.pen.measureText(label).width)) / this.em + 0.1,
    );
  }

  /** Draw the axes that have a label, and return the box with `toX` and `toY`. An empty label gives ticks only. */
  axes(box, xSpan, ySpan, { xLabel, yLabel, grid = true } = {}) {
    const { x, y, width, height } = box;
    const { em, thin } = this;
    const toX = (value) => x + (width * (value - xSpan[0])) / (xSpan[1] - xSpan[0]);
    const toY = (value) => y + height - (height * (value - ySpan[0])) / (ySpan[1] - ySpan[0]);
    for (const tick of xLabel === undefined ? [] : ticks(xSpan, width / (3.4 * em))) {
      this.fill({ x: toX(tick), y: y + height, width: thin, height: 0.3 * em }, QUIET);
      this.text(number(tick, 5), toX(tick), y + height + em);
    }
    const yTicks = yLabel === undefined ? [] : ticks(ySpan, Math.max(3, Math.min(6, height / (1.7 * em))));
    for (const tick of yTicks) {
      if (grid) this.fill({ x, y: toY(tick), width, height: thin }, LINE);
      this.text(number(tick, 5), x - 0.4 * em, toY(tick), { align: "right" });
    }
    if (xLabel) this.text(xLabel, x + width / 2, y + height + 2.1 * em);
    if (yLabel)
      this.upright(yLabel, Math.max(0.6 * em, x - (grid ? 3.6 : 2.9) * em), y + height / 2, height + 2 * em);
    return { ...box, toX, toY };
  }

  /** Axes over a panel's span of time, which ends at 0. A paused panel is labelled with the run's clock. */
  timeAxes(box, { span_s, end_s }, paused, ySpan, { xLabel, yLabel }) {
    const axes = this.axes(box, [-span_s, 0], ySpan, { xLabel: paused ? undefined : xLabel, yLabel });
    if (!paused || xLabel === undefined) return axes;
    const [y, most] = [box.y + box.height, Math.min(span_s, box.width / (5.5 * this.em))];
    for (const tick of ticks([end_s - span_s, end_s], most).filter((tick) => tick >= 0)) {
      const x = axes.toX(tick - end_s);
      this.fill({ x, y, width: this.thin, height: 0.3 * this.em }, QUIET);
      this.text(clock(tick), Math.min(x, this.width - 2 * this.em), y + this.em);
    }
    return axes;
  }

  /** A line that breaks at NaN, and where two neighbours lie further apart than `gap`. */
  line(axes, xs, ys, colour, gap = Infinity) {
    const { pen } = this;
    pen.beginPath();
    let last = -Infinity;
    for (let at = 0; at < ys.length; at++) {
      const y = Math.max(axes.y, Math.min(axes.y + axes.height, axes.toY(ys[at])));
      const x = axes.toX(xs[at]);
      if (last === -Infinity || xs[at] - last > gap) pen.moveTo(x - 2 * this.thin, y); // so that a lone point shows
      pen.lineTo(x, y); // the canvas ignores a point with NaN
      last = Number.isNaN(y) ? -Infinity : xs[at];
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: this.thin });
    pen.stroke();
  }

  /** Stretch `columns` by `rows` pixels over a box. `paint` fills them in, row by row from the top. */
  image(box, columns, rows, paint) {
    if (this.sheet?.width !== columns || this.sheet.height !== rows) {
      this.sheet = new ImageData(columns, rows);
      this.scratch = new OffscreenCanvas(columns, rows).getContext("2d");
    }
    paint(new Uint32Array(this.sheet.data.buffer));
    if (columns === box.width && rows === box.height) return this.pen.putImageData(this.sheet, box.x, box.y);
    this.scratch.putImageData(this.sheet, 0, 0);
    this.pen.imageSmoothingEnabled = columns > box.width;
    this.pen.drawImage(this.scratch.canvas, box.x, box.y, box.width, box.height);
  }

  /** A colour bar to the right of `box`. It needs 4.6 em. */
  colourBar(box, ramp, span, label) {
    const { em, pen } = this;
    const bar = { ...box, x: box.x + box.width + 0.6 * em, width: 0.6 * em };
    const gradient = pen.createLinearGradient(0, bar.y + bar.height, 0, bar.y);
    for (let stop = 0; stop <= 1; stop += 0.25) gradient.addColorStop(stop, ramp.css(stop));
    this.fill(bar, gradient);
    const { toY } = this.axes(bar, [0, 1], span);
    const values = ticks(span, Math.max(2, Math.min(6, bar.height / (2.2 * em))));
    const power = Math.floor(Math.log10(Math.max(-span[0], span[1])));
    const scale = power > 3 || power < -2 ? 10 ** power : 1; // keeps the numbers short
    const texts = values.map((value) => number(value / scale, 5));
    values.forEach((value, index) =>
      this.text(texts[index], bar.x + 0.9 * em, toY(value), { align: "left" }),
    );
    const title = scale === 1 ? label : `${label} × ${number(scale)}`;
    this.upright(title, bar.x + (1.6 + this.room(texts, 2.8)) * em, bar.y + bar.height / 2, bar.height + em);
  }
}

/** The largest box of the given shape in the middle of `box`. */
export function fitted(box, width = 1, height = 1) {
  const scale = Math.min(box.width / width, box.height / height);
  const [x, y] = [box.x + (box.width - scale * width) / 2, box.y + (box.height - scale * height) / 2];
  return {
    x: Math.round(x),
    y: Math.round(y),
    width: Math.ceil(scale * width),
    height: Math.ceil(scale * height),
  };
}

/** Why a topic has nothing to show. */
export function absence(status, topic, waiting = "Waiting for data") {
  if (!status.topics.includes(topic)) return `This run does not publish ${topic}`;
  const state = status.services[topic]?.state ?? "running";
  if (state === "left out") return `The ${topic} analysis does not suit this stream`;
  return state === "running" ? waiting : `The ${topic} analyser is ${state}`;
}
