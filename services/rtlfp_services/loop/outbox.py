"""The frames that are kept for one consumer."""

from collections import deque

from rtlfp_services.supervision.plan import Consumer

_BATCH_FRAMES = 400
_BATCH_BYTES = 2**20


class Outbox:
    """Numbered frames, kept until the consumer releases them or they pass its limit."""

    def __init__(self, consumer: Consumer) -> None:
        self.consumer = consumer
        self.reads = consumer.reads  # for now
        self.attached = False
        self.first = 0  # the number of the oldest frame
        self.counts: dict[str, int] = {}  # by topic, the messages that the consumer handed in
        self.size_bytes = 0
        self._frames: deque[bytes] = deque()
        self._request: tuple[int, int] | None = None  # the cursor and the sample to wake at

    @property
    def stop(self) -> int:
        return self.first + len(self._frames)

    def put(self, frame: bytes, *, bounded: bool) -> None:
        self._frames.append(frame)
        self.size_bytes += len(frame)
        while bounded and self.size_bytes > self.consumer.max_bytes:
            self._release(self.first + 1)

    def attach(self) -> None:
        self.attached, self._request = True, None

    def ask(self, cursor: int | None, keep: int, wake_at: int) -> None:
        """Take a request for the frames from `cursor` on, or for those still to come."""
        self._release(self.stop if cursor is None else keep)
        self._request = (self.stop if cursor is None else cursor, wake_at)

    def answer(self, position: int, *, ended: bool) -> tuple[int, list[bytes]] | None:
        """The number of a batch's first frame and its frames, if the request is due."""
        if not self._request:
            return None
        first, wake_at = max(self._request[0], self.first), self._request[1]
        if not ended and (first >= self.stop or (position < wake_at and self.size_bytes < _BATCH_BYTES)):
            return None
        self._request, frames, size = None, [], 0
        for number in range(first, min(first + _BATCH_FRAMES, self.stop)):
            frames.append(frame := self._frames[number - self.first])  # a deque seeks from its nearer end
            if (size := size + len(frame)) > _BATCH_BYTES:
                break
        return first, frames

    def _release(self, before: int) -> None:
        while self._frames and self.first < before:
            self.size_bytes -= len(self._frames.popleft())
            self.first += 1
