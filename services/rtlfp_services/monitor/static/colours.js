// No meaning rests on red against green. The hues follow Okabe and Ito, and the ramps rise in lightness.

const style = getComputedStyle(document.documentElement);
const named = (name) => style.getPropertyValue(`--${name}`).trim();

export const [PAGE, PANEL, LINE, TEXT, QUIET, WARNING, COMMAND] = [
  "page",
  "panel",
  "line",
  "text",
  "quiet",
  "warning",
  "command",
].map(named);
export const STATES = {
  rest: named("rest"),
  move: named("move"),
  unknown: named("unknown"),
  stale: named("alarm"),
};
export const SERIES = ["#56b4e9", "#f0a820", "#009e73", "#e49cc6", "#f0e442", "#ffffff"];
export const MEAN = SERIES[0];
export const CHOSEN = "#f0e442";

const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
const pack = (rgb) => new Uint32Array(Uint8Array.of(...rgb, 255).buffer)[0];

/** A colour as one pixel of an `ImageData`. */
export const pixel = (colour) => pack(channels(colour));

/** Colours for the shares from 0 to 1, evenly through the stops. */
class Ramp {
  #rgb;
  #pixels;

  constructor(...stops) {
    this.#rgb = Array.from({ length: 256 }, (_, level) => {
      const place = (level / 255) * (stops.length - 1);
      const first = Math.min(Math.floor(place), stops.length - 2);
      const [from, to] = [channels(stops[first]), channels(stops[first + 1])];
      return from.map((value, k) => Math.round(value + (to[k] - value) * (place - first)));
    });
    this.#pixels = this.#rgb.map(pack);
  }

  static #level = (share) => Math.max(0, Math.min(255, Math.round(255 * share)));

  pixel(share) {
    return this.#pixels[Ramp.#level(share)];
  }

  css(share) {
    return `rgb(${this.#rgb[Ramp.#level(share)]})`;
  }

  /** Black or white, whichever can be read on the share's colour. */
  ink(share) {
    const [red, green, blue] = this.#rgb[Ramp.#level(share)];
    return 0.3 * red + 0.59 * green + 0.11 * blue > 125 ? "#000" : "#fff";
  }
}

export const RISING = new Ramp("#3b1c63", "#3b528b", "#21918c", "#5ec962", "#fde725");
export const SIGNED = new Ramp("#1668b3", "#7db8e3", "#eef0f2", "#f3b25c", "#c2570a");
