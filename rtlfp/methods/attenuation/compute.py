"""The sigmoid fit of beta attenuation (Tobaa et al.), for all electrodes at once."""

from typing import Annotated, NamedTuple

import numpy as np

from rtlfp.errors import InputError
from rtlfp.model.labelled import Axes

Span = tuple[float, float]

EPOCH_S, BEFORE_S, AFTER_S, R2_S = (-1.0, 1.0), (-0.75, -0.25), (0.25, 0.75), (-0.75, 0.75)
MIN_R2 = 0.3
STEEPNESS = (1.0, 200.0)  # the range of -r, for each second; narrow-band amplitude cannot change faster

_GRID_STEEPNESS = (3.0, 10.0, 30.0, 100.0)
_GRID_MIDPOINTS, _GRID_TIMES = 81, 256
_MAX_STEPS = 100
_SETTLED = 1e-10  # a relative gain in squared error under which a fit is finished


class Sigmoids(NamedTuple):
    """For each electrode, `f(t) = low + (high - low) / (1 + exp(-slope * (t - midpoint)))`, or NaN."""

    midpoint: Annotated[np.ndarray, Axes("channel", unit="s")]  # the beta attenuation midpoint (BAM)
    slope: Annotated[np.ndarray, Axes("channel", unit="1/s")]  # negative, since f goes from `high` to `low`
    r2: Annotated[np.ndarray, Axes("channel")]
    high: Annotated[np.ndarray, Axes("channel", unit="µV")]
    low: Annotated[np.ndarray, Axes("channel", unit="µV")]

    @property
    def depth(self) -> np.ndarray:
        """The share by which the amplitude falls; negative where it rises."""
        return 1 - self.low / np.where(self.high > 0, self.high, np.nan)

    def curves(self, times_s: np.ndarray) -> np.ndarray:
        """The fitted amplitude as (time, electrode)."""
        return self.low + (self.high - self.low) * _logistic(self.slope * (times_s[:, None] - self.midpoint))

    def trusted(self, min_r2: float = MIN_R2) -> np.ndarray:
        """The midpoints where the amplitude falls and the fit is good enough, and NaN elsewhere."""
        return np.where((self.low < self.high) & (self.r2 >= min_r2), self.midpoint, np.nan)


def check_spans(epoch_s: Span, before_s: Span, after_s: Span, r2_s: Span) -> None:
    """Refuse spans that are backward, out of order or outside the epoch."""
    for name, (start, stop) in {"epoch": epoch_s, "before": before_s, "after": after_s, "r2": r2_s}.items():
        if not start < stop:
            raise InputError(f"The {name} span ends before it starts. Give the earlier time first")
        if start < epoch_s[0] or stop > epoch_s[1]:
            raise InputError(f"The {name} span, {start:g} to {stop:g} s, is not within the epoch. Widen that")
    if before_s[1] > after_s[0]:
        raise InputError("The before span must end by the start of the after span")


def _logistic(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(x / 2)


def _within(times_s: np.ndarray, span_s: Span) -> np.ndarray:
    inside = (times_s >= span_s[0] - 1e-9) & (times_s <= span_s[1] + 1e-9)
    if not inside.any():
        raise InputError(f"The span from {span_s[0]:g} to {span_s[1]:g} s holds no sample. Widen it.")
    return inside


def _best_of_grid(times_s: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each row's best (midpoint, log steepness) on a coarse grid, so that no local dip traps the fit."""
    rows = slice(None, None, 1 + len(times_s) // _GRID_TIMES)
    midpoints = np.linspace(times_s[0], times_s[-1], _GRID_MIDPOINTS)
    grid = np.stack(np.meshgrid(midpoints, np.log(_GRID_STEEPNESS)), axis=-1).reshape(-1, 2)
    curves = _falls(times_s[rows], grid)
    errors = (curves**2).sum(axis=1) - 2 * np.einsum("et,gt->eg", targets[:, rows], curves)
    return grid[errors.argmin(axis=1)]


def _falls(times_s: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Sigmoids from 1 to 0 as (guess, time), for guesses of (midpoint, log steepness)."""
    return _logistic(np.exp(guesses[:, 1:]) * (guesses[:, :1] - times_s))


def _step(times_s: np.ndarray, targets: np.ndarray, guesses: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """One step of Levenberg and Marquardt's method. A parameter that presses on a bound stays there."""
    lowest, highest = np.column_stack([times_s[[0, -1]], np.log(STEEPNESS)])
    curves = _falls(times_s, guesses)
    by_midpoint = curves * (1 - curves) * np.exp(guesses[:, 1:])
    jacobian = np.stack([by_midpoint, by_midpoint * (guesses[:, :1] - times_s)], axis=1)
    downhill = np.einsum("ept,et->ep", jacobian, targets - curves)
    free = ~(((guesses <= lowest) & (downhill < 0)) | ((guesses >= highest) & (downhill > 0)))
    normal = np.einsum("ept,eqt->epq", jacobian, jacobian) * free[:, :, None] * free[:, None, :]
    normal += np.eye(2) * (damping[:, None, None] * normal + 1e-12)
    return np.clip(guesses + np.linalg.solve(normal, (downhill * free)[..., None])[..., 0], lowest, highest)


def _least_squares(times_s: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Fit each row of `targets`, which falls from about 1 to about 0, as (midpoint, log steepness)."""
    guesses = _best_of_grid(times_s, targets)
    errors = ((targets - _falls(times_s, guesses)) ** 2).sum(axis=1)
    damping, rows = np.full(len(targets), 1e-2), np.arange(len(targets))
    for _ in range(_MAX_STEPS):
        tried = _step(times_s, targets[rows], guesses[rows], damping[rows])
        gains = errors[rows] - ((targets[rows] - _falls(times_s, tried)) ** 2).sum(axis=1)
        better = gains > 0
        guesses[rows[better]] = tried[better]
        errors[rows[better]] -= gains[better]
        damping[rows] *= np.where(better, 0.5, 8)
        if not len(rows := rows[np.abs(gains) > _SETTLED * errors[rows]]):
            break
    return guesses


def fit_sigmoids(
    times_s: np.ndarray,
    amplitude: np.ndarray,
    before_s: Span = BEFORE_S,
    after_s: Span = AFTER_S,
    r2_s: Span = R2_S,
) -> Sigmoids:
    """Fit the fall of each electrode's amplitude. Only the midpoint and the slope are free.

    Parameters
    ----------
    times_s
        Rising times from the cue. The fit uses all of them, and the midpoint stays within them.
    amplitude
        (time, electrode). An electrode with a NaN, or with equal levels, gives NaN.
    before_s, after_s
        `high` and `low` are the mean of the least and the greatest amplitude over these spans.
    r2_s
        The span over which R² is taken.
    """
    amplitude = np.asarray(amplitude, float)
    amplitude = np.where(np.isfinite(amplitude).all(axis=0), amplitude, np.nan)
    before, after, scored = (_within(times_s, span_s) for span_s in (before_s, after_s, r2_s))
    high, low = ((amplitude[rows].min(axis=0) + amplitude[rows].max(axis=0)) / 2 for rows in (before, after))
    usable = np.abs(high - low) > 1e-9 * np.abs(high)
    midpoint, slope = np.full((2, len(high)), np.nan)
    targets = np.ascontiguousarray(((amplitude - low)[:, usable] / (high - low)[usable]).T)
    midpoint[usable], steepness = _least_squares(times_s, targets).T
    slope[usable] = -np.exp(steepness)
    fits, observed = Sigmoids(midpoint, slope, midpoint, high, low), amplitude[scored]
    spread = ((observed - observed.mean(axis=0)) ** 2).sum(axis=0)
    missed = ((observed - fits.curves(times_s[scored])) ** 2).sum(axis=0)
    return fits._replace(r2=1 - missed / np.where(spread > 0, spread, np.nan))
