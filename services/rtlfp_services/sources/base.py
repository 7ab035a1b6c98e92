"""What a source is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp.model.stream import Block, Marker, StreamInfo
from rtlfp.settings import Settings


@dataclass(frozen=True)
class SourceRequest:
    """What the opener of a scheme is called with."""

    name: str  # the text after the scheme's colon
    settings: Settings
    rate_hz: float | None = None  # --rate
    stream: str | None = None  # --stream
    endless: bool = False  # a simulation goes on past its scenario's end
    device: Fields | None = None  # at a reconnection, what `Source.device` gave; no other may be opened
    previous: "Source | None" = None  # the closed source that this one succeeds, if in this process


class SourceMissing(InputError):
    """The source is not there now, and may be later."""


class SourceLost(Exception):
    """The connection is gone. The loop closes the source and opens it anew."""


class Source(ABC):
    """One connection to a stream of samples.

    The constructor connects within a few seconds, or raises `SourceMissing` (worth another try) or
    `InputError` (not). Markers count their samples from the first one of this connection.
    """

    info: StreamInfo
    live = True  # the stamps follow a running clock, so they show when samples come late
    length: int | None = None  # samples in all, where that is known

    @abstractmethod
    def read(self, wanted: int, timeout_s: float) -> Block | None:
        """Return the next samples, or None when none came in time.

        It returns as soon as `wanted` samples are there, which is when a decision is due, and may
        return fewer, or more. The block's arrays need only last until the next call.
        Raises `SourceLost`, and `EOFError` at the end of a recording.
        """

    def queued(self) -> int:
        """How many samples are known to wait unread."""
        return 0

    def device(self) -> Fields | None:
        """What tells this device from others of its name, as JSON can hold it."""
        return None

    def last_markers(self) -> tuple[Marker, ...]:
        """The markers that no block has carried, on the last sample. It may be called after `close`."""
        return ()

    def counters(self) -> Fields:
        """The source's own counts (malformed datagrams, say), for `status`."""
        return {}

    def notes(self) -> tuple[str, ...]:
        """What the user should know. It may grow while the source runs."""
        return self.info.notes

    def close(self) -> None:  # noqa: B027 - most sources hold nothing
        """Release the connection."""
