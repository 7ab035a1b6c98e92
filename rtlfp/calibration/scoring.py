"""How well a run of decisions matches the known movements."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtlfp.model.labelled import Labelled, LabelledResult
from rtlfp.model.signal import MOVE, UNKNOWN

EARLY_S, LATE_S = 0.5, 1.5  # a switch this close to a movement's onset catches it
SETTLE_S = 1.0  # left out of the accuracy after each onset and end, but at most half of what follows
_UNITS = {"accuracy": "", "caught": "", "delay_s": "s", "false_per_min": "1/min"}
_UNITS |= dict.fromkeys(("rest_held", "move_held", "unknown", "brier"), "")


def paint(spans_s: Iterable[Iterable[float]], times_s: np.ndarray) -> np.ndarray:
    """Whether each of the rising times lies in one of the spans."""
    inside = np.zeros(len(times_s), bool)
    for span in spans_s:
        first, last = np.searchsorted(times_s, list(span))
        inside[first:last] = True
    return inside


def settled(movements_s: np.ndarray, times_s: np.ndarray, after_onset_s: float = SETTLE_S) -> np.ndarray:
    """Whether each time is clear of the transitions, in which the brain's state is not known."""
    edges_s = movements_s.ravel()
    longest_s = np.tile([after_onset_s, SETTLE_S], len(movements_s))
    lengths_s = np.minimum(longest_s, np.diff(edges_s, append=np.inf) / 2)
    return ~paint(zip(edges_s, edges_s + lengths_s, strict=True), times_s)


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


@dataclass(frozen=True)
class Score(LabelledResult):
    """The outcome of one or more runs. A figure that they cannot give is NaN."""

    onsets_s: np.ndarray  # of the movements
    delays_s: np.ndarray  # NaN for one that was missed
    false_s: np.ndarray  # the times of switches to `move` at rest
    exposed_s: float  # the time at rest in which those could happen
    truth: np.ndarray  # for each settled decision: whether it lies in a movement,
    states: np.ndarray  # the state,
    p_move: np.ndarray  # and the chance that the switch gave

    @property
    def move_held(self) -> float:
        """The share of the time in movements that is in `move`."""
        return _ratio(np.sum(self.states[self.truth] == MOVE), np.sum(self.truth))

    @property
    def rest_held(self) -> float:
        """The share of the time at rest that is not in `move`."""
        return _ratio(np.sum(self.states[~self.truth] != MOVE), np.sum(~self.truth))

    @property
    def accuracy(self) -> float:
        """The mean of both shares, so that a constant state gets 0.5."""
        return (self.move_held + self.rest_held) / 2

    @property
    def caught(self) -> float:
        return _ratio(np.sum(np.isfinite(self.delays_s)), len(self.delays_s))

    @property
    def delay_s(self) -> float:
        """The median over the movements that were caught."""
        return float(np.nanmedian(self.delays_s)) if self.caught > 0 else math.nan

    @property
    def false_per_min(self) -> float:
        return _ratio(len(self.false_s), self.exposed_s / 60)

    @property
    def unknown(self) -> float:
        return _ratio(np.sum(self.states == UNKNOWN), len(self.states))

    @property
    def brier(self) -> float:
        """The mean squared error of `p_move`; always saying 0.5 gives 0.25."""
        return _ratio(np.nansum((self.p_move - self.truth) ** 2), np.sum(np.isfinite(self.p_move)))

    def figures(self) -> dict[str, float]:
        """The main figures, under the names that tables and JSON use."""
        return {name: getattr(self, name) for name in _UNITS}

    def _labelled(self) -> dict[str, Labelled]:
        return {
            name: Labelled(np.array(value), (), _UNITS[name]) for name, value in self.figures().items()
        } | {
            "onsets_s": Labelled(self.onsets_s, ("movement",), "s"),
            "delays_s": Labelled(self.delays_s, ("movement",), "s"),
            "false_s": Labelled(self.false_s, ("false_switch",), "s"),
        }

    @classmethod
    def join(cls, scores: Iterable["Score"]) -> "Score":
        scores = list(scores)
        arrays = {
            name: np.concatenate([getattr(one, name) for one in scores])
            for name in ("onsets_s", "delays_s", "false_s", "truth", "states", "p_move")
        }
        return cls(**arrays, exposed_s=sum(one.exposed_s for one in scores))

    def lines(self) -> list[tuple[str, str]]:
        """The figures that are known, as names and texts for a person."""
        caught = f"{np.sum(np.isfinite(self.delays_s))} of {len(self.delays_s)}"
        false = f"{len(self.false_s)} in {self.exposed_s:.0f} s of rest"
        rows = [
            ("accuracy", self.accuracy, "{:.3f}"),
            ("movements caught", self.caught, f"{{:.3f}} ({caught})"),
            ("median delay", self.delay_s, "{:.2f} s"),
            ("false switches a minute", self.false_per_min, f"{{:.1f}} ({false})"),
            ("rest kept out of move", self.rest_held, "{:.3f}"),
            ("movement kept in move", self.move_held, "{:.3f}"),
            ("unknown", self.unknown, "{:.3f}"),
            ("Brier score of p_move", self.brier, "{:.3f}"),
        ]
        return [(name, form.format(value)) for name, value, form in rows if math.isfinite(value)]


def score(
    times_s: np.ndarray,
    states: np.ndarray,
    p_move: np.ndarray,
    movements_s: np.ndarray,
    start_s: float = 0.0,
    early_s: float = EARLY_S,
    bad: np.ndarray | None = None,
) -> Score:
    """Score evenly spaced decisions from `start_s` on, against movements as rows of onset and end.

    The `bad` ones are neither rest nor movement. A movement that they cover whole is left out, and a `move`
    that begins among them catches the movement that it reaches into.
    """
    bad = np.zeros(len(times_s), bool) if bad is None else bad
    moves, scored = states == MOVE, times_s >= start_s
    switched = np.diff(moves, prepend=False) & moves & scored
    switches_s = np.append(times_s[switched], np.inf)
    usable = np.diff(np.append(0, np.cumsum(~bad))[np.searchsorted(times_s, movements_s)])[:, 0] > 0
    onsets_s = movements_s[usable & (movements_s[:, 0] >= start_s), 0]
    delays_s = switches_s[np.searchsorted(switches_s, onsets_s - early_s)] - onsets_s
    began = np.maximum.accumulate(np.where(switched, np.arange(len(moves)), 0))
    delays_s[(moves & bad[began])[np.searchsorted(times_s, onsets_s)] & ~(delays_s < 0)] = 0.0
    exposed = scored & ~bad & ~paint(movements_s - [early_s, 0], times_s)
    step_s = (times_s[-1] - times_s[0]) / max(len(times_s) - 1, 1)
    counted = scored & ~bad & settled(movements_s, times_s)
    return Score(
        onsets_s,
        np.where(delays_s < LATE_S, delays_s, np.nan),
        times_s[switched & exposed],
        float(exposed.sum() * step_s),
        paint(movements_s, times_s)[counted],
        states[counted],
        p_move[counted],
    )
