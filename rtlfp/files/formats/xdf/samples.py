"""Decode the samples of a chunk. Any of them may come without a stamp, and is then one period later."""

import struct
from collections.abc import Iterator

import numpy as np

from rtlfp import limits
from rtlfp.files.formats.xdf.chunks import DTYPES, STAMP_BYTES, read_varlen, stamped
from rtlfp.files.formats.xdf.headers import Header


def sample_bounds(data: bytes, sample_bytes: int, most: int) -> np.ndarray:
    """Where each whole sample of `data` begins, up to `most` of them, and where the last one ends."""
    flags = np.frombuffer(data, np.uint8)
    for flag in (STAMP_BYTES, 0):  # writers stamp every sample, or at most the first, or as they see fit
        first = 1 + (STAMP_BYTES if data[:1] != b"\0" else 0) + sample_bytes
        ends = np.arange(first, len(data) + 1, 1 + flag + sample_bytes)[:most]
        if (flags[ends[ends < len(data)][: most - 1]] == flag).all():
            return np.concatenate([[0], ends])
    bounds, at = [0], 0
    while at < len(data) and len(bounds) <= most:
        at += 1 + (STAMP_BYTES if data[at] else 0) + sample_bytes
        bounds.append(at)
    return np.array(bounds[: len(bounds) - (at > len(data))])


def decode_numbers(data: bytes, count: int, header: Header, first_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the stamps and the values. `first_s` is the first stamp. Raises `ValueError`."""
    dtype, width = DTYPES[header.format], header.sample_bytes
    if len(data) == count * (1 + STAMP_BYTES + width):
        rows = np.frombuffer(data, stamped(dtype, header.channels))
        return rows["stamp"], rows["values"]
    bounds = sample_bounds(data, width, count)
    if len(bounds) != count + 1 or bounds[-1] != len(data):
        raise ValueError("a chunk's samples do not fill it")
    values = _gather(data, bounds[1:] - width, width).view(dtype)
    known = np.flatnonzero(np.diff(bounds) > 1 + width)
    stamps = np.full(count, first_s)
    stamps[known] = _gather(data, bounds[known] + 1, STAMP_BYTES).view("<f8")[:, 0]
    anchors = np.zeros(count, int)
    anchors[known] = known
    anchors = np.maximum.accumulate(anchors)
    with np.errstate(invalid="ignore"):
        return stamps[anchors] + (np.arange(count) - anchors) * period_s(header), values


def decode_texts(data: bytes, count: int, header: Header, first_s: float) -> Iterator[tuple[float, str]]:
    """Yield each whole sample's stamp and text. The texts of several channels are joined with spaces."""
    at, stamp = 0, first_s
    for _ in range(count):
        texts = []
        try:
            if data[at]:
                (stamp,) = struct.unpack_from("<d", data, at + 1)
            at += 1 + (STAMP_BYTES if data[at] else 0)
            for _ in range(min(header.channels, limits.MAX_CHANNELS)):
                size, at = read_varlen(data, at)
                texts.append(data[at : (at := at + size)].decode("utf-8", "replace"))
        except (ValueError, IndexError, struct.error):
            return
        if at > len(data):
            return
        yield stamp, " ".join(texts)
        stamp += period_s(header)


def period_s(header: Header) -> float:
    return 1 / header.rate_hz if header.rate_hz else 0.0


def _gather(data: bytes, starts: np.ndarray, size: int) -> np.ndarray:
    """The `size` bytes from each start, as rows."""
    if not len(starts):
        return np.empty((0, size), np.uint8)
    return np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), size)[starts]
