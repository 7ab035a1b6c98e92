"""Confidence bands, and the test of a time course's peak against events at random times."""

from typing import NamedTuple

import numpy as np
import scipy

from rtlfp.methods.study import mean_known

_SHUFFLES = 999


class Interval(NamedTuple):
    """A mean, half the width of its 95 % confidence interval, and how many values it is over."""

    mean: np.ndarray
    margin: np.ndarray
    size: np.ndarray


class PeakChange(NamedTuple):
    """The largest excursion of a time course, averaged over channels, from its own mean.

    Attributes
    ----------
    form
        "evoked" or "single-trial".
    band
        The band's index.
    measure
        "clustering", "transitivity" or "path_length".
    time_s, change
        Where the peak lies, and its signed height.
    critical
        The height that 5 % of the surrogates exceed.
    p
        The share of time courses, this one included, whose peak is at least as high.
    """

    form: str
    band: int
    measure: str
    time_s: float
    change: float
    critical: float
    p: float


def interval(values: np.ndarray, axis: int) -> Interval:
    """Student's interval over one axis, leaving out NaN."""
    mean, size = mean_known(values, axis), np.sum(~np.isnan(values), axis=axis)
    freedom = np.where(size > 1, size - 1, np.nan)
    error = np.sqrt(mean_known((values - np.expand_dims(mean, axis)) ** 2, axis) / freedom)
    quantiles = scipy.special.stdtrit(np.arange(size.max(initial=0) + 1) - 1.0, 0.975)
    return Interval(mean, quantiles[size] * error, size)


def excursions(courses: np.ndarray, axis: int = -1) -> np.ndarray:
    """Each time course less its own mean."""
    return courses - np.expand_dims(mean_known(courses, axis), axis)


def rank_peak(courses: np.ndarray, times_s: np.ndarray) -> tuple[float, float, float, float]:
    """Test the first of (course, time) against the rest. Return the last four fields of a `Peak`.

    Each course is judged by its own largest excursion, so the search over time needs no correction.
    """
    changes = excursions(courses)
    heights = np.fmax.reduce(np.abs(changes), axis=1)
    others = heights[1:][~np.isnan(heights[1:])]
    if np.isnan(heights[0]) or not len(others):
        return np.nan, np.nan, np.nan, np.nan
    at, p = np.nanargmax(np.abs(changes[0])), (1 + np.sum(others >= heights[0])) / (1 + len(others))
    return float(times_s[at]), float(changes[0, at]), float(np.quantile(others, 0.95)), float(p)


def shuffled_means(courses: np.ndarray, trials: int, generator: np.random.Generator) -> np.ndarray:
    """The mean of the first `trials` of (epoch, time), then those of as many epochs drawn from all."""
    changes, known = excursions(courses), ~np.isnan(courses).all(axis=1)
    changes, count = changes[known], int(known[:trials].sum())
    draws = (generator.permutation(len(changes))[:count] for _ in range(_SHUFFLES))
    return np.array([mean_known(changes[rows]) for rows in (np.arange(count), *draws)])
