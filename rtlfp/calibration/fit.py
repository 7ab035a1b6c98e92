"""Fit a switch's model, and find out by cross-validation how well it does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from msgspec.structs import replace

from rtlfp.calibration.examples import Examples, gather
from rtlfp.calibration.operating_point import (
    OTHER_BUDGETS_PER_MIN,
    Curve,
    describe_point,
    observe_unseen,
    over_background,
)
from rtlfp.calibration.scoring import Score
from rtlfp.calibration.sessions import Session
from rtlfp.calibration.spatial import PATTERNS, PLAIN, WHITENED, ChannelBlock, split
from rtlfp.errors import InputError
from rtlfp.model.stream import Channel
from rtlfp.settings.section import Band
from rtlfp.settings.switch import DEFAULT_BAND_HZ, EVIDENCE_HZ, Model, SwitchSettings
from rtlfp.switch.detector import GOOD
from rtlfp.switch.gain import POWER
from rtlfp.switch.switch import find_columns, good_labels

BANDS_HZ = {  # narrow bands suit weak sources, which differ from band to band; a wide one answers sooner
    PLAIN: ((8.0, 14.0), (12.0, 33.0)),
    PATTERNS: ((8.0, 15.0), (13.0, 23.0), (20.0, 32.0)),
    WHITENED: ((8.0, 14.0), (12.0, 33.0)),
}
QUICK_SMOOTHING_S, SMOOTHING_S, SLOW_SMOOTHING_S = 0.015, 0.035, 0.25
CLEAR = 4.0  # a fall of this many spreads needs only the quick smoothing
SLOW_NOISE = 0.85  # where this share of the spread outlasts the slow smoothing, a quicker one gains nothing
JUDGED_S = 0.3  # the span over which the detector gathers evidence, for comparing candidates
MIN_WEIGHT = 0.15  # of the strongest part's
MIN_S = 1.0  # of rest, and of movement
MIN_DEPTH = 0.15
CONTRASTS, BOUNDARIES = (2.0, 2.5), (0.2, 0.45)  # the boldest boundary, as a share of the depth, by contrast
LIMIT_FACTOR, MIN_LIMIT_S = 3.0, 10.0  # of `longest_move_s`, over the longest movement seen
REST_WIDTH_HZ = 7.0  # to each side of the peak, without movements to learn from


@dataclass(frozen=True)
class Fit:
    settings: SwitchSettings
    score: Score  # on data that the filters had not seen
    depth: float  # as measured; NaN without movements
    certainty: float  # that depth, in standard errors
    method: str
    false_per_min: float  # the budget
    budgets: dict[float, Score]  # what it and some others give

    def lines(self) -> list[tuple[str, str]]:
        """What was learnt and how well it does, as names and texts for a person."""
        bands_hz = sorted({part.band_hz for part in (self.settings.model or Model()).parts})
        lines = [("evidence", f"{' and '.join(f'{a:g}-{b:g}' for a, b in bands_hz)} Hz, {self.method}")]
        if not math.isnan(self.depth):
            lines += [("attenuation", f"{-100 * math.expm1(-self.depth / 2):.0f} % of the amplitude")]
            lines += [("cross-validated:", "")]
        lines += [*self.score.lines(), ("at each budget:", "(with 95 % intervals)")]
        for budget, score in self.budgets.items():
            chosen = ", chosen" if budget == self.false_per_min else ""
            lines.append((f"{budget:g} a minute{chosen}", describe_point(score)))
        return lines


@dataclass(frozen=True)
class _Weighing:
    smoothing_s: float
    weights: np.ndarray
    depth: float
    separation: float  # between the states, in standard deviations
    spread: float


def _tidy(log_power: float) -> float:
    """A figure for the model, rounded and within its bounds."""
    return round(min(max(log_power, 0.01), 20.0), 3)


def _smooth(values: np.ndarray, time_constant_s: float, step_s: float) -> np.ndarray:
    """An exponential average along the first axis, started from the first row."""
    keep = math.exp(-step_s / time_constant_s)
    return scipy.signal.lfilter([1 - keep], [1, -keep], values, axis=0, zi=keep * values[:1])[0]


def _log_power(energy: np.ndarray, smoothing_s: float, step_s: float) -> np.ndarray:
    return np.log(_smooth(energy, smoothing_s, step_s) + 1e-12).mean(axis=1)


class _Trainer:
    """One method in some bands. Each fold is judged with filters from the other folds."""

    def __init__(self, examples: Examples, method: str, blocks: Sequence[ChannelBlock]) -> None:
        self.examples, self.method, self.blocks = examples, method, blocks

    def _log_powers(self, smoothing_s: float) -> np.ndarray:
        """The log power of each block, as (step, block)."""
        examples = self.examples
        powers = np.zeros((len(examples.fold), len(self.blocks)))
        for rows in examples.pieces:
            for index, block in enumerate(self.blocks):
                energy = block.energy(self.method, rows, int(examples.fold[rows.start]))
                powers[rows, index] = _log_power(energy, smoothing_s, examples.step_s)
        return powers

    def _contrast(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fall from rest to movement within pieces, and what it leaves unexplained in each state."""
        examples = self.examples
        falls, weights = [], []
        residuals: list[list[np.ndarray]] = [[], []]
        for rows in examples.pieces:
            states = [powers[rows][marked[rows]] for marked in (examples.rest, examples.move)]
            for collected, values in zip(residuals, states, strict=True):
                collected += [values - values.mean(axis=0)] if len(values) else []
            if all(map(len, states)):
                falls.append(states[0].mean(axis=0) - states[1].mean(axis=0))
                weights.append(min(map(len, states)))
        if not falls:
            raise InputError("No recording holds both rest and movement. Record them in turns.")
        return np.average(falls, axis=0, weights=weights), np.vstack(residuals[0]), np.vstack(residuals[1])

    def weigh(self, smoothing_s: float) -> _Weighing:
        """Weigh the blocks by linear discriminant analysis, with no weight below 0."""
        powers = self._log_powers(smoothing_s)
        fall, at_rest, moving = self._contrast(powers)
        slow_s = smoothing_s if smoothing_s < SMOOTHING_S else JUDGED_S - smoothing_s
        rest, move = (_smooth(values, slow_s, self.examples.step_s) for values in (at_rest, moving))
        noise = (rest.T @ rest / len(rest) + move.T @ move / len(move)) / 2
        root = np.linalg.cholesky(0.7 * noise + np.diag(0.3 * np.diag(noise) + 1e-9))
        weights = scipy.optimize.nnls(root.T, np.linalg.solve(root, fall), maxiter=100 * len(fall))[0]
        weights = np.where(weights >= MIN_WEIGHT * weights.max(), weights if weights.any() else 1.0, 0.0)
        weights /= weights.sum()
        depth = float(fall @ weights)
        # Only the halves that face each other can be confused. A burst at rest is no sign of contrast.
        low, middle = np.quantile(rest @ weights, [0.16, 0.5])
        centre, high = np.quantile(move @ weights, [0.5, 0.84])
        separation = (depth + middle - centre) / math.sqrt(
            ((middle - low) ** 2 + (high - centre) ** 2) / 2 + 1e-9
        )
        return _Weighing(smoothing_s, weights, depth, separation, float(np.std(at_rest @ weights)))

    def smoothed(self, usual: _Weighing) -> _Weighing:
        """With the smoothing that suits the contrast and the noise, given the weighing with the usual one."""
        if usual.depth > CLEAR * usual.spread:
            return self.weigh(QUICK_SMOOTHING_S)
        slow = self.weigh(SLOW_SMOOTHING_S)
        return slow if slow.spread > SLOW_NOISE * usual.spread else usual

    def model(self, weighing: _Weighing, without: int | None = None) -> Model:
        """The model from all folds, or from all but one."""
        parts = tuple(
            block.part(round(float(weight), 5), self.method, without)
            for block, weight in zip(self.blocks, weighing.weights, strict=True)
            if weight
        )
        depth, spread = _tidy(max(weighing.depth, MIN_DEPTH)), _tidy(weighing.spread)
        boundary = _tidy(depth * float(np.interp(depth / spread, CONTRASTS, BOUNDARIES)))
        return Model(
            depth=depth, spread=spread, smoothing_s=weighing.smoothing_s, boundary=boundary, parts=parts
        )


def _choose(
    examples: Examples, bands_hz: Mapping[str, Sequence[Band]], channels: Sequence[Channel]
) -> tuple[_Trainer, _Weighing]:
    """The method that best separates the states in unseen data."""
    blocks = [ChannelBlock(examples, band, some) for band in examples.bands_hz for some in split(channels)]
    trainers = [
        _Trainer(examples, method, [block for block in blocks if block.band_hz in bands])
        for method, bands in bands_hz.items()
        if len(channels) > 1 or method == PLAIN
    ]
    return max(
        ((trainer, trainer.weigh(SMOOTHING_S)) for trainer in trainers), key=lambda pair: pair[1].separation
    )


def _confidence(score: Score, used: float) -> float:
    """The factor on the log odds that fits the outcomes best (Platt scaling), from a score with another."""
    odds = scipy.special.logit(np.clip(score.p_move, 1e-12, 1 - 1e-12)) / used
    margins = np.where(score.truth, odds, -odds)[np.isfinite(odds)]
    if not len(margins):
        return 0.0
    fit = scipy.optimize.minimize_scalar(lambda k: np.logaddexp(0, -k * margins).mean(), bounds=(0, 1.5))
    return round(float(fit.x), 3)


def _require(seconds: float, what: str) -> None:
    if seconds < MIN_S:
        raise InputError(
            f"The recordings hold {seconds:.1f} s of undamaged {what} away from the transitions, which is "
            "too little. Check that --move names only the movements, or record for longer."
        )


def _fit(curve: Curve, false_per_min: float, depth: float, certainty: float, method: str) -> Fit:
    point = curve.at(false_per_min)
    confidence = (
        point.model.confidence if math.isnan(depth) else _confidence(point.score, point.model.confidence)
    )
    settings = replace(curve.settings, model=replace(point.model, confidence=confidence))
    budgets = {budget: curve.at(budget).score for budget in sorted({*OTHER_BUDGETS_PER_MIN, false_per_min})}
    return Fit(settings, curve.score(settings), depth, certainty, method, false_per_min, budgets)


def fit_movements(settings: SwitchSettings, sessions: Sequence[Session], false_per_min: float) -> Fit:
    """Learn the spatial filters and the two states from labelled sessions."""
    info, labels = sessions[0].info, list(good_labels(settings, sessions[0].info))
    bands_hz = {
        method: (settings.band_hz,) if settings.band_hz else bands for method, bands in BANDS_HZ.items()
    }
    examples = gather(sessions, labels, sorted({band for bands in bands_hz.values() for band in bands}))
    _require(examples.rest.sum() * examples.step_s, "rest")
    _require(examples.move.sum() * examples.step_s, "movement")
    if not examples.fold.any():
        raise InputError("One movement cannot be cross-validated. Record two or more; twenty is better.")
    channels = [info.channels[column] for column in find_columns(labels, info)]
    trainer, chosen = _choose(examples, bands_hz, channels)
    samples = min(examples.rest.sum(), examples.move.sum()) * examples.step_s / (4 * JUDGED_S)
    certainty = chosen.separation * math.sqrt(samples / 2)
    if settings.longest_move_s is None:
        longest_s = max(float(np.diff(one.movements.spans_s).max(initial=0)) for one in sessions)
        settings = replace(settings, longest_move_s=round(max(LIMIT_FACTOR * longest_s, MIN_LIMIT_S), 1))
    chosen = trainer.smoothed(chosen)
    unseen = [trainer.model(chosen, fold) for fold in range(examples.fold.max() + 1)]
    observed = observe_unseen(settings, unseen, examples, sessions)
    model = replace(
        trainer.model(chosen), over_background=over_background(observed, examples), rate_hz=info.rate_hz
    )
    curve = Curve(replace(settings, model=model), observed, sessions)
    return _fit(curve, false_per_min, chosen.depth, certainty, trainer.method)


def fit_rest(
    settings: SwitchSettings, sessions: Sequence[Session], false_per_min: float, peak_hz: float | None
) -> Fit:
    """Centre the band on the beta peak, and measure how much its power varies at rest."""
    band_hz = DEFAULT_BAND_HZ
    if peak_hz:
        low_hz, high_hz = np.clip(round(peak_hz) + np.array([-1, 1]) * REST_WIDTH_HZ, *EVIDENCE_HZ).tolist()
        band_hz = (low_hz, high_hz)
    labels = list(good_labels(settings, sessions[0].info))
    examples = gather(sessions, labels, [settings.band_hz or band_hz])
    _require(examples.rest.sum() * examples.step_s, "rest")
    block = ChannelBlock(examples, examples.bands_hz[0], np.arange(len(labels)))
    model = Model(by_peak=True, parts=(block.part(1.0, PLAIN),))
    observed = observe_unseen(settings, [model], examples, sessions)
    spreads = [
        np.std(one["powers"][one["reason"] == GOOD, POWER]) for one in observed if GOOD in one["reason"]
    ]
    model = replace(model, spread=_tidy(float(np.mean(spreads))), boundary=model.depth / 2)
    curve = Curve(replace(settings, model=model), observed, sessions)
    return _fit(curve, false_per_min, math.nan, math.nan, "channels weighted by their beta peaks")
