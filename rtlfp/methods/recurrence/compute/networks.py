"""Recurrence networks of rolling windows, on arrays."""

import numbers
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtlfp import limits
from rtlfp.errors import InputError, suggestion
from rtlfp.methods.recurrence.compute.shape import Shape, Workspace, workspace
from rtlfp.methods.recurrence.compute.vectors import LANES, WORDS
from rtlfp.methods.recurrence.compute.windows import measure_windows
from rtlfp.model.labelled import Axes

Norm = Literal["maximum", "euclidean", "manhattan"]
_NORMS = ("maximum", "euclidean", "manhattan")  # in the order of the kernel's codes


class Networks(NamedTuple):
    """The measures of recurrence networks, one value for each window.

    Attributes
    ----------
    clustering
        C, the mean over nodes of the share of a node's pairs of neighbours that are linked.
        A node with under two neighbours counts as 0.
    transitivity
        T, closed triples over connected triples; NaN without any.
    path_length
        L, the mean length of the shortest path over the pairs that have one; NaN without any.
    threshold
        The distance under which states are linked, in the signal's unit.
    rate
        The recurrence rate achieved. Ties at the threshold put it below the one asked for.
    connected
        The share of pairs of states that a path joins.
    """

    clustering: Annotated[np.ndarray, Axes("window", "channel?")]
    transitivity: Annotated[np.ndarray, Axes("window", "channel?")]
    path_length: Annotated[np.ndarray, Axes("window", "channel?", unit="steps")]
    threshold: Annotated[np.ndarray, Axes("window", "channel?", unit="µV")]
    rate: Annotated[np.ndarray, Axes("window", "channel?")]
    connected: Annotated[np.ndarray, Axes("window", "channel?")]


def rolling_recurrence(
    x: ArrayLike,
    window: int = 400,
    hop: int = 10,
    dim: int = 3,
    delay: int = 12,
    rate: float = 0.05,
    *,
    norm: Norm = "maximum",
    theiler: int = 0,
) -> Networks:
    """Measure the recurrence network of each window of a signal, on one core and without the GIL.

    A window is delay-embedded into N states. The threshold is entry ``int(rate * (N*N - 1))`` of all
    N*N sorted distances, and two states are linked if they lie strictly closer than that. These are
    pyunicorn's conventions, and the values are pyunicorn's (Donges et al. 2015). The defaults are those of
    Subramaniam et al. for beta at 1 kHz.

    Parameters
    ----------
    x
        The signal, as (sample,) or (sample, channel). It is rounded to float32.
    window, hop
        Window k is ``x[k * hop : k * hop + window]``.
    dim, delay
        A state is `dim` samples, `delay` apart.
    rate
        The share of the recurrence matrix to fill, from 0 to 1.
    norm
        How the distance between states is measured.
    theiler
        States up to this many samples apart are never linked, and do not count towards the rate.

    Returns
    -------
    Networks
        Arrays of shape (window,) or (window, channel). A window with NaN or infinity in it gives NaN.

    Examples
    --------
    Five points on a line, each linked to the next:

    >>> rolling_recurrence([0, 1, 2, 3, 4], window=5, dim=1, rate=0.6).path_length
    array([2.])
    """
    samples = _samples(x)
    shape = network_shape(window, dim, delay, rate, norm, theiler)
    hop = min(_whole("hop", hop, 1), len(samples) + 1)
    series = np.require(np.atleast_2d(samples.T), requirements=["C", "A", "W"])
    out = measure_series(series, hop, shape, workspace(shape))
    return Networks(*np.ascontiguousarray(out.T if samples.ndim == 2 else out[0].T))


def recurrence_matrix(
    x: ArrayLike,
    dim: int = 3,
    delay: int = 12,
    rate: float = 0.05,
    *,
    norm: Norm = "maximum",
    theiler: int = 0,
) -> np.ndarray:
    """Return the recurrence plot of the one window `x`, as (state, state) booleans.

    The arguments are those of `rolling_recurrence`. The diagonal is set, unless the threshold is 0
    or the window is not finite, in which case nothing is.
    """
    samples = _samples(x)
    if samples.ndim != 1:
        raise InputError(f"A recurrence plot is of one channel, and x has the shape {samples.shape}.")
    shape = network_shape(len(samples), dim, delay, rate, norm, theiler)
    work, n = workspace(shape), shape.states
    if not Networks(*measure_series(samples[None].copy(), 1, shape, work)[0, 0]).threshold > 0:
        return np.zeros((n, n), bool)
    rows = work.matrix.reshape(-1, shape.rows, WORDS)[:, :n].transpose(1, 0, 2).reshape(n, -1)
    links = np.unpackbits(rows.view(np.uint8), axis=1, count=n, bitorder="little").view(bool)
    return links[work.nodes].take(work.nodes, axis=1)


def measure_series(series: np.ndarray, hop: int, shape: Shape, work: Workspace) -> np.ndarray:
    """Measure C-contiguous float32 (series, sample). Return (series, window, measure)."""
    count = max(0, (series.shape[1] - shape.window) // hop + 1)
    out = np.full((len(series), count, len(Networks._fields)), np.nan)
    measure_windows(series, hop, shape, work, work.reach, out)
    return out


def network_shape(window: int, dim: int, delay: int, rate: float, norm: str, theiler: int) -> Shape:
    """Check the parameters of a network, and work out what the kernel needs from them."""
    window = _whole("window", window, 2, limits.MAX_RECURRENCE_WINDOW)
    dim = _whole("dim", dim, 1, limits.MAX_EMBEDDING_DIM)
    delay, theiler = _whole("delay", delay, 1), _whole("theiler", theiler, 0)
    if not isinstance(rate, numbers.Real) or not 0 <= float(rate) <= 1:
        raise InputError(f"The recurrence rate is {rate!r}. Give a share from 0 to 1, such as 0.05.")
    if norm not in _NORMS:
        raise InputError(f"There is no norm {norm!r}. {suggestion(str(norm), _NORMS)}")
    states = window - (dim - 1) * delay
    if states < theiler + 2:
        raise InputError(
            f"A window of {window} samples holds no pair of states with dim {dim}, a delay of {delay} and a "
            f"Theiler window of {theiler}. Lengthen it past {window - states + theiler + 1}, or lower those."
        )
    entries = states + (states - theiler) * (states - theiler - 1)
    rank = int(float(rate) * (entries - 1))
    rows = -(-states // LANES) * LANES
    return Shape(window, states, rows, dim, min(delay, window), _NORMS.index(norm), theiler, entries, rank)


def _whole(name: str, value: int, least: int, most: int | None = None) -> int:
    if not isinstance(value, numbers.Integral) or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"The recurrence {name} is {value!r}. Give a whole number {allowed}.")
    return int(value)


def _samples(x: ArrayLike) -> np.ndarray:
    remedy = "Give real numbers, as (sample,) or (sample, channel)."
    try:
        samples = np.asarray(x)
    except ValueError:
        raise InputError(f"The signal's rows differ in length. {remedy}") from None
    if samples.dtype.kind not in "biuf" or samples.ndim not in (1, 2):
        raise InputError(f"The signal has the type {samples.dtype} and the shape {samples.shape}. {remedy}")
    with np.errstate(over="ignore"):  # what float32 cannot hold becomes infinite, and its windows NaN
        samples = samples.astype(np.float32, copy=False)
    return np.where(x.mask, np.float32("nan"), samples) if isinstance(x, np.ma.MaskedArray) else samples
