"""Spatial filters: the mixtures of channels whose power falls in movement."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from rtlfp.calibration.examples import Examples
from rtlfp.settings.switch import Part
from rtlfp.stream import Channel

MOST_CHANNELS = 128  # in one block
MOST_ENTRIES = 2**15  # in the matrices of one band, which bounds the time of a step and of loading
LEAST_SHRINKAGE = 0.002
SHRINKAGE = 0.05  # times the channels for each independent sample
PLAIN = "no spatial filter"
METHODS = {"2 common spatial patterns": 2, "8 common spatial patterns": 8, "whitened principal components": 0}
PIECE_S = 0.5  # the span that an artefact is weighted down over


def blocks(channels: Sequence[Channel]) -> list[np.ndarray]:
    """Split many channels into blocks that are filtered apart, keeping those of a group together."""
    most = min(MOST_CHANNELS, max(MOST_ENTRIES // len(channels), 1))
    if len(channels) <= most:
        return [np.arange(len(channels))]
    order = np.argsort([channel.group for channel in channels], kind="stable")
    return np.array_split(order, -(-len(channels) // most))


def _shrunk(covariance: np.ndarray, by: float) -> np.ndarray:
    return covariance + by * np.eye(len(covariance))


def _weights(samples: np.ndarray, piece: int) -> np.ndarray:
    """A weight for each sample that caps every piece's whitened power at the median one."""
    whitened = samples @ np.linalg.inv(_shrunk(samples.T @ samples / len(samples), LEAST_SHRINKAGE))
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
        if count := METHODS[method]:
            filters = scipy.linalg.eigh(self.move, self.rest)[1][:, :count]
        else:
            filters = np.linalg.eigh(self.rest + self.move)[1][:, ::-1]
        rest, move = (np.sum(filters * (matrix @ filters), axis=0) for matrix in (self.rest, self.move))
        shares = np.maximum(1 - move / rest, 1e-3)
        return filters * np.sqrt(shares / shares.sum() / rest)


class Block:
    """Some channels in one band, each in units of its amplitude at rest."""

    def __init__(self, examples: Examples, band: int, members: np.ndarray) -> None:
        self._examples, self.band_hz = examples, examples.bands_hz[band]
        self.labels = tuple(examples.labels[member] for member in members)
        samples = examples.banded[band][:, members]
        sizes = np.median(np.abs(samples[examples.rest]), axis=0).astype(float) / 0.6745  # as for a Gaussian
        self.rms_uv = np.clip(sizes, 1e-30, 1e30)
        self.samples = samples / self.rms_uv.astype(np.float32)
        self.sound = examples.sound[:, members]

    def learn(self) -> tuple[list[Covariances], Covariances]:
        """The covariances without each fold in turn, and with all of them."""
        examples, samples = self._examples, self.samples.astype(float)
        weights = _weights(samples, round(PIECE_S / examples.step_s))
        whole = self.sound.all(axis=1)
        if whole.mean() > 0.5:
            weights *= whole
        folds, size = examples.fold.max() + 1, samples.shape[1]
        sums, counts = np.zeros((folds, 2, size, size)), np.zeros((folds, 2))
        for fold in range(folds):
            for state, marked in enumerate((examples.rest, examples.move)):
                rows = marked & (examples.fold == fold) & (weights > 0)
                scaled = samples[rows] * np.sqrt(weights[rows, None])
                sums[fold, state], counts[fold, state] = scaled.T @ scaled, rows.sum()
        total, count = sums.sum(axis=0), counts.sum(axis=0)
        held_out = [self._covariances(total - sums[fold], count - counts[fold]) for fold in range(folds)]
        return held_out, self._covariances(total, count)

    def _covariances(self, sums: np.ndarray, counts: np.ndarray) -> Covariances:
        independent = 2 * (self.band_hz[1] - self.band_hz[0]) * counts.min() * self._examples.step_s
        shrinkage = max(LEAST_SHRINKAGE, SHRINKAGE * len(self.labels) / (independent + 1))
        rest, move = (
            _shrunk(total / max(count, 1), shrinkage) for total, count in zip(sums, counts, strict=True)
        )
        return Covariances(rest, move)

    def energy(self, filters: np.ndarray | None, rows: slice) -> np.ndarray:
        """The instantaneous power of each vote, as (step, vote); without filters, each channel is one."""
        if filters is None:
            return np.where(self.sound[rows], self.samples[rows] ** 2, np.float32(1))
        return np.sum((self.samples[rows] @ filters.astype(np.float32)) ** 2, axis=1, keepdims=True)

    def part(self, weight: float, learnt: Covariances | None = None, method: str = PLAIN) -> Part:
        """This block as a part of a model."""
        rms_uv = _rounded(self.rms_uv, 4)
        if learnt is None or method == PLAIN:
            return Part(band_hz=self.band_hz, weight=weight, channels=self.labels, rms_uv=rms_uv)
        precision = np.linalg.inv(learnt.rest)
        return Part(
            band_hz=self.band_hz,
            weight=weight,
            channels=self.labels,
            rms_uv=rms_uv,
            filters=tuple(tuple(row) for row in learnt.filters(method).T.round(5).tolist()),
            precision=tuple(tuple(row[: i + 1]) for i, row in enumerate(precision.round(5).tolist())),
        )


def _rounded(values: np.ndarray, digits: int) -> tuple[float, ...]:
    return tuple(float(f"{value:.{digits}g}") for value in values)
