"""A model's features: the power of one channel, or the summed power behind one part's spatial filters.

No weight is negative, so only a fall of power can speak for `move`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtlfp.errors import InputError
from rtlfp.jit import kernel
from rtlfp.settings.switch import Part
from rtlfp.switch.pooling import MEMBER, observe

MIN_KEPT = 0.5  # a feature of which the good channels explain less is left out

_FEATURE = np.dtype(
    [
        ("band", "i8"),
        ("first", "i8"),  # its channels are channels[first : first + count]
        ("count", "i8"),
        ("matrix", "i8"),  # the index of its filters, or -1 for a single channel
        ("outputs", "i8"),  # how many filters it has
        ("share", "f8"),  # of the evidence
        ("kept", "f8"),  # the share of its power at rest that the good channels explain
    ]
)


class Features(NamedTuple):
    table: np.ndarray  # of `_FEATURE`
    members: np.ndarray  # of `MEMBER`, one for each feature
    channels: np.ndarray  # those of each feature in turn
    present: np.ndarray  # for each of those, whether `filters` count on it
    fitted: np.ndarray  # (matrix, channel, output), for all channels
    precisions: np.ndarray  # (matrix, channel, channel)
    filters: np.ndarray  # as `fitted`, for the channels that are good now
    outputs: np.ndarray  # working space,
    work: np.ndarray  # and more, like one of `precisions`


def _matrices(part: Part) -> tuple[np.ndarray, np.ndarray]:
    """A part's filters, (channel, output), and its precision, both for samples in microvolts."""
    rms = np.array(part.rms_uv)
    precision = np.zeros((len(rms), len(rms)))
    for row, values in enumerate(part.precision):
        precision[row, : row + 1] = precision[: row + 1, row] = values
    try:
        np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        raise InputError(
            "The switch's model is damaged: its precision is not valid. Calibrate again."
        ) from None
    return np.array(part.filters).T / rms[:, None], precision / np.outer(rms, rms)


def _stacked(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Matrices in one array, padded with zeros."""
    stack = np.zeros((len(matrices), *np.max([(0, 0), *(matrix.shape for matrix in matrices)], axis=0)))
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return stack


def make_features(
    parts: Sequence[Part], bands_hz: Sequence[tuple[float, float]], labels: Sequence[str]
) -> Features:
    index, total = {label: i for i, label in enumerate(labels)}, sum(part.weight for part in parts)
    rows: list[tuple[int, int, int, int, int, float]] = []
    channels: list[int] = []
    offsets: list[float] = []
    matrices: list[tuple[np.ndarray, np.ndarray]] = []
    for part in parts:
        band, first, count = bands_hz.index(part.band_hz), len(channels), len(part.channels)
        channels += [index[label] for label in part.channels]
        if part.filters:
            rows.append((band, first, count, len(matrices), len(part.filters), part.weight / total))
            matrices.append(_matrices(part))
        else:
            rows += [(band, first + i, 1, -1, 1, part.weight / total / count) for i in range(count)]
        offsets += [0.0] if part.filters else list(2 * np.log(part.rms_uv))
    table, members = np.zeros(len(rows), _FEATURE), np.zeros(len(rows), MEMBER)
    table[:], members["offset"] = [(*row, 0.0) for row in rows], offsets
    fitted, precisions = (_stacked([pair[side] for pair in matrices]) for side in (0, 1))
    present, outputs = np.zeros(len(channels), bool), np.zeros(fitted.shape[2])
    work = np.zeros(precisions.shape[1:])
    return Features(
        table, members, np.array(channels, int), present, fitted, precisions, fitted.copy(), outputs, work
    )


@kernel
def fill_in(
    filters: np.ndarray, precision: np.ndarray, present: np.ndarray, out: np.ndarray, work: np.ndarray
) -> float:
    """Write filters that predict the same outputs from the present channels alone.

    Each missing channel is replaced by its regression on the rest, by Gaussian elimination. Filters are
    (channel, output). Returns the share of their power at rest that is kept.
    """
    count, outputs = len(present), filters.shape[1]
    missing = 0
    for m in range(count):
        for k in range(outputs):
            out[m, k] = filters[m, k]
        if not present[m]:
            for c in range(count):
                work[c, missing] = precision[c, m]
            missing += 1
    kept, j = 1.0, 0
    for m in range(count):
        if present[m]:
            continue
        for k in range(outputs):
            kept -= out[m, k] ** 2 / work[m, j]
        for turn in range(1, count + 1):
            c = (m + turn) % count  # the pivot's own row comes last
            factor = work[c, j] / work[m, j]
            for k in range(j, missing):
                work[c, k] -= factor * work[m, k]
            for k in range(outputs):
                out[c, k] -= factor * out[m, k]
        j += 1
    return kept


@kernel
def _refit(feature: np.void, features: Features, wait: np.ndarray) -> None:
    """Bring a feature's filters up to date if a channel has left or joined."""
    first, last, matrix = feature["first"], feature["first"] + feature["count"], feature["matrix"]
    changed, present = False, features.present
    for i in range(first, last):
        good = wait[features.channels[i]] == 0
        changed |= good != present[i]
        present[i] = good
    if changed and matrix < 0:
        feature["kept"] = 1.0 if present[first] else 0.0
    elif changed:
        fitted, precision = features.fitted[matrix], features.precisions[matrix]
        feature["kept"] = fill_in(
            fitted, precision, present[first:last], features.filters[matrix], features.work
        )


@kernel
def _energy(feature: np.void, features: Features, banded: np.ndarray) -> float:
    band, first, matrix, outputs = feature["band"], feature["first"], feature["matrix"], features.outputs
    if matrix < 0:
        return banded[band, features.channels[first]] ** 2
    for k in range(len(outputs)):
        outputs[k] = 0.0
    for i in range(feature["count"]):
        sample = banded[band, features.channels[first + i]]
        for k in range(feature["outputs"]):
            outputs[k] += features.filters[matrix, i, k] * sample
    energy = 0.0
    for k in range(feature["outputs"]):
        energy += outputs[k] ** 2
    return energy


@kernel
def measure(features: Features, banded: np.ndarray, wait: np.ndarray, smoothing: float) -> float:
    """Take the newest band samples, (band, channel). Returns the share of the evidence that is left."""
    total = 0.0
    for f in range(len(features.table)):
        feature, member = features.table[f], features.members[f]
        _refit(feature, features, wait)
        member["weight"] = feature["share"] * feature["kept"] if feature["kept"] >= MIN_KEPT else 0.0
        if member["weight"]:
            observe(member, _energy(feature, features, banded) / feature["kept"], smoothing)
            total += member["weight"]
    return total
