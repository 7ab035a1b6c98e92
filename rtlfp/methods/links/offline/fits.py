"""The two modes of the links' delays, and the power law of their lifetimes."""

import math
from typing import NamedTuple

import numpy as np
import scipy

SPLIT_S = 0.01  # before a fit, or where it finds no two modes

_MIN_LINKS = 20
_MIN_RUNS = 10
_SMALLEST_SHARE = 1e-6
_STARTING_MEANS_S = (0.0, 0.025)
_ITERATIONS = 500
_EXPONENTS = (-5.0, 20.0)


class ModeFit(NamedTuple):
    """Two Gaussians over the size of the delay. Each array is (2,), the shorter delay first."""

    shares: np.ndarray
    means_s: np.ndarray
    spreads_s: np.ndarray
    crossing_s: float  # NaN where they are not a mode near 0 and a later one with a dip between

    def densities(self, delays_s: np.ndarray) -> np.ndarray:
        """Each Gaussian's share of the density, as (delay, 2)."""
        return self.shares * scipy.stats.norm.pdf(delays_s[:, None], self.means_s, self.spreads_s)


def _crossing_s(fit: ModeFit) -> float:
    between = np.linspace(fit.means_s[0], fit.means_s[1], 1001)
    logs = np.log(fit.shares) + scipy.stats.norm.logpdf(between[:, None], fit.means_s, fit.spreads_s)
    total, second = np.logaddexp(*logs.T), logs[:, 1] > logs[:, 0]
    two_modes = fit.means_s[0] < SPLIT_S <= fit.means_s[1] and 0 < total.argmin() < len(between) - 1
    return float(between[second.argmax()]) if two_modes and second[-1] and not second[0] else math.nan


def fit_modes(delays_s: np.ndarray, rate_hz: float) -> ModeFit | None:
    """Fit two Gaussians to the size of the links' delays by maximum likelihood; None for under 20 links.

    Delays are whole samples, so neither Gaussian may be narrower than half of one.
    """
    sizes_s, counts = np.unique(np.abs(delays_s).astype(float), return_counts=True)
    if counts.sum() < _MIN_LINKS:
        return None
    shares, means_s, spreads_s = np.full(2, 0.5), np.array(_STARTING_MEANS_S), np.full(2, SPLIT_S / 2)
    for _ in range(_ITERATIONS):
        logs = np.log(shares / spreads_s) - ((sizes_s[:, None] - means_s) / spreads_s) ** 2 / 2
        weights = counts[:, None] * np.exp(logs - np.logaddexp(*logs.T)[:, None]).clip(1e-300)
        shares = np.maximum(weights.sum(axis=0) / counts.sum(), _SMALLEST_SHARE)
        weights /= weights.sum(axis=0)
        means_s = sizes_s @ weights
        spreads_s = np.sqrt((weights * (sizes_s[:, None] - means_s) ** 2).sum(axis=0)).clip(0.5 / rate_hz)
    order = np.argsort(means_s)
    fit = ModeFit(shares[order], means_s[order], spreads_s[order], math.nan)
    return fit._replace(crossing_s=_crossing_s(fit))


class PowerLaw(NamedTuple):
    """The chance of a lifetime of k windows goes as k ** -exponent."""

    exponent: float = math.nan
    error: float = math.nan  # its standard error, for independent runs


def power_law(exponent: float, longest: int) -> np.ndarray:
    """The chance of each lifetime from 1 to `longest`."""
    chances = np.arange(1.0, longest + 1) ** -exponent
    return chances / chances.sum()


def fit_power_law(lifetimes: np.ndarray, longest: int) -> PowerLaw:
    """Fit a discrete power law from 1 to `longest` windows by maximum likelihood.

    The result is NaN for under 10 runs, and where the lifetimes crowd at one end.
    """
    if len(lifetimes) < _MIN_RUNS:
        return PowerLaw()
    logs, seen = np.log(np.arange(1, longest + 1)), np.log(lifetimes).mean()

    def excess(exponent: float) -> float:  # the likelihood peaks where the law has the data's mean logarithm
        return power_law(exponent, longest) @ logs - seen

    if not excess(_EXPONENTS[0]) > 0 > excess(_EXPONENTS[1]):
        return PowerLaw()
    exponent = scipy.optimize.brentq(excess, *_EXPONENTS)
    variance = power_law(exponent, longest) @ (logs - seen) ** 2
    return PowerLaw(exponent, 1 / math.sqrt(len(lifetimes) * variance))
