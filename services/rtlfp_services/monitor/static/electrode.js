// One electrode's signal, spectrum and recurrence plot. With none chosen, the spectrum of all.

import { Chart, Limits, absence, extent, fitted } from "./chart.js";
import { CHOSEN, MEAN, PAGE, QUIET, TEXT, WARNING, pixel } from "./colours.js";
import { number, setData, setLegend, setText } from "./text.js";

const section = document.getElementById("detail");
const [signal, spectrum, plot] = ["#signal", "#spectrum", "#plot"].map((selector) => new Chart(selector));
const [signalLimits, powerLimits] = [new Limits(), new Limits()];
const MAX_HZ = 100;

let plotted = null; // what the recurrence plot on the canvas is of

export function showElectrode({ status, electrode }) {
  const index = status.labels.indexOf(electrode);
  const about = [status.groups[index], status.health[index] === "ok" ? "" : status.health[index]].filter(
    Boolean,
  );
  section.classList.toggle("chosen", index >= 0);
  setText(
    section.querySelector(".title"),
    index < 0 ? "Spectrum" : [`Electrode ${electrode}`, ...about].join(" · "),
  );
  const entries =
    index < 0
      ? [["mean of channels", MEAN], ["Click an electrode for its own"]]
      : [
          [electrode, CHOSEN],
          ["mean", MEAN],
        ];
  setLegend(section.querySelector(".legend"), entries);
}

export function drawSignal(data, { status, electrode }) {
  if (!data) return signal.absent(absence(status, "signal"));
  signal.begin(data);
  const { samples, span_s } = data;
  const reach = signalLimits.fit(extent([samples]), { zero: "around", subject: electrode });
  const axes = signal.axes(signal.box(0.5, 0.6, 2.7, 4.3), [-span_s, 0], reach, {
    xLabel: "Time (s)",
    yLabel: "µV",
  });
  signal.line(
    axes,
    samples.map((_, at) => span_s * ((at + 1) / samples.length - 1)),
    samples,
    CHOSEN,
  );
}

export function drawSpectrum(data, { status, electrode }) {
  if (!data) return spectrum.absent(absence(status, "spectrum"));
  spectrum.begin(data);
  const count = Math.max(2, data.frequencies_hz.findLastIndex((frequency) => frequency <= MAX_HZ) + 1);
  const curves = [data.frequencies_hz, data.mean_db, data.chosen_db, data.without_common_db];
  const [frequencies, mean, chosen, without] = curves.map((all) => all?.subarray(0, count));
  const span = powerLimits.fit(extent([mean, chosen, without]), { subject: electrode });
  const labels = { xLabel: "Frequency (Hz)", yLabel: "dB re 1 µV²/Hz" };
  const axes = spectrum.axes(spectrum.box(1.4, 1, 2.7, 4.3), [0, frequencies.at(-1)], span, labels);
  if (data.peak_hz !== null) {
    const x = axes.toX(data.peak_hz);
    spectrum.fill({ ...axes, x, width: spectrum.thin }, `${QUIET}90`);
    spectrum.text(`peak ${number(data.peak_hz)} Hz`, x, 0.7 * spectrum.em, { colour: without ? WARNING : TEXT });
  }
  if (without) {
    spectrum.line(axes, frequencies.subarray(0, without.length), without, WARNING);
    const [x, y] = [axes.x + 0.65 * axes.width, axes.y + 0.7 * spectrum.em];
    spectrum.text("without the common component", x, y, { colour: WARNING, most: 0.7 * axes.width });
  }
  spectrum.line(axes, frequencies, mean, MEAN);
  if (chosen) spectrum.line(axes, frequencies, chosen, CHOSEN);
}

export function drawPlot(data, { status, electrode, band }) {
  const subject = `${electrode} ${band}`;
  if (data?.pending && plotted === subject) return;
  plotted = data?.matrix ? subject : null;
  setData(plot.canvas, "drawn", plotted && data.band);
  if (!plotted)
    return plot.absent(data ? (data.absent ?? "Preparing the recurrence plot") : absence(status, "signal"));
  plot.begin(data);
  const [side] = data.matrix.shape;
  const box = fitted(plot.box(1.4, 0.6, 2.7, 3.4));
  const span = [0, 1000 * data.span_s];
  const colours = [pixel(PAGE), pixel(CHOSEN)];
  plot.image(box, side, side, (pixels) => {
    for (let y = 0; y < side; y++) {
      for (let x = 0; x < side; x++) pixels[(side - 1 - y) * side + x] = colours[data.matrix[y * side + x]];
    }
  });
  plot.axes(box, span, span, { xLabel: "Time (ms)", yLabel: "Time (ms)", grid: false });
  plot.text(`Recurrence, ${data.band}`, box.x + box.width / 2, box.y - 0.7 * plot.em, {
    colour: TEXT,
    most: plot.width,
  });
}
