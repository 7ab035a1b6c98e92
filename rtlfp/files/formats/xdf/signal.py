"""A numeric stream as a recording."""

import numpy as np

from rtlfp.files.formats.xdf.stream import Stream
from rtlfp.files.recording import Recording
from rtlfp.model.stream import StreamInfo


class XdfRecording(Recording):
    """The stamps are the sender's own, neither smoothed nor moved to another clock."""

    def __init__(self, info: StreamInfo, stream: Stream) -> None:
        self.info, self.length, self._stream = info, len(stream), stream
        self._page: tuple[int, np.ndarray, np.ndarray] | None = None

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._rows(start, stop)[1].copy()

    def stamps(self, start: int, stop: int) -> np.ndarray:
        """Stamps lie among the samples, so a long span is read a page at a time."""
        parts, stop = [np.empty(0)], min(stop, self.length)
        while start < stop:
            last = min(stop, self._stream.page_stop(start)) if not self._holds(start, stop) else stop
            parts.append(self._rows(start, last)[0])
            start = last
        return np.concatenate(parts)

    def _holds(self, start: int, stop: int) -> bool:
        return self._page is not None and self._page[0] <= start <= stop <= self._page[0] + len(self._page[1])

    def _rows(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        stop, page = min(stop, self.length), self._page
        start = min(start, stop)
        if page is None or not page[0] <= start <= stop <= page[0] + len(page[1]):
            page = self._page = start, *self._stream.numbers(start, max(stop, self._stream.page_stop(start)))
        rows = slice(start - page[0], stop - page[0])
        return page[1][rows], page[2][rows]
