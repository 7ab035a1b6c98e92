// The control token, and the sending of commands. A button or a form names its command in `data-command`.

import { clock, setShown, setText } from "./text.js";

const [unlock, bar, answer, switches] = ["unlock", "controls", "answer", "switch-name"].map((id) =>
  document.getElementById(id),
);
const PATIENCE_MS = 10_000;
const ACKNOWLEDGED_MS = 15_000;
const OF_A_SWITCH = ["baseline", "caution", "load", "calibrate"];
const DONE = {
  hold: () => "Held",
  release: () => "Released",
  baseline: () => "A new baseline is taken",
  caution: ({ value }) => `Caution is ${value}`,
  exclude: ({ channel }) => `Channel ${channel} is excluded`,
  include: ({ channel }) => `Channel ${channel} is included`,
  note: () => "Noted",
  load: ({ name }) => `${name} is in use`,
  accept: ({ name }) => `${name} is in use`,
  record: ({ path }) => `Recording to ${path}`,
  rotate: ({ path }) => `Recording to ${path}`,
  stop: () => "The recording ends",
  calibrate: () => "The calibration begins",
  cancel: () => "The calibration is discarded",
};

let [seen, rate, newest, fading] = [0, NaN, 0, 0];
let [token, offered, asked] = ["", null, ""]; // the last that was right; one to try; that of the last request

/** The browser's storage belongs to this host and port alone, which a cookie does not. It may be turned off. */
function stored(right) {
  try {
    if (right) localStorage.setItem("control", right);
    return localStorage.getItem("control") ?? token;
  } catch {
    return token;
  }
}

function takeLink() {
  offered = location.hash.match(/^#control=([!-~]{1,512})$/)?.[1] ?? null;
  if (offered) history.replaceState(null, "", location.pathname);
}

export const controlToken = () => (asked = offered ?? token);

/** `controls` is missing where the run has none. Returns whether this page may command.
 * A wrong token replaces no other, so a link from elsewhere cannot take the controls away. */
export function showAccess({ controls, status }) {
  const unlocked = Boolean(controls?.unlocked);
  [seen, rate] = [controls?.clock ?? 0, status?.input_rate ?? rate];
  if (asked === offered) {
    if (unlocked) stored((token = offered));
    setText(unlock.querySelector(".refused"), unlocked ? "" : "That is not this session's token.");
    offered = null;
    if (!unlocked) return !bar.hidden;
  }
  if (controls && !unlocked) token = stored(); // another tab may have the right one by now
  setShown(bar, unlocked);
  setShown(unlock, Boolean(controls) && !unlocked);
  return unlocked;
}

/** A refusal stays. An acknowledgement goes, since a command from elsewhere may outdate it. */
export function tell(text, refused = false) {
  clearTimeout(fading);
  if (!refused) fading = setTimeout(() => setText(answer, ""), ACKNOWLEDGED_MS);
  setText(answer, text);
  answer.classList.toggle("refused", refused);
}

function acknowledgement(command, fields) {
  const { sample, later } = fields;
  const when = sample >= 0 && rate ? `: ${clock(sample / rate)}, sample ${sample}` : "";
  const rest = later?.length ? ` These settings wait for the next start: ${later.join(", ")}.` : "";
  return `✓ ${DONE[command](fields)}${when}.${rest}`;
}

/** Returns whether the service took the command. A failure is always shown, however late it comes. */
export async function send(command, fields = {}) {
  const mine = ++newest;
  const named = OF_A_SWITCH.includes(command) && switches.value ? { switch: switches.value } : {};
  tell(`Sending ${command}…`);
  try {
    const response = await fetch("command", {
      method: "POST",
      headers: { "Content-Type": "application/json", "Control-Token": token },
      body: JSON.stringify({ command, seen, arguments: { ...fields, ...named } }),
      referrerPolicy: "same-origin", // under no-referrer, some browsers hide the origin too
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const text = await response.text();
    if (!response.ok) tell(`✗ ${command}: ${text.trim().replace(`${command}: `, "")}`, true);
    else if (mine === newest) tell(acknowledgement(command, { ...fields, ...JSON.parse(text) }));
    return response.ok;
  } catch {
    tell(`✗ ${command}: the monitor did not answer. Look whether it took effect, or use rtlfp control.`, true);
    return false;
  }
}

/** An empty or disabled field is left to the service, unless the form's `data-unset` has a value for it. */
function argumentsOf(form) {
  const inputs = [...form.querySelectorAll("input[name]:enabled")].filter(({ value }) => value.trim());
  const read = ({ type, value }) => (type === "number" ? Number(value) : value.trim());
  const given = Object.fromEntries(inputs.map((input) => [input.name, read(input)]));
  return { ...JSON.parse(form.dataset.unset ?? "{}"), ...given };
}

for (const button of document.querySelectorAll("button[data-command]")) {
  button.onclick = () => send(button.dataset.command);
}
for (const form of document.querySelectorAll("form[data-command]")) {
  form.onsubmit = async (event) => {
    event.preventDefault();
    form.dispatchEvent(new Event((await send(form.dataset.command, argumentsOf(form))) ? "taken" : "refused"));
  };
}
unlock.onsubmit = (event) => {
  event.preventDefault();
  offered = unlock.elements.token.value.trim().replace(/^.*#control=/, "").slice(0, 512);
  unlock.reset();
};
window.onhashchange = takeLink;
token = stored();
takeLink();
