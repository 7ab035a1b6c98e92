"""Score a switch on a recording."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from rtlfp.calibration.scoring import Score
from rtlfp.calibration.sessions import Movements, Session, load_session
from rtlfp.calibration.survey import common_warnings
from rtlfp.files.recording import Recording
from rtlfp.model.labelled import Labelled, LabelledResult, labelled
from rtlfp.model.signal import STATE_NAMES
from rtlfp.settings import Settings
from rtlfp.settings.switch import SwitchSettings
from rtlfp.switch import Switch, Trace
from rtlfp.switch.switch import decide_again
from rtlfp.terminal import aligned, printable

CAUTIONS = tuple(round(2 ** (halves / 2), 3) for halves in range(-6, 5))


@dataclass(frozen=True, repr=False)
class Evaluation(LabelledResult):
    """How one switch did on one session."""

    session: Session
    settings: SwitchSettings
    trace: Trace
    score: Score
    curve: dict[float, Score]  # by caution
    notes: tuple[str, ...]

    @property
    def times_s(self) -> np.ndarray:
        """Of the decisions, from the first sample."""
        return self.session.times_s(self.session.info.hop)

    @property
    def state(self) -> np.ndarray:
        """Each decision: "rest", "move" or "unknown"."""
        return np.array(STATE_NAMES)[self.trace.states]

    @property
    def p_move(self) -> np.ndarray:
        return self.trace.p_move

    def _labelled(self) -> dict[str, Labelled]:
        return {
            "time": Labelled(self.times_s, ("time",), "s"),
            "state": Labelled(self.state, ("time",), ""),
            "p_move": Labelled(self.p_move, ("time",), ""),
        } | {f"score_{name}": one for name, one in labelled(self.score).items()}

    def lines(self) -> list[str]:
        return [printable(self.session.name), *aligned(self.score.lines())]

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"Note: {text}" for text in self.notes)])


def evaluate(session: Session, settings: SwitchSettings, sweep: bool = True) -> Evaluation:
    """Run the switch over a session as it is set and, for a `sweep`, again at other cautions."""

    switch = Switch(settings, session.info)
    trace, curve = switch.run(session.signal), {}
    score = session.score(trace.states, trace.p_move, settings.warm_up_s)
    for caution in sorted({*CAUTIONS, settings.caution}) if sweep else ():
        other = decide_again(switch.observations, replace(settings, caution=caution), session.info)
        curve[caution] = session.score(other.states, other.p_move, settings.warm_up_s)
    return Evaluation(session, settings, trace, score, curve, switch.notes)


def evaluate_recording(
    recording: Recording, settings: Settings, movements: Movements, switch: str | None, sweep: bool
) -> Evaluation:
    """As `evaluate`, with all that was assumed on the way among its notes."""
    table = settings.switch_named(switch)
    session, notes = load_session(recording, settings, movements)
    notes += () if len(movements.spans_s) else ("Without --move, the whole recording is taken as rest.",)
    evaluation = evaluate(session, table, sweep)
    notes = (*movements.notes, *notes, *evaluation.notes, *common_warnings([session]))
    return dataclasses.replace(evaluation, notes=notes)
