"""Choose the operating point that keeps to a budget of false switches, on rest unseen by the filters."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from msgspec.structs import replace

from rtlfp.calibration.examples import Examples
from rtlfp.calibration.scoring import Score
from rtlfp.calibration.sessions import Session
from rtlfp.settings.switch import Model, SwitchSettings
from rtlfp.switch import Switch, filters, gain
from rtlfp.switch.detector import GOOD, OBSERVATION
from rtlfp.switch.parameters import PARAMETERS
from rtlfp.switch.switch import decide_again

FALSE_PER_MIN = 1.0
OTHER_BUDGETS_PER_MIN = (0.5, 1.0, 2.0, 6.0)  # that are shown beside the chosen one
FALSE_MOVE_S = 4.0  # how long each false switch of the budget may keep the gate open
MAX_OPEN = 0.4  # of the rest, whatever the budget
STEP = 0.05  # from one boundary to the next, in standard deviations
FEW_SWITCHES = 10
APART = 2.5  # the depth, in standard deviations, from which the states lie apart
PACE_STEP, PACE_STEPS = 0.85, 8  # the factor from one pace to the next, and how many are tried
HELD = 0.95  # where every movement is caught and this share held, the budget is not needed, and then
SPARE_SHARE, SPARE_CAUTION = 0.25, 0.5  # only this share of it may be spent, even at this caution
QUICK_S = 0.2  # a median delay within this is not given up for that
SLOW_PACE, SLOW_BOUNDARY = 0.7, 0.02  # another start where they overlap: its pace, and its share of the depth
PRE_ROLL_S = 1.0  # for the filters, before a fold


def observe_unseen(
    settings: SwitchSettings, models: Sequence[Model], examples: Examples, sessions: Sequence[Session]
) -> list[np.ndarray]:
    """Each session's observations, every piece through the filters that were fitted without its fold."""
    stride = filters.stride(sessions[0].info)
    observed = [
        np.zeros(len(one.signal) // one.info.hop * one.info.hop // stride, OBSERVATION) for one in sessions
    ]
    for rows in examples.pieces:
        session, whole = sessions[examples.session[rows.start]], observed[examples.session[rows.start]]
        hop, steps = session.info.hop, session.info.hop // stride
        first = round(examples.time_s[rows.start] / examples.step_s) - 1
        lead = max(first - round(PRE_ROLL_S / examples.step_s), 0) // steps
        last = -(-(first + rows.stop - rows.start) // steps)
        switch = Switch(replace(settings, model=models[examples.fold[rows.start]]), session.info)
        switch.run(session.signal.part(lead * hop, last * hop))
        part = switch.observations[first - lead * steps :]
        whole[first : first + len(part)] = part
    return observed


def over_background(observed: Sequence[np.ndarray], examples: Examples) -> float:
    """The mean log power at rest, less the mean of the usual levels of the low and the high band."""
    rest = []
    for index, observations in enumerate(observed):
        good = observations["reason"] == GOOD
        resting = examples.rest[examples.session == index][: len(good)] & good
        if resting.any():
            powers, keep = observations["powers"][good], 1 - examples.step_s / PARAMETERS.trend_s
            trends = scipy.signal.lfilter([1 - keep], [1, -keep], powers, axis=0, zi=keep * powers[:1])[0]
            usual = np.mean([gain.usual_level(trends[:, band]) for band in (gain.LOW, gain.HIGH)])
            rest.append(observations["powers"][resting, gain.POWER] - usual)
    return round(float(np.concatenate(rest).mean()), 3)


@dataclass(frozen=True)
class Point:
    """One operating point, and how it does."""

    model: Model
    score: Score

    @property
    def misses_nothing(self) -> bool:
        return self.score.caught == 1 and self.score.move_held > HELD

    def keeps(self, false_per_min: float) -> bool:
        """Whether both the false switches and the time in false `move` are within a budget."""
        open_share, most_open = 1 - self.score.rest_held, min(false_per_min * FALSE_MOVE_S / 60, MAX_OPEN)
        return not self.score.false_per_min > false_per_min and not open_share > most_open


class _Path:
    """Ever safer operating points, from a model's own on. Each is tried when first needed."""

    def __init__(
        self, settings: SwitchSettings, observed: Sequence[np.ndarray], sessions: Sequence[Session]
    ) -> None:
        self.settings, self._runs = settings, list(zip(observed, sessions, strict=True))
        self._points: dict[int, Point] = {}

    def score(self, settings: SwitchSettings) -> Score:
        """Of a switch with the same features."""
        return Score.join(
            session.score(*decide_again(observations, settings, session.info)[:2], settings.warm_up_s)
            for observations, session in self._runs
        )

    def _model(self, index: int) -> Model:
        """Where the states lie apart, gathering evidence for longer comes before a higher boundary.

        That keeps the boundary low enough for a day on which the attenuation is shallower.
        """
        model = self.settings.model or Model()
        slowed = min(index, PACE_STEPS if model.depth > APART * model.spread else 0)
        boundary = min(model.decision_boundary + STEP * model.spread * (index - slowed), 100)
        return replace(model, pace=round(model.pace * PACE_STEP**slowed, 3), boundary=round(boundary, 3))

    def _point(self, index: int) -> Point:
        if index not in self._points:
            model = self._model(index)
            self._points[index] = Point(model, self.score(replace(self.settings, model=model, caution=1.0)))
        return self._points[index]

    def _keeps(self, index: int, false_per_min: float) -> bool:
        """A small count may dip by chance, so there the next point must keep the budget too."""
        few = false_per_min * self._point(index).score.exposed_s / 60 < FEW_SWITCHES
        return all(self._point(index + k).keeps(false_per_min) for k in range(1 + few))

    def at(self, false_per_min: float) -> Point:
        """The boldest point that keeps the budget, or a safer one where that costs no movement."""
        index = next(index for index in itertools.count() if self._keeps(index, false_per_min))
        while self._model(index + 1).pace < self._model(index).pace and self._point(index + 1).misses_nothing:
            if self._point(index).score.delay_s <= QUICK_S < self._point(index + 1).score.delay_s:
                break
            bolder = replace(self.settings, model=self._point(index).model, caution=SPARE_CAUTION)
            if not self.score(bolder).false_per_min > SPARE_SHARE * false_per_min:
                break
            index += 1
        return self._point(index)


class Curve:
    """The best operating point for each budget.

    Where the states overlap, a low boundary at a slow pace competes with a higher one at the full pace.
    """

    def __init__(
        self, settings: SwitchSettings, observed: Sequence[np.ndarray], sessions: Sequence[Session]
    ) -> None:
        self.settings, model = settings, settings.model or Model()
        starts = [model]
        if model.depth < APART * model.spread and not model.by_peak:
            starts.append(
                replace(model, pace=SLOW_PACE, boundary=round(SLOW_BOUNDARY * model.depth + 0.001, 3))
            )
        self._paths = [_Path(replace(settings, model=start), observed, sessions) for start in starts]
        self.score = self._paths[0].score

    def at(self, false_per_min: float) -> Point:
        points = (path.at(false_per_min) for path in self._paths)
        return max(points, key=lambda point: point.score.caught + point.score.accuracy)


def describe_point(score: Score) -> str:
    """The movements caught and the false switches, each with its exact 95 % interval."""
    count, minutes = len(score.false_s), score.exposed_s / 60
    low, high = np.nan_to_num(scipy.special.gammaincinv([count, count + 1], [0.025, 0.975])) / max(
        minutes, 1e-9
    )
    false = f"{score.false_per_min:.1f} false a minute ({low:.1f}-{high:.1f})"
    if not len(score.delays_s):
        return false
    low, high = scipy.stats.binomtest(
        int(np.isfinite(score.delays_s).sum()), len(score.delays_s)
    ).proportion_ci()
    return f"{100 * score.caught:.0f} % caught ({100 * low:.0f}-{100 * high:.0f}), {false}"
