"""An LSL signal stream as a source. Stamps stay raw, since smoothing them would hide a loss."""

import time

import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from rtlfp.model.stream import Block
from rtlfp_services.sources.base import Source, SourceLost, SourceMissing, SourceRequest
from rtlfp_services.sources.lsl.markers import LslMarkers
from rtlfp_services.sources.lsl.streams import choose, find_streams, matching, stream_info

_ANSWER_S = 3.0
_BUFFER_BYTES = 128 * 2**20  # liblsl drops the oldest samples past this, which shows as a gap
_DOUBT_S = 2.0  # of silence, after which a successor of the outlet is looked for


def open_lsl(request: SourceRequest) -> Source:
    return LslSource(request.name, request.settings.input.markers)


class LslSource(Source):
    """liblsl's own recovery is off: it would hide a restart, and accept another rate."""

    def __init__(self, name: str, marker_names: tuple[str, ...] | None) -> None:
        streams = find_streams()
        self._name, self._stream = name, choose(streams, name)
        bytes_per_s = 8 * self._stream.nominal_srate() * (self._stream.channel_count() + 8)
        self._inlet = pylsl.StreamInlet(
            self._stream, int(min(max(_BUFFER_BYTES / bytes_per_s, 2), 120)), recover=False
        )
        try:
            self.info = stream_info(self._inlet.info(_ANSWER_S))
            self._markers = LslMarkers(marker_names, streams, self._stream, self._inlet)
            try:
                self._inlet.open_stream(_ANSWER_S)
            except BaseException:
                self._markers.close()
                raise
        except (LostError, LslTimeout):
            raise SourceMissing(f"The LSL stream {name!r} does not answer. Check its sender.") from None
        self._heard = time.monotonic()
        self._resolver: pylsl.ContinuousResolver | None = None

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        self._markers.collect()
        try:
            samples, stamps = self._inlet.pull_chunk(timeout_s, wanted, as_numpy=True)
        except LostError:
            raise SourceLost(f"The LSL stream {self._name!r} was closed.") from None
        if not len(stamps):
            self._look_for_successor()
            return None
        self._heard, self._resolver = time.monotonic(), None
        return Block(samples, stamps, self._markers.place(stamps))

    def queued(self) -> int:
        return self._inlet.samples_available()

    def notes(self) -> tuple[str, ...]:
        return (*self.info.notes, *self._markers.notes)

    def close(self) -> None:
        self._markers.close()
        self._inlet.close_stream()

    def _look_for_successor(self) -> None:
        """A sender that lost power leaves its connection open, and comes back as another outlet."""
        if time.monotonic() - self._heard > _DOUBT_S:
            self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=_DOUBT_S)
            self._heard += _DOUBT_S / 2
            uids = [stream.uid() for stream in matching(self._resolver.results(), self._name)]
            if uids and self._stream.uid() not in uids:
                raise SourceLost(f"The LSL stream {self._name!r} was replaced.")
