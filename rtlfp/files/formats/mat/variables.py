"""The variables of a MATLAB file of any version, under names such as `data.trial{1}`."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats import hdf5
from rtlfp.files.formats.common import native, read_array
from rtlfp.files.formats.mat import v5
from rtlfp.files.formats.runs import FlatRecording, SegmentedRecording
from rtlfp.model.stream import StreamInfo

_NUMERIC = re.compile(r"double|single|u?int\d+")


class MatArray(ABC):
    """Real numbers, in the shape that MATLAB shows."""

    shape: tuple[int, ...]

    @abstractmethod
    def values(self, start: int, stop: int) -> np.ndarray:
        """A part of a vector, or fewer values where the file is cut off."""

    @abstractmethod
    def recording(self, info: StreamInfo, axis: int) -> SegmentedRecording:
        """The matrix as a signal whose time runs along `axis`."""


@dataclass
class _V5Array(MatArray):
    shape: tuple[int, ...]
    array: v5.StoredArray

    def values(self, start: int, stop: int) -> np.ndarray:
        array = self.array
        count = max(0, min(stop, array.stored) - start)
        return read_array(array.source, array.offset + start * array.dtype.itemsize, array.dtype, count)

    def recording(self, info: StreamInfo, axis: int) -> SegmentedRecording:
        array = self.array
        return FlatRecording.of_matrix(
            info, array.source, array.dtype, array.offset, self.shape[axis], array.stored, not axis
        )


@dataclass
class _V73Array(MatArray):
    shape: tuple[int, ...]
    path: Path
    dataset: h5py.Dataset  # which is stored transposed

    def values(self, start: int, stop: int) -> np.ndarray:
        return np.ravel(self.dataset[..., start:stop] if self.shape[0] > 1 else self.dataset[start:stop])

    def recording(self, info: StreamInfo, axis: int) -> SegmentedRecording:
        return hdf5.Hdf5Recording(info, self.path, self.dataset, 1 - axis if self.dataset.ndim == 2 else 0)


@dataclass
class _LoadedArray(MatArray):
    shape: tuple[int, ...]
    array: np.ndarray

    def values(self, start: int, stop: int) -> np.ndarray:
        return self.array.ravel()[start:stop]

    def recording(self, info: StreamInfo, axis: int) -> SegmentedRecording:
        return _LoadedRecording(info, native(self.array.T if axis else self.array))


class _LoadedRecording(SegmentedRecording):
    def __init__(self, info: StreamInfo, samples: np.ndarray) -> None:
        self.info, self.length, self._samples = info, len(samples), samples

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._samples[start:stop].copy()


@contextmanager
def variables(path: Path) -> Iterator[dict[str, MatArray | list[str]]]:
    """The arrays of numbers, and the texts as lists of lines."""
    with path.open("rb") as stored:
        head = stored.read(v5.HEADER_BYTES)
    if head[124:] == b"\0\2IM" or h5py.is_hdf5(path):
        with hdf5.opened(path) as file:
            yield dict(_from_hdf5(path, file))
    elif head[126:] in (b"IM", b"MI"):
        found = v5.variables(path, "<" if head[126:] == b"IM" else ">")
        yield {
            name: value if isinstance(value, list) else _V5Array(value.shape, value) for name, value in found
        }
    elif 0 in head[:4]:
        yield dict(_from_v4(path))
    else:
        raise InputError(f"{path} is not a MATLAB file. Save it with -v7 or -v7.3, or name text .txt.")


def _from_v4(path: Path) -> Iterator[tuple[str, MatArray | list[str]]]:
    import scipy.io

    try:
        content = scipy.io.loadmat(path, appendmat=False)
    except (scipy.io.matlab.MatReadError, MemoryError) as error:
        raise ValueError(str(error)) from error
    for name, value in content.items():
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            yield name, [line.strip() for line in value.tolist()]
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size:
            yield name, _LoadedArray(value.shape, value)


def _from_hdf5(
    path: Path, node: Any, name: str = "", depth: int = 0
) -> Iterator[tuple[str, MatArray | list[str]]]:
    """Version 7.3 stores arrays transposed, text as 16-bit numbers, and cells as references."""
    kind = hdf5.text(node.attrs.get("MATLAB_class", "double"))
    if depth > v5.MAX_DEPTH or node.attrs.get("MATLAB_empty"):
        return
    if isinstance(node, h5py.Group):
        for key in node:
            if not key.startswith("#"):
                yield from _from_hdf5(path, node[key], f"{name}.{key}".lstrip("."), depth + 1)
    elif h5py.check_ref_dtype(node.dtype):
        references = node[()].ravel() if node.size <= limits.MAX_CHANNELS else ()
        for number, reference in enumerate(references, 1):
            yield from _from_hdf5(path, node.file[reference], f"{name}{{{number}}}", depth + 1)
    elif kind == "char":
        yield name, ["".join(map(chr, row)).strip() for row in np.atleast_2d(hdf5.small(node).T).tolist()]
    elif _NUMERIC.fullmatch(kind) and node.dtype.kind in "iuf" and node.size:
        if not node.ndim:
            yield name, _LoadedArray((1, 1), np.array([[node[()]]]))
        else:
            yield name, _V73Array(node.shape[::-1] if node.ndim > 1 else (len(node), 1), path, node)
