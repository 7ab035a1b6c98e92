// Text on the page. Whatever comes from the service goes through `textContent`, and never through markup.

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Leave an unchanged text alone, so that the browser has nothing to paint. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setData(node, name, value) {
  if (value === null) delete node.dataset[name];
  else if (node.dataset[name] !== value) node.dataset[name] = value;
}

export function setShown(node, shown) {
  if (node.hidden === shown) node.hidden = !shown;
}

const shown = new WeakMap();

/** Make a child of each item, unless the node shows the same items already. */
export function setList(node, items, make) {
  const key = JSON.stringify(items);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  node.replaceChildren(...items.map(make));
}

/** `entries` are [text, colour], where the colour may be left out. */
export function setLegend(node, entries) {
  setList(node, entries, ([text, colour]) => {
    const entry = element("span", text);
    if (colour) entry.prepend(element("i"));
    if (colour) entry.firstChild.style.background = colour;
    return entry;
  });
}

/** A value to a few significant digits, with a true minus sign. */
export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const extreme = rounded !== 0 && (Math.abs(rounded) >= 1e5 || Math.abs(rounded) < 1e-3);
  return (extreme ? rounded.toExponential().replace("+", "") : String(rounded)).replaceAll("-", "−");
}

/** Labels without the start that they share, if they are long: ECOG_RIGHT_3 becomes …3. */
export function brief(labels) {
  let shared = labels.length > 1 ? (labels[0].match(/^.*[^0-9]/su)?.[0] ?? "") : "";
  while (shared && !labels.every((label) => label.startsWith(shared) && label !== shared))
    shared = shared.slice(0, -1);
  return shared.length > 3 ? labels.map((label) => `…${label.slice(shared.length)}`) : labels;
}

export function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(count, 1)) / 3));
  return `${number(count / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function clock(seconds) {
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}
