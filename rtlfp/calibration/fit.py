"""Fit a switch's model, and find out by cross-validation how well it does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from msgspec.structs import replace

from rtlfp.calibration.examples import Examples, gather
from rtlfp.calibration.scoring import Score
from rtlfp.calibration.sessions import Session
from rtlfp.calibration.spatial import PATTERNS, PLAIN, WHITENED, Block, split
from rtlfp.errors import InputError
from rtlfp.model.stream import Channel
from rtlfp.settings.section import Band
from rtlfp.settings.switch import DEFAULT_BAND_HZ, EVIDENCE_HZ, Model, SwitchSettings
from rtlfp.switch import Switch, layout

BANDS_HZ = {  # narrow bands suit weak sources, which differ from band to band; a wide one answers sooner
    PLAIN: ((8.0, 14.0), (12.0, 33.0)),
    PATTERNS: ((8.0, 15.0), (13.0, 23.0), (20.0, 32.0)),
    WHITENED: ((8.0, 14.0), (12.0, 33.0)),
}
SMOOTHING_S, QUICK_SMOOTHING_S = 0.035, 0.015
CLEAR = 4.0  # a fall of this many spreads needs only the quick smoothing
JUDGED_S = 0.3  # the span over which the detector gathers evidence, for comparing candidates
LEAST_WEIGHT = 0.15  # of the strongest part's
LEAST_S = 1.0  # of rest, and of movement
LEAST_DEPTH = 0.25
DOUBT = 0.4  # spreads by which the depth is understated, since another run seldom fits the filters as well
REST_WIDTH_HZ = 7.0  # to each side of the peak, without movements to learn from


@dataclass(frozen=True)
class Fit:
    settings: SwitchSettings
    score: Score  # on data that the filters had not seen
    depth: float  # as measured; NaN without movements
    certainty: float  # that depth, in standard errors
    method: str

    def lines(self) -> list[tuple[str, str]]:
        """What was learnt and how well it does, as names and texts for a person."""
        bands_hz = sorted({part.band_hz for part in (self.settings.model or Model()).parts})
        lines = [("evidence", f"{' and '.join(f'{a:g}-{b:g}' for a, b in bands_hz)} Hz, {self.method}")]
        if math.isnan(self.depth):
            return [*lines, *self.score.lines()]
        fall = f"{-100 * math.expm1(-self.depth / 2):.0f} % of the amplitude"
        return [*lines, ("attenuation", fall), ("cross-validated:", ""), *self.score.lines()]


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

    def __init__(self, examples: Examples, method: str, blocks: Sequence[Block]) -> None:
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
        slow_s = JUDGED_S if smoothing_s == SMOOTHING_S else smoothing_s
        rest, move = (_smooth(values, slow_s, self.examples.step_s) for values in (at_rest, moving))
        noise = (rest.T @ rest / len(rest) + move.T @ move / len(move)) / 2
        root = np.linalg.cholesky(0.7 * noise + np.diag(0.3 * np.diag(noise) + 1e-9))
        weights = scipy.optimize.nnls(root.T, np.linalg.solve(root, fall), maxiter=100 * len(fall))[0]
        weights = np.where(weights >= LEAST_WEIGHT * weights.max(), weights if weights.any() else 1.0, 0.0)
        weights /= weights.sum()
        depth = float(fall @ weights)
        separation = depth / math.sqrt(weights @ noise @ weights + 1e-9)
        return _Weighing(smoothing_s, weights, depth, separation, float(np.std(at_rest @ weights)))

    def model(self, weighing: _Weighing, without: int | None = None) -> Model:
        """The model from all folds, or from all but one."""
        parts = tuple(
            block.part(round(float(weight), 5), self.method, without)
            for block, weight in zip(self.blocks, weighing.weights, strict=True)
            if weight
        )
        depth = max(weighing.depth - DOUBT * weighing.spread, LEAST_DEPTH)
        depth, spread = _tidy(depth), _tidy(weighing.spread)
        return Model(depth=depth, spread=spread, smoothing_s=weighing.smoothing_s, parts=parts)


def _choose(
    examples: Examples, bands_hz: Mapping[str, Sequence[Band]], channels: Sequence[Channel]
) -> tuple[_Trainer, _Weighing]:
    """The method that best separates the states in unseen data."""
    blocks = [Block(examples, band, some) for band in examples.bands_hz for some in split(channels)]
    trainers = [
        _Trainer(examples, method, [block for block in blocks if block.band_hz in bands])
        for method, bands in bands_hz.items()
        if len(channels) > 1 or method == PLAIN
    ]
    return max(
        ((trainer, trainer.weigh(SMOOTHING_S)) for trainer in trainers), key=lambda pair: pair[1].separation
    )


def _cross_validate(
    settings: SwitchSettings, models: Sequence[Model], examples: Examples, sessions: Sequence[Session]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each session's states and log odds, every piece from the switch fitted without its fold."""
    results = [np.zeros((2, len(session.signal) // session.info.hop)) for session in sessions]
    for rows in examples.pieces:
        index = examples.session[rows.start]
        info, signal = sessions[index].info, sessions[index].signal
        first, last = (round(examples.time_s[row] * info.rate_hz) for row in (rows.start, rows.stop - 1))
        switch = Switch(replace(settings, model=models[examples.fold[rows.start]]), info)
        trace, hop = switch.run(signal.part(0, last)), (first - 1) // info.hop
        results[index][:, hop : len(trace.states)] = trace.states[hop:], trace.odds[hop:]
    return [(states.astype(np.uint8), odds) for states, odds in results]


def _score(
    settings: SwitchSettings, sessions: Sequence[Session], results: Sequence[tuple[np.ndarray, np.ndarray]]
) -> Score:
    return Score.join(
        one.score(states, p_move, settings.warm_up_s)
        for one, (states, p_move) in zip(sessions, results, strict=True)
    )


def _confidence(odds: np.ndarray, truth: np.ndarray) -> float:
    """The factor on the log odds that makes them fit the outcomes best (Platt scaling, with no offset)."""
    margins = np.where(truth, odds, -odds)[np.isfinite(odds)]
    if not len(margins):
        return 0.0
    fit = scipy.optimize.minimize_scalar(lambda k: np.logaddexp(0, -k * margins).mean(), bounds=(0, 1.5))
    return round(float(fit.x), 3)


def _labels(settings: SwitchSettings, session: Session) -> list[str]:
    return list(layout.parts_for(replace(settings, model=None), session.info)[0].channels)


def _require(seconds: float, what: str) -> None:
    if seconds < LEAST_S:
        raise InputError(
            f"The recordings hold {seconds:.1f} s of undamaged {what} away from the transitions, which is "
            "too little. Check that --move names only the movements, or record for longer."
        )


def fit_movements(settings: SwitchSettings, sessions: Sequence[Session]) -> Fit:
    """Learn the spatial filters and the two states from labelled sessions."""
    info, labels = sessions[0].info, _labels(settings, sessions[0])
    bands_hz = {
        method: (settings.band_hz,) if settings.band_hz else bands for method, bands in BANDS_HZ.items()
    }
    examples = gather(sessions, labels, sorted({band for bands in bands_hz.values() for band in bands}))
    _require(examples.rest.sum() * examples.step_s, "rest")
    _require(examples.move.sum() * examples.step_s, "movement")
    if not examples.fold.any():
        raise InputError("One movement cannot be cross-validated. Record two or more; twenty is better.")
    channels = [info.channels[column] for column in layout.find_columns(labels, info)]
    trainer, chosen = _choose(examples, bands_hz, channels)
    looks = min(examples.rest.sum(), examples.move.sum()) * examples.step_s / (4 * JUDGED_S)
    certainty = chosen.separation * math.sqrt(looks / 2)
    if chosen.depth > CLEAR * chosen.spread:
        chosen = trainer.weigh(QUICK_SMOOTHING_S)
    models = [trainer.model(chosen, fold) for fold in range(examples.fold.max() + 1)]
    results = _cross_validate(settings, models, examples, sessions)
    raw = _score(settings, sessions, results)
    confidence = _confidence(raw.p_move, raw.truth)
    chances = [(states, scipy.special.expit(confidence * odds)) for states, odds in results]
    model = replace(trainer.model(chosen), confidence=confidence)
    return Fit(
        replace(settings, model=model),
        _score(settings, sessions, chances),
        chosen.depth,
        certainty,
        trainer.method,
    )


def fit_rest(settings: SwitchSettings, sessions: Sequence[Session], peak_hz: float | None) -> Fit:
    """Centre the band on the beta peak, and measure how much its power varies at rest."""
    band_hz = DEFAULT_BAND_HZ
    if peak_hz:
        low_hz, high_hz = np.clip(round(peak_hz) + np.array([-1, 1]) * REST_WIDTH_HZ, *EVIDENCE_HZ).tolist()
        band_hz = (low_hz, high_hz)
    labels = _labels(settings, sessions[0])
    examples = gather(sessions, labels, [settings.band_hz or band_hz])
    _require(examples.rest.sum() * examples.step_s, "rest")
    block = Block(examples, examples.bands_hz[0], np.arange(len(labels)))
    power = _log_power(block.energy(PLAIN, slice(None)), SMOOTHING_S, examples.step_s)
    spread = _tidy(float(np.std(power[examples.rest])))
    settings = replace(settings, model=Model(spread=spread, parts=(block.part(1.0, PLAIN),)))
    traces = [Switch(settings, session.info).run(session.signal) for session in sessions]
    return Fit(
        settings, _score(settings, sessions, [trace[:2] for trace in traces]), math.nan, math.nan, PLAIN
    )
