"""What the readers share: plain reads, checks of a header, and the choice of a stream."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from rtlfp import limits
from rtlfp.errors import InputError, listing, suggestion
from rtlfp.files.formats.spool import Spool
from rtlfp.model.stream import Marker

T = TypeVar("T")

CUT_OFF = "The file is cut off. All that is whole was read."
SCAN_BYTES = 2**20  # how much a pass over a whole file holds at once


def read_array(source: Path | Spool, offset: int, dtype: DTypeLike, count: int) -> np.ndarray:
    """Read `count` items. A memory map would keep every page that was ever touched resident."""
    array = np.empty(count, dtype)
    if isinstance(source, Spool):
        size = source.read_into(offset, array.view(np.uint8).data)
    else:
        with source.open("rb") as file:
            file.seek(offset)
            size = file.readinto(array.view(np.uint8).data)
    if size < array.nbytes:
        name = source if isinstance(source, Path) else "The file"
        raise InputError(f"{name} ends sooner than its header says. Copy or export it again.")
    return array


def native(samples: np.ndarray) -> np.ndarray:
    """The samples in this machine's byte order and a type that compiled code takes."""
    dtype = samples.dtype.newbyteorder("=")
    if dtype.kind == "f":
        dtype = np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.ascontiguousarray(samples, dtype)


def check_channel_count(path: Path, count: int) -> int:
    if not 1 <= count <= limits.MAX_CHANNELS:
        raise InputError(
            f"{path} has {count} channels; rtlfp reads 1 to {limits.MAX_CHANNELS}. "
            "Check that the file is whole, and laid out as samples by channels."
        )
    return count


def require_rate(path: Path, rate_hz: float | None) -> float:
    if rate_hz is None:
        raise InputError(f"{path} does not state its sampling rate. Give it with --rate HZ.")
    return rate_hz


def choose(path: Path, streams: Mapping[str, T], wanted: str | None) -> tuple[str, T]:
    """The stream that is wanted, by its name or a part that no other has; or else the only one."""
    if not streams:
        raise InputError(f"{path} holds no continuous signal. Give a file with one.")
    if wanted is None and len(streams) > 1:
        raise InputError(f"{path} holds several signals: {listing(streams)}. Choose one with --stream NAME.")
    name = next(iter(streams)) if wanted is None else wanted
    alike = [known for known in streams if name.casefold() in known.casefold()]
    if name not in streams and len(alike) == 1:
        name = alike[0]
    if name not in streams:
        raise InputError(f"{path} has no stream {name!r}. {suggestion(name, streams)}")
    return name, streams[name]


def natural_key(name: str) -> str:
    """Sorts CH2 before CH10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(9), name)


def in_order(markers: Iterable[Marker]) -> tuple[Marker, ...]:
    return tuple(sorted(markers, key=lambda marker: marker.sample))
