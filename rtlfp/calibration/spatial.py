"""Spatial filters: the mixtures of channels whose power falls in movement."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from rtlfp.calibration.examples import Examples
from rtlfp.model.stream import Channel
from rtlfp.settings.switch import Part

MAX_CHANNELS = 128  # in one block
MAX_ENTRIES = 2**15  # in the matrices of one band, which bounds the time of a step and of loading
MIN_SHRINKAGE = 0.002
SHRINKAGE = 0.05  # times the channels for each independent sample
PLAIN, PATTERNS, WHITENED = "no spatial filter", "common spatial patterns", "whitened principal components"
PATTERN_COUNT = 2
PIECE_S = 0.5  # the span that an artefact is weighted down over


def split(channels: Sequence[Channel]) -> list[np.ndarray]:
    """Split many channels into blocks that are filtered apart, keeping those of a group together."""
    most = min(MAX_CHANNELS, max(MAX_ENTRIES // len(channels), 1))
    if len(channels) <= most:
        return [np.arange(len(channels))]
    order = np.argsort([channel.group for channel in channels], kind="stable")
    return np.array_split(order, -(-len(channels) // most))


def _shrunk(covariance: np.ndarray, by: float) -> np.ndarray:
    return covariance + by * np.eye(covariance.shape[-1])


def _weights(samples: np.ndarray, piece: int) -> np.ndarray:
    """A weight for each sample that caps every piece's whitened power at the median one."""
    whitened = samples @ np.linalg.inv(_shrunk(samples.T @ samples / len(samples), MIN_SHRINKAGE))
    starts = np.arange(0, len(samples), piece)
    lengths = np.diff(starts, append=len(samples))
    power = np.add.reduceat(np.einsum("ij,ij->i", whitened, samples), starts) / lengths
    usual = np.median(power) + 1e-30
    return np.repeat(usual / np.maximum(power, usual), lengths)


@dataclass(frozen=True)
class Covariances:
    """Of a block's channels in each state, with a ridge added."""

    rest: np.ndarray
    move: np.ndarray

    def filters(self, method: str) -> np.ndarray:
        """Filters as (channel, output), whose powers add up to 1 at rest.

        Each is whitened, and weighted by the share of its power that movement takes away. Common spatial
        patterns single out a few sources. Principal components do not look at the labels, so they overfit
        less where attenuation is everywhere.
        """
        if method == PATTERNS:
            filters = scipy.linalg.eigh(self.move, self.rest)[1][:, :PATTERN_COUNT]
        else:
            filters = np.linalg.eigh(self.rest + self.move)[1][:, ::-1]
        rest, move = (np.sum(filters * (matrix @ filters), axis=0) for matrix in (self.rest, self.move))
        shares = np.maximum(1 - move / rest, 1e-3)
        return filters * np.sqrt(shares / shares.sum() / rest)


class ChannelBlock:
    """Some channels in one band, each in units of its amplitude at rest."""

    def __init__(self, examples: Examples, band_hz: tuple[float, float], members: np.ndarray) -> None:
        self._examples, self.band_hz = examples, band_hz
        self.labels = tuple(examples.labels[member] for member in members)
        samples = examples.banded[examples.bands_hz.index(band_hz)][:, members]
        sizes = np.median(np.abs(samples[examples.rest]), axis=0).astype(float) / 0.6745  # as for a Gaussian
        self.rms_uv = np.clip(sizes, 1e-30, 1e30)
        self.samples = samples / self.rms_uv.astype(np.float32)
        self.good = examples.good[:, members]

    @functools.cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums of the samples' outer products and their counts, each by fold and state."""
        examples, samples = self._examples, self.samples.astype(float)
        weights = _weights(samples, round(PIECE_S / examples.step_s))
        whole = self.good.all(axis=1)
        if whole.mean() > 0.5:
            weights *= whole
        folds, size = examples.fold.max() + 1, samples.shape[1]
        sums, counts = np.zeros((folds, 2, size, size)), np.zeros((folds, 2))
        for fold in range(folds):
            for state, marked in enumerate((examples.rest, examples.move)):
                rows = marked & (examples.fold == fold) & (weights > 0)
                scaled = samples[rows] * np.sqrt(weights[rows, None])
                sums[fold, state], counts[fold, state] = scaled.T @ scaled, rows.sum()
        return sums, counts

    def covariances(self, without: int | None) -> Covariances:
        """From all folds, or from all but one."""
        used = [fold for fold in range(len(self._sums[0])) if fold != without]
        sums, counts = (by_fold[used].sum(axis=0) for by_fold in self._sums)
        independent = 2 * (self.band_hz[1] - self.band_hz[0]) * counts.min() * self._examples.step_s
        shrinkage = max(MIN_SHRINKAGE, SHRINKAGE * len(self.labels) / (independent + 1))
        return Covariances(*_shrunk(sums / np.maximum(counts, 1)[:, None, None], shrinkage))

    def energy(self, method: str, rows: slice, without: int | None = None) -> np.ndarray:
        """The power of each feature, as (step, feature); without filters, each channel is one."""
        if method == PLAIN:
            return np.where(self.good[rows], self.samples[rows] ** 2, np.float32(1))
        filters = self.covariances(without).filters(method).astype(np.float32)
        return np.sum((self.samples[rows] @ filters) ** 2, axis=1, keepdims=True)

    def part(self, weight: float, method: str, without: int | None = None) -> Part:
        """This block as a part of a model."""
        rms_uv = tuple(float(f"{value:.4g}") for value in self.rms_uv)
        if method == PLAIN:
            return Part(band_hz=self.band_hz, weight=weight, channels=self.labels, rms_uv=rms_uv)
        learnt = self.covariances(without)
        precision = np.linalg.inv(learnt.rest).round(5).tolist()
        return Part(
            band_hz=self.band_hz,
            weight=weight,
            channels=self.labels,
            rms_uv=rms_uv,
            filters=tuple(tuple(row) for row in learnt.filters(method).T.round(5).tolist()),
            precision=tuple(tuple(row[: i + 1]) for i, row in enumerate(precision)),
        )
