"""NumPy's `.npy`: a matrix in microvolts, as a rule samples by channels."""

import io
import tokenize
import warnings
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from rtlfp.errors import InputError
from rtlfp.files.formats.common import check_channel_count, require_rate
from rtlfp.files.formats.matrices import ORIENTATIONS, mark_auxiliary, time_axis
from rtlfp.files.formats.runs import FlatRecording
from rtlfp.model.channels import describe_bare
from rtlfp.model.stream import StreamInfo

_MAX_HEADER_BYTES = 2**14


def read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether it is stored column by column, the type, and where the values start."""
    with path.open("rb") as stored:
        file = io.BytesIO(stored.read(_MAX_HEADER_BYTES))  # NumPy would read whatever length it states
    with warnings.catch_warnings(action="ignore"):
        reader = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        try:
            shape, by_column, dtype = reader(file)
        except (SyntaxError, tokenize.TokenError) as error:
            raise ValueError("its header cannot be parsed") from error
        if min(shape, default=0) < 0:
            raise ValueError(f"its shape is {shape}")
        return shape, by_column, dtype, file.tell()


def open_npy(path: Path, *, rate_hz: float | None, stream: str | None) -> FlatRecording:
    shape, by_column, dtype, offset = read_header(path)
    if dtype.kind not in "iuf" or len(shape) not in (1, 2):
        raise InputError(f"{path} holds {dtype} of shape {shape}. Save real numbers, as samples by channels.")
    shape, axis, notes = (*shape, 1)[:2], 0, tuple[str, ...]()
    if stream in ORIENTATIONS or 0 < shape[0] < shape[1]:
        axis, notes = time_axis(path, shape, stream if stream in ORIENTATIONS else None)
    if stream is not None and stream not in ORIENTATIONS:
        notes += (f"The file has a single stream, so the choice of {stream!r} has no effect.",)
    length, count = shape[axis], check_channel_count(path, shape[1 - axis])
    channels, _ = describe_bare([str(number + 1) for number in range(count)])
    info = StreamInfo(path.name, require_rate(path, rate_hz), channels, notes=notes)
    stored = (path.stat().st_size - offset) // dtype.itemsize
    recording = FlatRecording.of_matrix(info, path, dtype, offset, length, stored, by_column != bool(axis))
    mark_auxiliary(recording)
    return recording
