"""Play a recording or a simulation as a source."""

import time

import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.recording import Recording
from rtlfp.model.commands import RecordedSteering
from rtlfp.model.stream import Block
from rtlfp_services.sources.base import Source

_READ_AHEAD_S = 0.25
_MAX_CHUNK = 5000


class Player(Source):
    """Paces by the sample index, so a pause in the recording takes no time.

    `speed` None delivers as fast as it is read; `chunk_seed` then cuts chunks of random sizes.
    """

    live = False

    def __init__(
        self,
        recording: Recording,
        speed: float | None,
        chunk_seed: int | None = None,
        steering: RecordedSteering | None = None,
    ) -> None:
        self.steering = steering  # for the loop to follow
        self.info, self.length = recording.info, recording.length if recording.length < 2**53 else None
        self._recording = recording
        self._pace_hz = speed * self.info.rate_hz if speed else None
        self._random = None if chunk_seed is None else np.random.default_rng(chunk_seed)
        self._began: float | None = None
        self._position = self._ahead_start = self._ahead_stop = 0
        if recording.length:
            self._read_ahead()

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        if self._position == self._recording.length:
            raise EOFError
        if self._position == self._ahead_stop:
            self._read_ahead()
        count = self._ahead_stop - self._position
        if self._pace_hz:
            count = self._wait(self._pace_hz, min(wanted, count), count, timeout_s)
        elif self._random:
            count = min(count, int((_MAX_CHUNK + 1) ** self._random.random()) - 1)
        if not count:
            return None
        ahead, start, stop = self._ahead, self._position, self._position + count
        rows = slice(start - self._ahead_start, stop - self._ahead_start)
        markers = tuple(marker for marker in ahead.markers if start <= marker.sample < stop)
        self._position = stop
        return Block(ahead.samples[rows], ahead.stamps[rows], markers, ahead.after_gap and not rows.start)

    def queued(self) -> int:
        if not self._pace_hz or self._began is None:
            return 0
        due = min(int((time.perf_counter() - self._began) * self._pace_hz), self._recording.length)
        return max(0, due - self._position)

    def _wait(self, pace_hz: float, wanted: int, available: int, timeout_s: float) -> int:
        """Sleep until `wanted` samples are due, and return how many to deliver."""
        self._began = self._began or time.perf_counter()
        wait_s = self._began + (self._position + wanted) / pace_hz - time.perf_counter()
        if wait_s <= 0:
            return min(available, max(wanted, self.queued()))
        time.sleep(min(wait_s, timeout_s))
        return wanted if wait_s <= timeout_s else 0

    def _read_ahead(self) -> None:
        size = 4 * _MAX_CHUNK if self._random else max(256, round(_READ_AHEAD_S * self.info.rate_hz))
        try:
            self._ahead = self._recording.block(self._position, self._position + size)
        except OSError as error:
            raise InputError(
                f"{self.info.name} cannot be read at sample {self._position}: {error.strerror or error}. "
                "Check that the file and its disk are still there."
            ) from None
        self._ahead_start, self._ahead_stop = self._position, self._position + len(self._ahead.samples)
