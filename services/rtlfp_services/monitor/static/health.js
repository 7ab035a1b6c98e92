// The facts of the run, from its status.

import { bytes, clock, element, number, setList, setText } from "./text.js";

const [source, facts] = [document.getElementById("source"), document.querySelector(".facts")];
const standing = document.getElementById("standing");
const FAULTS = { nan: "missing", artefact: "with artefacts" };
const MAX_NAMED = 8;
const LONG_BACKLOG_S = 0.1;

const heading = (text) => ["heading", text];
const fact = (name, value, warning = false) => [warning ? "warning" : "", name, String(value)];
const fileName = (path) => path.split(/[\\/]/).findLast(Boolean) ?? path;
const milliseconds = (value) => `${number(value, 2)} ms`;
const listed = (labels) =>
  labels.slice(0, MAX_NAMED).join(", ") +
  (labels.length > MAX_NAMED ? ` and ${labels.length - MAX_NAMED} more` : "");

function timing({ latency, describe }) {
  const delayS = describe.state?.filter_delay_s;
  return [
    heading("Latency"),
    fact("To decide", milliseconds(latency.compute_ms)),
    fact("99th percentile", milliseconds(latency.compute_p99_ms)),
    fact("Backlog", milliseconds(Math.round(1000 * latency.backlog_s)), latency.backlog_s > LONG_BACKLOG_S),
    ...(delayS ? [fact("Filter delay", milliseconds(1000 * delayS))] : []),
  ];
}

function input(status) {
  const counts = {
    "Clock jumps": status.backward_jumps,
    Reconnections: status.reconnections,
    ...status.counters,
  };
  const having = (health) => status.labels.filter((_, index) => status.health[index] === health);
  const faults = [...new Set(status.health)].filter((health) => health !== "ok").sort();
  return [
    heading("Input"),
    fact("Gaps", status.gaps, status.gaps > 0),
    ...Object.entries(counts).flatMap(([name, count]) =>
      count ? [fact(name.replaceAll("_", " "), count, true)] : [],
    ),
    fact("Good channels", `${having("ok").length} of ${status.labels.length}`),
    ...faults.map((fault) =>
      fact(
        `${having(fault).length} ${FAULTS[fault] ?? fault}`,
        `ch. ${listed(having(fault))}`,
        fault !== "excluded",
      ),
    ),
  ];
}

function recording({ recorder }) {
  if (!recorder?.path && !recorder?.problem) return [heading("Recording"), fact("Not recording", "")];
  const troubled = Boolean(recorder.problem) || recorder.state === "down";
  return [
    heading("Recording"),
    fact("File", fileName(recorder.path ?? "–"), troubled),
    fact("Written", bytes(recorder.bytes ?? 0), troubled),
    fact("Free disk", recorder.free_bytes === null ? "–" : bytes(recorder.free_bytes), troubled),
  ];
}

function service([name, { state, restarts, problem }], skipped) {
  const details = [
    ...(problem ? ["problem"] : state === "running" ? [] : [state]),
    ...(skipped ? [`${skipped} skipped`] : []),
    ...(restarts ? [`${restarts} restart${restarts > 1 ? "s" : ""}`] : []),
  ];
  return fact(name, details.join(", ") || state, Boolean(problem) || state === "down" || restarts > 0);
}

function line([kind, name, value]) {
  if (kind === "heading") return element("h3", name);
  const paragraph = element("p", "", kind);
  paragraph.append(element("span", name), element("span", value));
  return paragraph;
}

/** What the operator's commands have left in force. */
function showStanding({ held, excluded, caution, calibration, recording }) {
  const chips = [
    held && ["HELD", "held"],
    excluded?.length && [`excluded ${listed(excluded)}`],
    caution && caution !== 1 && [`caution ${number(caution)}`],
    calibration && [calibration],
    recording && [`● ${fileName(recording)}`],
  ];
  setList(standing, chips.filter(Boolean), ([text, kind]) => Object.assign(element("li", text, kind), { title: text }));
}

export function showHealth(status) {
  showStanding(status.control ?? {});
  const decimated = status.rate === status.input_rate ? "" : `, analysed at ${number(status.rate, 5)} Hz`;
  const parts = [
    /^(sim|lsl|blackrock):/.test(status.source) ? status.source : fileName(status.source),
    `${status.labels.length} channel${status.labels.length > 1 ? "s" : ""} at ${number(status.input_rate, 6)} Hz${decimated}`,
    status.describe.state?.calibrated ? "calibrated" : "not calibrated",
    clock((status.sample + 1) / status.input_rate),
  ];
  setText(source, parts.join("  ·  "));
  const notes = status.notes.toReversed().map((note) => ["note", "", note]);
  const lines = [
    ...timing(status),
    ...input(status),
    ...recording(status.services),
    heading("Services"),
    ...Object.entries(status.services).map((entry) => service(entry, status.skipped[entry[0]])),
    ...(notes.length ? [heading("Notes"), ...notes] : []),
  ];
  setList(facts, lines, line);
}
