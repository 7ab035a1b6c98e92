"""Save a stage's state as plain data, and put it into a fresh stage that has the same settings.

The state is whatever can be reached through attributes and containers, less functions, frozen settings and
the attributes that a class lists in `transient`. Unlike a pickle, a snapshot names no code to run.
"""

import zlib
from collections import deque
from typing import Any

import msgpack
import numpy as np

MAX_BYTES = 2**27  # before compression

_PLAIN = (type(None), bool, int, float, str, bytes)
_ARRAY, _NUMBER, _OBJECT, _KEPT = "array", "number", "object", "kept"
_CONTAINERS: dict[str, type] = {"tuple": tuple, "list": list, "deque": deque, "dict": dict}


class SnapshotError(ValueError):
    """The snapshot is missing, damaged or too large."""


class OtherLayout(SnapshotError):
    """The snapshot is of a stage that was built otherwise, as by another release."""


def take(stage: object, compression: int = 1) -> bytes:
    """Level 0 of `compression` only adds a checksum, and is quick."""
    if len(packed := msgpack.packb(_saved(stage))) > MAX_BYTES:
        raise SnapshotError(f"its state is over {MAX_BYTES // 2**20} MiB")
    return zlib.compress(packed, compression)


def restore(stage: object, snapshot: bytes) -> None:
    """Arrays are filled in place, since kernels may be bound to them. After an error nothing has changed."""
    try:
        saved = msgpack.unpackb(zlib.decompressobj().decompress(snapshot, MAX_BYTES + 1))
    except (zlib.error, ValueError, msgpack.UnpackException):
        raise SnapshotError("the state at its start is missing or damaged") from None
    try:
        _restored(stage, saved, write=False)
    except (ValueError, TypeError, LookupError, RecursionError):
        raise OtherLayout("the state at its start is that of another version of rtlfp") from None
    _restored(stage, saved, write=True)


def _attributes(value: Any) -> dict[str, Any] | None:
    """None for what has no state."""
    frozen = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
    if frozen or callable(value) or not hasattr(value, "__dict__"):
        return None
    transient = getattr(value, "transient", ())
    return {name: item for name, item in vars(value).items() if name not in transient}


def _saved(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        kind = _ARRAY if isinstance(value, np.ndarray) else _NUMBER
        return [kind, value.dtype.str, value.dtype.names, value.shape, value.tobytes()]
    if isinstance(value, _PLAIN):
        return value
    for kind, container in _CONTAINERS.items():
        if isinstance(value, container):
            items: Any = value
            return [kind, [_saved(item) for item in (items.items() if kind == "dict" else items)]]
    if (attributes := _attributes(value)) is None:
        return [_KEPT]
    return [_OBJECT, {name: _saved(item) for name, item in attributes.items()}]


def _restored(fresh: Any, saved: Any, write: bool) -> Any:
    """The saved value, made of `fresh` where that fits."""
    if not isinstance(saved, list):
        return saved
    kind, *content = saved
    if kind == _KEPT:
        if fresh is None:  # so it came later, and is state
            raise ValueError
        return fresh
    if kind == _OBJECT:
        if (attributes := _attributes(fresh)) is None or attributes.keys() != content[0].keys():
            raise ValueError
        for name, item in attributes.items():
            value = _restored(item, content[0][name], write)
            setattr(fresh, name, value if write else item)
        return fresh
    if kind in (_ARRAY, _NUMBER):
        array = _array(fresh, content, write)
        return array if kind == _ARRAY else array[()]
    return _container(fresh, _CONTAINERS[kind], content[0], write)


def _array(fresh: Any, saved: list, write: bool) -> np.ndarray:
    dtype, names, shape, data = saved
    fits = isinstance(fresh, np.ndarray) and (fresh.dtype.str, list(fresh.shape)) == (dtype, shape)
    if names and not (fits and fresh.dtype.names == tuple(names)):
        raise ValueError
    array = np.frombuffer(data, fresh.dtype if fits else dtype).reshape(shape)
    if not (fits and fresh.flags.writeable):
        return array.copy()
    if write:
        fresh[...] = array
    return fresh


def _container(fresh: Any, kind: type, saved: list, write: bool) -> Any:
    """A list, deque or dict keeps its identity, which others may share."""
    fresh = fresh if isinstance(fresh, kind) else kind()
    olds = list(fresh.items() if kind is dict else fresh)
    olds = olds if len(olds) == len(saved) else [None] * len(saved)
    items = [_restored(old, item, write) for old, item in zip(olds, saved, strict=True)]
    if kind is tuple:
        return getattr(fresh, "_make", tuple)(items)
    if write:
        fresh.clear()
        (fresh.update if kind is dict else fresh.extend)(items)
    return fresh
