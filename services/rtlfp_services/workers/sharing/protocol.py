"""What a remote analyser and the run's own say to each other: two frames, a kind and a msgpack body."""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from rtlfp.model import wire
from rtlfp.model.signal import SignalInfo

HELLO, PART, LEAVE = b"hello", b"part", b"leave"
MAX_NAME = 64


@dataclass(frozen=True)
class SharingTerms:
    """The answer to a hello."""

    version: str  # of rtlfp; another might compute other values
    run: str
    config: str
    signal: SignalInfo


@dataclass(frozen=True)
class SharedResult:
    """One window of one share. Sending parts in time is all that it takes to hold a share."""

    name: Annotated[str, Meta(max_length=MAX_NAME)]
    run: str
    sample: int
    columns: list[int]
    values: Any  # float64 (measure, band, column)


def late_s(max_lag_s: float) -> float:
    """How long after its last sample a window waits for a part."""
    return max_lag_s / 4


def frames(kind: bytes, body: SharingTerms | SharedResult | None = None) -> list[bytes]:
    fields = vars(body) if isinstance(body, SharedResult) else msgspec.to_builtins(body)
    return [kind, wire.pack(fields)]
