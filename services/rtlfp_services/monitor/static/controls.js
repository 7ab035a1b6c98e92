// The bar of controls, as far as it depends on what is in force.

import { send, tell } from "./commands.js";
import { element, setList, setText } from "./text.js";

const IDS = ["release", "exclude", "record", "stop", "note", "switch-name", "calibrations"];
const [release, exclude, record, stop, note, switches, files] = IDS.map((id) => document.getElementById(id));
const caution = document.querySelector('[data-command="caution"] input');
const ARMED_MS = 3000;
const DOUBLE_CLICK_MS = 400;

let [standing, electrode, armedAt] = [{}, null, -Infinity];

const isExcluded = () => Boolean(standing.excluded?.includes(electrode));
const option = ([value, text]) => Object.assign(element("option", text), { value });

export function showChosen(label) {
  electrode = label;
  setText(exclude, `${isExcluded() ? "Include" : "Exclude"} ${electrode ?? "channel"}`);
}

export function showControls(status) {
  const before = standing;
  standing = status.control ?? {};
  if (standing.caution !== before.caution) caution.value = standing.caution ?? 1;
  release.classList.toggle("main", Boolean(standing.held));
  record.dataset.command = standing.recording ? "rotate" : "record";
  setText(record.querySelector("button"), standing.recording ? "Next file" : "Record");
  stop.disabled = !standing.recording;
  const named = Object.keys(status.states).flatMap((topic) => topic.match(/^state\.(.+)/)?.[1] ?? []);
  setList(switches, [["", "main switch"], ...named.map((name) => [name, name])], option);
  switches.hidden = !named.length;
  setList(files, status.services.control?.calibrations ?? [], (name) => option([name, ""]));
  showChosen(electrode);
}

function arm(armed) {
  armedAt = armed ? performance.now() : -Infinity;
  stop.classList.toggle("armed", armed);
  setText(stop, armed ? "Really stop?" : "Stop");
}

// It asks by a second click: a dialog would halt the page, with an old state on it.
stop.onclick = () => {
  const waited = performance.now() - armedAt;
  if (waited < DOUBLE_CLICK_MS) return;
  arm(waited > ARMED_MS);
  if (waited <= ARMED_MS) send("stop");
  else setTimeout(() => performance.now() - armedAt >= ARMED_MS && arm(false), ARMED_MS + 10);
};
exclude.onclick = () => {
  if (electrode === null) tell("Choose an electrode first: click it in the array, or take it from the menu.", true);
  else send(isExcluded() ? "include" : "exclude", { channel: electrode });
};
caution.form.addEventListener("refused", () => (caution.value = standing.caution ?? 1));
for (const form of [record, note]) form.addEventListener("taken", () => form.reset());
