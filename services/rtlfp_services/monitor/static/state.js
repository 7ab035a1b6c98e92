// The state, and whatever must be seen from across the room.

import { element, setData, setList, setText } from "./text.js";

const [tile, word, reason, others, banner] = ["switch", "state", "reason", "switches", "problems"].map((id) =>
  document.getElementById(id),
);
const SILENT_S = 0.5; // without a decision, past which the whole page is greyed

let named = [];

function show({ state, p_move, reason: why }, problems, silent, withNumber = true) {
  if (withNumber || tile.dataset.state !== state) {
    setText(reason, why || (p_move === null ? "" : `p_move ${p_move.toFixed(2)}`));
  }
  setData(tile, "state", state);
  setText(word, state.toUpperCase());
  setList(others, named, ([name, state]) => {
    const chip = element("li", `${name} ${state.toUpperCase()}`);
    chip.dataset.state = state;
    return chip;
  });
  setList(banner, problems, (problem) => element("li", problem));
  document.body.classList.toggle("silent", silent);
  const title = `${state.toUpperCase()} · rtlfp`;
  if (document.title !== title) document.title = title;
}

/** A change of state is shown at once. `p_move` waits for a frame that paints something anyway.
 * `drawn` says whether the panels are of the frame's run. */
export function showState(frame, drawn) {
  const { state: main, ...rest } = frame.switches;
  named = Object.entries(rest).map(([topic, { state }]) => [topic.replace("state.", ""), state]);
  const silent = !drawn || (main.state === "stale" && (frame.silent_s ?? Infinity) > SILENT_S);
  show(
    main,
    frame.problems,
    silent,
    (main.state !== "rest" && main.state !== "move") || "traces" in frame.panels,
  );
}

/** Nothing on the page can be trusted. */
export function showLost(why) {
  named = named.map(([name]) => [name, "stale"]);
  const problems = [...banner.children]
    .map((item) => item.textContent)
    .filter((text) => !text.startsWith("service:"));
  show({ state: "stale", p_move: null, reason: why }, problems, true);
}
