"""Lay a model out over a stream's channels, as the arrays that the kernel works on."""

from collections.abc import Sequence

import numpy as np

from rtlfp.dsp.bands import design_band
from rtlfp.errors import InputError, listing
from rtlfp.model.channels import match_labels, select
from rtlfp.model.signal import SignalInfo
from rtlfp.settings.switch import DEFAULT_BAND_HZ, Part, SwitchSettings
from rtlfp.switch.guard import design_witness
from rtlfp.switch.steps import Ballot, Bank
from rtlfp.switch.votes import VOTE

STEP_S = 0.01


def stride(info: SignalInfo) -> int:
    """Samples in one step of the detector: the divisor of the hop that is nearest to 10 ms."""
    divisors = [count for count in range(1, info.hop + 1) if info.hop % count == 0]
    return min(divisors, key=lambda count: abs(count / info.rate_hz - STEP_S))


def design_evidence(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    """The filter for one band. A low order keeps its delay short."""
    return design_band(band_hz, rate_hz, order=2)


def parts_for(settings: SwitchSettings, info: SignalInfo) -> tuple[Part, ...]:
    """The model's parts, or else one in which every sound electrode has an equal vote."""
    if settings.model and settings.model.parts:
        return settings.model.parts
    chosen = [info.channels[column] for column in select(info.channels, settings.channels)]
    if not (labels := tuple(channel.label for channel in chosen if not channel.bad)):
        raise InputError("Every electrode of the switch is marked bad. Choose others, or mark fewer.")
    band_hz = settings.band_hz or DEFAULT_BAND_HZ
    return (Part(band_hz=band_hz, weight=1.0, channels=labels, rms_uv=(1.0,) * len(labels)),)


def find_columns(labels: Sequence[str], info: SignalInfo) -> list[int]:
    """Where the model's channels are in the stream."""
    columns = match_labels(labels, info.labels)
    if missing := [label for label, column in zip(labels, columns, strict=True) if column is None]:
        raise InputError(
            f"The switch was calibrated on channels that the stream lacks: {listing(missing)}. It has "
            f"{listing(info.labels)}. Give them the same labels, or calibrate again with --channels."
        )
    return [column for column in columns if column is not None]


def make_bank(bands_hz: Sequence[tuple[float, float]], rate_hz: float, channels: int) -> Bank:
    sos, witness = np.array([design_evidence(band, rate_hz) for band in bands_hz]), design_witness(rate_hz)
    memory = np.zeros((len(sos) + 1, max(sos.shape[1], len(witness)), 2, channels))
    return Bank(sos, witness, memory, np.zeros((len(sos) + 1, channels)), np.zeros(channels))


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


def make_ballot(
    parts: Sequence[Part], bands_hz: Sequence[tuple[float, float]], labels: Sequence[str], smoothing: float
) -> Ballot:
    index, total = {label: i for i, label in enumerate(labels)}, sum(part.weight for part in parts)
    rows: list[tuple[int, int, int, int, int, float]] = []
    members: list[int] = []
    matrices: list[tuple[np.ndarray, np.ndarray]] = []
    for part in parts:
        band, first, count = bands_hz.index(part.band_hz), len(members), len(part.channels)
        members += [index[label] for label in part.channels]
        if part.filters:
            rows.append((band, first, count, len(matrices), len(part.filters), part.weight / total))
            matrices.append(_matrices(part))
        else:
            rows += [(band, first + i, 1, -1, 1, part.weight / total / count) for i in range(count)]
    votes = np.zeros(len(rows), VOTE)
    votes[["band", "first", "count", "matrix", "outputs", "weight"]] = rows
    fitted, precisions = (_stacked([pair[side] for pair in matrices]) for side in (0, 1))
    present, outputs = np.zeros(len(members), bool), np.zeros(fitted.shape[2])
    return Ballot(votes, np.array(members), present, fitted, precisions, fitted.copy(), outputs, smoothing)
