"""What a switch learns from: band samples at each step, marked as rest or movement, in folds."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtlfp.calibration.scoring import paint, settled
from rtlfp.calibration.sessions import Session
from rtlfp.dsp.bands import BandFilters
from rtlfp.switch.filters import design_evidence
from rtlfp.switch.filters import stride as step_samples
from rtlfp.switch.parameters import PARAMETERS
from rtlfp.switch.switch import find_columns

FOLDS = 4
AFTER_ONSET_S = 0.6  # until a cue has surely reached the cortex
_BLOCK_STEPS = 1024


@dataclass(frozen=True)
class Examples:
    """All sessions end to end, one row a step of the detector."""

    step_s: float
    labels: list[str]
    bands_hz: Sequence[tuple[float, float]]
    banded: np.ndarray  # (band, step, channel), each session brought to the gain of the first
    good: np.ndarray  # (step, channel)
    rest: np.ndarray  # (step,), bool; a step near a transition is neither this
    move: np.ndarray  # nor this
    session: np.ndarray  # (step,), indices
    fold: np.ndarray
    time_s: np.ndarray  # (step,), within the session

    @functools.cached_property
    def pieces(self) -> list[slice]:
        """The runs of steps that share their session and their fold."""
        edges = np.flatnonzero(np.diff(self.session) | np.diff(self.fold)) + 1
        return [slice(a, b) for a, b in zip([0, *edges], [*edges, len(self.fold)], strict=True)]


def _band_samples(
    session: Session, columns: list[int], bands_hz: Sequence[tuple[float, float]]
) -> np.ndarray:
    stride, samples = step_samples(session.info), session.signal.samples
    filters = BandFilters([design_evidence(band, session.info.rate_hz) for band in bands_hz], len(columns))
    blocks = (
        samples[at : at + _BLOCK_STEPS * stride] for at in range(0, len(samples), _BLOCK_STEPS * stride)
    )
    return np.hstack(
        [filters.process(block.take(columns, axis=1))[:, stride - 1 :: stride].copy() for block in blocks]
    )


def _good(session: Session, columns: list[int]) -> np.ndarray:
    """Whether each channel would count at each step."""
    stride, signal = step_samples(session.info), session.signal
    steps = len(signal) // stride
    damaged = signal.faults[: steps * stride].reshape(steps, stride, -1).max(axis=1)[:, columns] != 0
    damaged |= signal.gaps[: steps * stride].reshape(steps, stride, 1).any(axis=1)
    damaged[0] = True
    bad = damaged.copy()
    for lag in range(1, session.info.samples(PARAMETERS.settle_s) // stride + 1):
        bad[lag:] |= damaged[:-lag]
    return ~bad


def _folds(move: np.ndarray) -> np.ndarray:
    """Cut the time into runs that hold equally many movements, halfway between two of them."""
    edges = np.flatnonzero(np.diff(move, prepend=False, append=False))
    onsets, ends = edges[::2], edges[1::2]
    count = min(FOLDS, len(onsets))
    firsts = np.arange(1, count) * len(onsets) // max(count, 1)
    return np.searchsorted((ends[firsts - 1] + onsets[firsts]) // 2, np.arange(len(move)))


def gather(
    sessions: Sequence[Session], labels: list[str], bands_hz: Sequence[tuple[float, float]]
) -> Examples:
    stride = step_samples(sessions[0].info)
    banded, good, rest, move, times_s = [], [], [], [], []
    for session in sessions:
        columns, spans_s = find_columns(labels, session.info), session.movements.spans_s
        banded.append(_band_samples(session, columns, bands_hz))
        good.append(_good(session, columns))
        times_s.append(session.times_s(stride))
        usable = settled(spans_s, times_s[-1], AFTER_ONSET_S) & (good[-1].mean(axis=1) >= 0.9)
        usable &= ~session.bad(times_s[-1])
        rest.append(usable & ~paint(spans_s - [session.movements.early_s, 0], times_s[-1]))
        move.append(usable & paint(spans_s, times_s[-1]))
    sizes = [np.median(np.abs(samples[-1])) or 1.0 for samples in banded]
    moving = np.concatenate(
        [paint(one.movements.spans_s, at_s) for one, at_s in zip(sessions, times_s, strict=True)]
    )
    return Examples(
        stride / sessions[0].info.rate_hz,
        labels,
        bands_hz,
        np.hstack(
            [samples * np.float32(sizes[0] / size) for samples, size in zip(banded, sizes, strict=True)]
        ),
        np.vstack(good),
        np.concatenate(rest),
        np.concatenate(move),
        np.repeat(np.arange(len(sessions)), [len(at_s) for at_s in times_s]),
        _folds(moving),
        np.concatenate(times_s),
    )
