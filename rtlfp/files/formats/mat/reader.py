"""MATLAB's `.mat`: a matrix in microvolts, whose longer side is time, and perhaps a rate and labels."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats import hdf5
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, choose, read_array, require_rate
from rtlfp.files.formats.mat import v5
from rtlfp.files.formats.runs import FlatRecording, Runs
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo

_SIGNALS = re.compile(r"lfps?|data|signals?|eeg|ecog|ieeg|raw|samples|trial")
_TIMES = re.compile(r"t|ts|times?|timestamps?")
_RATES = re.compile(r"(fs|sr|srate|rate|fsample|sfreq|sampl(e|ing)(rate|freq|frequency))(hz)?")
_LABELS = re.compile(r"(ch|chan|channel)?(labels?|names)|channels")
_NUMERIC = re.compile(r"double|single|u?int\d+")

Variables = Mapping[str, Any]  # arrays of numbers, which have a shape, and lists of text


def open_mat(path: Path, *, rate_hz: float | None, stream: str | None) -> Runs:
    head = read_array(path, 0, np.uint8, v5.HEADER_BYTES).tobytes()
    if head[124:] == b"\0\2IM" or h5py.is_hdf5(path):
        with hdf5.opened(path) as file:
            found = dict(_hdf5_variables(file))
            name, info = _describe(path, found, rate_hz, stream)
            return hdf5.Hdf5Recording(info, path, found[name], int(np.argmax(found[name].shape)))
    if head[126:] not in (b"IM", b"MI"):
        raise InputError(f"{path} is not a MATLAB file of version 5 or later. Save it with -v7 or -v7.3.")
    found = dict(v5.variables(path, "<" if head[126:] == b"IM" else ">"))
    name, info = _describe(path, found, rate_hz, stream)
    array, channels = found[name], len(info.channels)
    stated, by_channel = max(array.shape), array.shape[0] > array.shape[1]
    length = max(0, array.stored - (channels - 1) * stated if by_channel else array.stored // channels)
    recording = FlatRecording(info, array.source, array.dtype, length, array.offset, stated * by_channel)
    recording.add_notes(*[CUT_OFF] * (length < stated))
    return recording


def _key(name: str) -> str:
    """The last word of a name such as `data.label{3}`."""
    return re.sub(r"\{\d+\}|_", "", name).rpartition(".")[2].casefold()


def _describe(
    path: Path, found: Variables, rate_hz: float | None, stream: str | None
) -> tuple[str, StreamInfo]:
    arrays = {name: array for name, array in found.items() if not isinstance(array, list)}
    matrices = {
        name: array for name, array in arrays.items() if len(array.shape) <= 2 < max(array.shape, default=0)
    }
    if stream is None:
        longest = max((max(array.shape) for array in matrices.values()), default=0)
        long = {name: array for name, array in matrices.items() if max(array.shape) > longest / 100}
        named = {name: array for name, array in long.items() if _SIGNALS.fullmatch(_key(name))}
        matrices = named or {name: array for name, array in long.items() if not _TIMES.fullmatch(_key(name))}
    name, array = choose(path, matrices, stream)
    count = check_channel_count(path, math.prod(array.shape) // max(array.shape))
    channels, notes = describe(_labels(found, count) or [str(n + 1) for n in range(count)], ["µV"] * count)
    notes = (f"The signal is the variable {name}, taken as {max(array.shape)} samples in µV.", *notes)
    rates = {
        _scalar(value)
        for key, value in arrays.items()
        if _RATES.fullmatch(_key(key)) and math.prod(value.shape) == 1
    }
    if rate_hz is None and len(rates) == 1:
        rate_hz = min(rates)
    elif rate_hz is not None and rates and rate_hz not in rates:
        notes += (f"The file mentions a rate of {min(rates):g} Hz; the given {rate_hz:g} Hz is used.",)
    return name, StreamInfo(path.name, require_rate(path, rate_hz), channels, notes=notes)


def _scalar(array: Any) -> float:
    values = (
        read_array(array.source, array.offset, array.dtype, 1)
        if isinstance(array, v5.StoredArray)
        else array[()]
    )
    return float(np.ravel(values)[0])


def _labels(found: Variables, count: int) -> list[str]:
    """The texts of the first cell array, character matrix or field with a name like `labels` that fits."""
    lists: dict[str, list[str]] = {}
    for name, lines in found.items():
        if isinstance(lines, list) and _LABELS.fullmatch(_key(name)):
            lists.setdefault(re.sub(r"[({]\d+[)}]", "", name), []).extend(lines)
    return next((labels for labels in lists.values() if len(labels) == count), [])


def _hdf5_variables(node: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Version 7.3 stores arrays transposed, text as 16-bit numbers, and cells as references."""
    kind = hdf5.text(node.attrs.get("MATLAB_class", "double"))
    if depth > v5.MAX_DEPTH or node.attrs.get("MATLAB_empty"):
        return
    if isinstance(node, h5py.Group):
        for key in node:
            if not key.startswith("#"):
                yield from _hdf5_variables(node[key], f"{name}.{key}".lstrip("."), depth + 1)
    elif h5py.check_ref_dtype(node.dtype):
        references = node[()].ravel() if node.size <= limits.MAX_CHANNELS else ()
        for number, reference in enumerate(references, 1):
            yield from _hdf5_variables(node.file[reference], f"{name}{{{number}}}", depth + 1)
    elif kind == "char":
        yield name, ["".join(map(chr, row)).strip() for row in np.atleast_2d(hdf5.small(node).T).tolist()]
    elif _NUMERIC.fullmatch(kind) and node.dtype.kind in "iuf":
        yield name, node
