"""What the HDF5 formats share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.runs import Pages, SegmentedRecording
from rtlfp.model.stream import StreamInfo
from rtlfp.text import decode_label

_MAX_CHUNK_VALUES = 2**23  # of a page that is widened to whole chunks


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be read as HDF5 ({error}). Close any program that writes it, or copy it again."
        ) from error


def text(value: Any) -> str:
    return decode_label(value) if isinstance(value, bytes) else str(value)


def small(dataset: h5py.Dataset) -> np.ndarray:
    """All values of a dataset that describes a signal, and so cannot be large."""
    if dataset.size * dataset.dtype.itemsize > limits.MAX_HEADER_BYTES:
        raise ValueError(f"{dataset.name} is too large for what it describes")
    return np.asarray(dataset[()])


def _check_stored(path: Path, dataset: h5py.Dataset, length: int) -> None:
    """HDF5 makes up values for whatever was declared and never written."""
    if dataset.is_virtual or dataset.external or not dataset.size:
        return
    if dataset.chunks:
        share = dataset.id.get_num_chunks() * math.prod(dataset.chunks) / dataset.size
    else:
        share = dataset.id.get_storage_size() / dataset.nbytes
    if share < 0.5:
        raise InputError(
            f"{path} declares {length:,} samples, but stores {share:.0%} of them. Write or copy it again."
        )


class Hdf5Recording(SegmentedRecording):
    """A dataset of one or two dimensions. The file is open only while a page is read."""

    def __init__(self, info: StreamInfo, path: Path, dataset: h5py.Dataset, time_axis: int = 0) -> None:
        self.info, self.length = info, dataset.shape[time_axis]
        _check_stored(path, dataset, self.length)
        self._path, self._name, self._time_axis = path.absolute(), dataset.name, time_axis
        chunk = dataset.chunks[time_axis] if dataset.chunks else 1
        unit = min(chunk, _MAX_CHUNK_VALUES // len(info.channels))
        self._pages = Pages(self._load, self.length, len(info.channels), unit)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._pages.read(start, stop)

    def _load(self, start: int, stop: int) -> np.ndarray:
        with opened(self._path) as file:
            dataset = file[self._name]
            samples = dataset[:, start:stop].T if self._time_axis else dataset[start:stop]
        return samples.reshape(stop - start, -1)
