"""From band samples to one number: the log power, pooled over votes, against its usual level.

A vote is the power of one channel, or the summed power behind the spatial filters of one part of the model.
No weight is negative, so only a fall of power can speak for `move`.
"""

import math

import numpy as np

from rtlfp.jit import kernel
from rtlfp.switch.guard import TINY

LEAST_KEPT = 0.5  # a vote of which the sound channels explain less is left out

VOTE = np.dtype(
    [
        ("band", "i8"),
        ("first", "i8"),  # its channels are members[first : first + count]
        ("count", "i8"),
        ("matrix", "i8"),  # the index of its filters, or -1 for a single channel
        ("outputs", "i8"),  # how many filters it has
        ("weight", "f8"),
        ("kept", "f8"),  # the share of its power at rest that the voting channels explain
        ("power", "f8"),  # smoothed
        ("level", "f8"),  # its usual logarithm
        ("change", "f8"),
        ("seen", "i8"),
    ]
)


@kernel
def fill_in(filters: np.ndarray, precision: np.ndarray, present: np.ndarray, out: np.ndarray) -> float:
    """Write filters that predict the same outputs from the present channels alone.

    Each missing channel is replaced by its regression on the rest, by Gaussian elimination. Filters are
    (channel, output). Returns the share of their power at rest that is kept.
    """
    count, outputs = len(present), filters.shape[1]
    missing = [c for c in range(count) if not present[c]]
    work = np.empty((count, len(missing) + outputs))
    for c in range(count):
        for j, m in enumerate(missing):
            work[c, j] = precision[c, m]
        for k in range(outputs):
            work[c, len(missing) + k] = filters[c, k]
    kept = 1.0
    for j, m in enumerate(missing):
        pivot = work[m].copy()
        for k in range(outputs):
            kept -= pivot[len(missing) + k] ** 2 / pivot[j]
        for c in range(count):
            row, factor = work[c], work[c, j] / pivot[j]
            for k in range(len(row)):
                row[k] -= factor * pivot[k]
    for c in range(count):
        for k in range(outputs):
            out[c, k] = work[c, len(missing) + k]
    return kept


@kernel
def refit(
    votes: np.ndarray,
    members: np.ndarray,
    present: np.ndarray,
    channels: np.ndarray,
    fitted: np.ndarray,
    precisions: np.ndarray,
    filters: np.ndarray,
) -> None:
    """Bring `filters` up to date for each vote that a channel has left or joined."""
    for v in range(len(votes)):
        vote, changed = votes[v], False
        first, last, matrix = vote["first"], vote["first"] + vote["count"], vote["matrix"]
        for i in range(first, last):
            voting = channels[members[i]]["wait"] == 0
            changed |= voting != present[i]
            present[i] = voting
        if changed and matrix < 0:
            vote["kept"] = 1.0 if present[first] else 0.0
        elif changed:
            vote["kept"] = fill_in(fitted[matrix], precisions[matrix], present[first:last], filters[matrix])


@kernel
def measure(
    votes: np.ndarray,
    members: np.ndarray,
    banded: np.ndarray,
    filters: np.ndarray,
    outputs: np.ndarray,
    smoothing: float,
) -> None:
    """Update each vote's power with the newest band samples, (band, channel)."""
    for v in range(len(votes)):
        vote = votes[v]
        if vote["kept"] < LEAST_KEPT:
            continue
        band, first, matrix, width = vote["band"], vote["first"], vote["matrix"], vote["outputs"]
        if matrix < 0:
            energy = banded[band, members[first]] ** 2
        else:
            outputs[:] = 0.0
            for i in range(vote["count"]):
                sample = banded[band, members[first + i]]
                for k in range(width):
                    outputs[k] += filters[matrix, i, k] * sample
            energy = 0.0
            for k in range(width):
                energy += outputs[k] ** 2
        weight = smoothing if vote["power"] else 1.0
        vote["power"] += weight * (energy / vote["kept"] - vote["power"])
        vote["change"] = math.log(vote["power"] + TINY) - vote["level"]


@kernel
def pool(votes: np.ndarray, learn: int) -> tuple[float, float]:
    """The weighted mean change of the votes that have seen `learn` steps, and their total weight."""
    total, weights = 0.0, 0.0
    for v in range(len(votes)):
        vote = votes[v]
        if vote["kept"] >= LEAST_KEPT and vote["seen"] >= learn:
            total += vote["weight"] * vote["kept"] * vote["change"]
            weights += vote["weight"] * vote["kept"]
    return (total / weights if weights else 0.0), weights


@kernel
def align(votes: np.ndarray, pooled: float, adapt: float) -> None:
    """Keep every vote level with the pooled one, so that one leaving or joining makes no step."""
    for v in range(len(votes)):
        vote = votes[v]
        if vote["kept"] >= LEAST_KEPT:
            vote["seen"] += 1
            vote["level"] += max(1 / vote["seen"], adapt) * (vote["change"] - pooled)
