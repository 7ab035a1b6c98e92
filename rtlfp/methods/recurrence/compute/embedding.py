"""Choose the delay and the dimension of a delay embedding from the signal itself.

Every function takes NaN for samples that are missing or damaged, and leaves out whatever touches one.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtlfp.errors import InputError

MAX_SAMPLES = 20_000  # more change the estimates little, and cost time
MAX_CHANNELS = 4
FEW_FALSE = 0.03  # the share of false neighbours at which a dimension is enough
_BINS = 96
_BLUR_BINS = 1.0
_RATIO = 15.0  # by which the next coordinate must stretch a false pair
_CLOSE = 0.2  # standard deviations; no signal has the range to stretch a wider pair by that ratio
_FLOOR_RATIO = 5.0  # times the median stretch in the best dimension, which is taken for noise
_MAX_FLOOR = 0.75  # standard deviations
_DITHER = 0.01  # standard deviations; it breaks the ties of quantised and exactly periodic signals
_MIN_PAIRS = 50
_QUERIES = 1000  # states whose neighbour is looked up


class Embedding(NamedTuple):
    """An estimate, with the curves that it was read from.

    Attributes
    ----------
    delay
        tau in samples; None if the signal is flat or too short.
    dim
        m; None if false neighbours remain in every dimension, as they do in white noise.
    information
        The auto mutual information in bits, at delays of 0, 1, 2, ... samples.
    false_share
        The share of false nearest neighbours in 1, 2, 3, ... dimensions.
    """

    delay: int | None
    dim: int | None
    information: np.ndarray
    false_share: np.ndarray


def estimate_embedding(x: ArrayLike, max_delay: int = 100, max_dim: int = 8) -> Embedding:
    """Estimate tau by the first minimum of the mutual information, and m by false nearest neighbours.

    Parameters
    ----------
    x
        The signal, as (sample,) or (sample, channel), with NaN where it is damaged. The curves are averaged
        over four evenly spaced channels, each from its first 20,000 good samples.
    max_delay, max_dim
        How far to search. The delay is in samples.
    """
    samples = np.asarray(x)
    if samples.ndim not in (1, 2) or max_delay < 1 or max_dim < 1:
        raise InputError("Give a signal of (sample,) or (sample, channel), and limits of at least 1.")
    series = _good_series(np.atleast_2d(samples.T))
    information = _mean([mutual_information(one, max_delay) for one in series], max_delay + 1)
    delay = first_minimum(information)
    false_share = _mean([false_neighbours(one, delay, max_dim) for one in series] if delay else [], max_dim)
    enough = np.flatnonzero(false_share < FEW_FALSE)
    return Embedding(delay, int(enough[0]) + 1 if len(enough) else None, information, false_share)


def _good_series(channels: np.ndarray) -> list[np.ndarray]:
    usable = []
    for channel in channels:
        good = np.flatnonzero(np.isfinite(channel))[:MAX_SAMPLES]
        if len(good) >= _MIN_PAIRS and np.ptp(channel[good]):
            usable.append(channel[good[0] : good[-1] + 1])
    chosen = [usable[index].astype(float) for index in spaced_channels(np.arange(len(usable)))]
    return [np.where(np.isfinite(one), one, np.nan) for one in chosen]


def spaced_channels(columns: np.ndarray) -> np.ndarray:
    """As many of `columns` as an estimate uses, evenly spaced."""
    return columns[np.linspace(0, len(columns) - 1, min(len(columns), MAX_CHANNELS)).round().astype(int)]


def _mean(curves: list[np.ndarray], length: int) -> np.ndarray:
    return np.ma.masked_invalid(curves).mean(axis=0).filled(np.nan) if curves else np.full(length, np.nan)


def mutual_information(x: np.ndarray, max_delay: int) -> np.ndarray:
    """Bits that `x` shares with itself at each delay from 0.

    The joint histogram spans three standard deviations each way, and is blurred so that its bin edges
    put no ripple on the curve.
    """
    good, size = np.isfinite(x), _BINS + 1  # the last bin takes NaN
    edges = x[good].mean() + x[good].std() * np.linspace(-3, 3, _BINS - 1)
    codes = np.where(good, np.searchsorted(edges, x), _BINS)
    information = np.full(max_delay + 1, np.nan)
    for delay in range(min(max_delay + 1, len(x))):
        pairs = codes[: len(x) - delay] * size + codes[delay:]
        counts = np.bincount(pairs, minlength=size * size).reshape(size, size)[:_BINS, :_BINS]
        if counts.sum() >= _MIN_PAIRS:
            joint = scipy.ndimage.gaussian_filter(counts / counts.sum(), _BLUR_BINS)
            independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
            information[delay] = scipy.special.rel_entr(joint, independent).sum() / np.log(2)
    return information


def first_minimum(information: np.ndarray) -> int | None:
    """The first delay that no delay up to a quarter longer undercuts, so that jitter makes no minimum.

    A curve that only falls, as that of 1/f noise does, gives the delay at which it has made all but 1/e
    of its fall.
    """
    curve = information[: np.flatnonzero(np.isnan(np.append(information, np.nan)))[0]]
    for delay in range(1, len(curve) - 1):
        if curve[delay] <= curve[delay + 1 : delay + 2 + delay // 4].min():
            return delay
    if len(curve) < 2:
        return None
    return 1 + int(np.argmax(curve[1:] - curve[-1] <= (curve[1] - curve[-1]) / np.e))


def false_neighbours(x: np.ndarray, delay: int, max_dim: int) -> np.ndarray:
    """The share of nearest neighbours that one more coordinate pulls apart, for dimensions from 1.

    Three rules keep noise and slow sampling from passing for structure. States within two delays of each
    other are no neighbours. Pairs that are too far apart ever to count as false are left out. And a false
    pair must part by more than the noise explains. NaN where too few pairs remain.
    """
    x = (x - np.nanmean(x)) / np.nanstd(x) + np.random.default_rng(0).normal(0, _DITHER, len(x))
    pairs = {}
    for dim in range(1, min(max_dim, (len(x) - 1) // delay) + 1):
        states = np.lib.stride_tricks.sliding_window_view(x, dim * delay + 1)[:, ::delay]
        distance, stretch = _nearest(states, 2 * delay)
        if len(distance) >= _MIN_PAIRS:
            pairs[dim] = distance, stretch
    floor = min([_MAX_FLOOR, *(_FLOOR_RATIO * np.median(stretch) for _, stretch in pairs.values())])
    shares = np.full(max_dim, np.nan)
    for dim, (distance, stretch) in pairs.items():
        shares[dim - 1] = np.mean(stretch > np.maximum(_RATIO * distance, floor))
    return shares


def _nearest(states: np.ndarray, theiler: int) -> tuple[np.ndarray, np.ndarray]:
    """For a sample of states: the distance to a close nearest neighbour, and their gap in the last column."""
    times = np.flatnonzero(np.isfinite(states).all(axis=1))
    if len(times) < _MIN_PAIRS:
        return np.empty(0), np.empty(0)
    asked = times[:: -(-len(times) // _QUERIES)]
    tree = scipy.spatial.KDTree(states[times, :-1])
    most = min(2 * theiler + 2, 64)  # the Theiler window seldom hides more
    distances, found = tree.query(states[asked, :-1], most, p=np.inf, distance_upper_bound=_CLOSE)
    others = times[np.minimum(found, len(times) - 1)]
    allowed = np.isfinite(distances) & (np.abs(others - asked[:, None]) > theiler)
    rows = np.flatnonzero(allowed.any(axis=1))
    best = rows, allowed[rows].argmax(axis=1)
    return distances[best], np.abs(states[asked[rows], -1] - states[others[best], -1])
