// A calibration in the session: its protocol, the cues, and the figures. A read-only page shows the cues too.

import { element, setData, setList, setShown, setText } from "./text.js";

const IDS = ["calibration", "cues", "protocol", "cue", "result", "choices", "accept", "cancel", "enlarge"];
const [section, cues, protocol, cue, result, choices, accept, cancel, enlarge] = IDS.map((id) =>
  document.getElementById(id),
);
const [form, step, progress] = ["form", ".legend", "progress"].map((part) => section.querySelector(part));
const opener = document.getElementById("calibrate");

let [calibration, settingUp, filled] = [{ phase: "idle" }, false, ""];

function chooseCues() {
  for (const label of form.querySelectorAll(".page, .task")) {
    label.hidden = label.querySelector("input").disabled = !label.classList.contains(cues.value);
  }
}

function setUp() {
  settingUp = true;
  if (filled === JSON.stringify(calibration.defaults)) return; // what was typed is kept
  filled = JSON.stringify(calibration.defaults);
  for (const input of form.querySelectorAll("input")) input.value = calibration.defaults[input.name] ?? "";
  cues.value = calibration.defaults.markers ? "task" : "page";
  chooseCues();
}

function describeStep({ phase, trial, trials }) {
  const steps = {
    rest: "Rest",
    movements: `Movement ${trial} of ${trials}`,
    fitting: "Fitting",
    ready: `Cross-validated. After Accept, the subject must rest while the switch warms up`,
    failed: "Failed",
  };
  return steps[phase] ?? "";
}

/** Null stands for a page that is out of touch, which must cue no movement. */
export function showCue(cued) {
  const { phase, markers } = calibration;
  const moving = Boolean(cued) && !markers && (phase === "rest" || phase === "movements");
  const waiting = phase === "fitting" ? "Done. Fitting…" : markers && phase === "movements" ? "Follow the task" : "Keep still";
  setText(cue, cued === null ? "Wait" : moving ? "Move now" : waiting);
  setData(cue, "cue", moving ? "move" : null);
}

export function showCalibration({ status }, unlocked) {
  if (status) calibration = status.services.control?.calibration ?? { phase: "idle" };
  const { phase, lines = [], warnings = [], reason } = calibration;
  const running = ["rest", "movements", "fitting"].includes(phase);
  settingUp &&= unlocked && !running;
  const ended = !settingUp && (phase === "ready" || phase === "failed");
  if (!running && document.fullscreenElement === protocol) document.exitFullscreen();
  setShown(section, settingUp || running || ended);
  setShown(form, settingUp);
  setShown(protocol, running);
  setShown(result, ended);
  setShown(choices, !settingUp);
  setShown(accept, unlocked && phase === "ready");
  setShown(cancel, unlocked);
  setShown(enlarge, running && !calibration.markers);
  setText(cancel, { ready: "Discard", failed: "Close" }[phase] ?? "Cancel");
  setText(step, settingUp ? "" : describeStep(calibration));
  if (!status) return;
  opener.disabled = running || !calibration.defaults;
  progress.value = phase === "fitting" ? 1 : (calibration.progress ?? 0);
  setList(result.querySelector("dl"), lines, ([name, text]) => {
    const row = element("div");
    row.append(element("dt", name), element("dd", text));
    return row;
  });
  setList(result.querySelector("ul"), [reason, ...warnings].filter(Boolean), (text) => element("li", text));
}

opener.onclick = setUp;
form.querySelector(".close").onclick = () => (settingUp = false);
cues.onchange = chooseCues;
enlarge.onclick = () => protocol.requestFullscreen();
