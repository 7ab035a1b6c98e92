"""A consumer's end of the loop's ingress: take frames in order, and hand results in.

Frames are numbered. A consumer asks for those from some number on, so none is lost unnoticed, and the loop
never sends more than was asked for.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
import zmq

from rtlfp.model import wire
from rtlfp.model.message import Fields
from rtlfp.model.signal import SignalInfo
from rtlfp.model.stream import StreamInfo
from rtlfp_services.transport.addresses import Addresses

ATTACH, PULL, PUBLISH, LEAVE, COMMAND = b"attach", b"pull", b"publish", b"leave", b"command"
MAX_COMMANDS = 16  # that the loop takes between two hops
_COMMAND_S = 1.0  # after which the loop no longer applies one
_GONE_S = 2.0  # how long a consumer that was told to stop waits for a silent loop


@dataclass(frozen=True)
class FileStart:
    """The fields of a `file` frame, which ends one recording and begins the next."""

    path: str | None  # None if no other follows
    sample: int = 0
    time: float | None = None


@dataclass(frozen=True)
class Welcome:
    """What the loop tells a consumer that attaches."""

    run: str
    stream: StreamInfo
    signal: SignalInfo
    first: int = 0  # the number of the oldest frame that is kept for it
    counts: dict[str, int] | None = None  # by topic, how many messages it and its predecessors handed in
    file: FileStart = FileStart(None)  # that the oldest frame belongs to
    file_frame: int = 0  # the number of that file's first
    snapshot: bytes = b""  # of an analyser, in the replay of a recording that begins mid-run


@dataclass(frozen=True)
class Batch:
    first: int  # the number of the first frame
    frames: list[bytes]
    lost: int  # frames before these that were dropped because the consumer was too far behind
    position: int  # input samples that the loop had taken when it sent the batch
    last: bool = False  # the run has ended, and nothing follows


class Feed:
    def __init__(self, addresses: Addresses, name: str, stopping: threading.Event) -> None:
        socket: zmq.Socket = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger, socket.routing_id = 0, f"{addresses.token} {name}".encode()
        socket.connect(addresses.ingress)
        self._socket = socket
        self._stopping = stopping
        self._cursor = 0
        self.wake_at = 0  # the consumer has no use for frames until the loop has taken this many samples
        self.keep_from: int | None = None  # frames from this number on stay kept, for a successor

    def attach(self) -> Welcome:
        """Raises `EOFError` if the process is told to stop and the loop is silent."""
        self._socket.send_multipart([ATTACH, b""])
        welcome = msgspec.convert(self._answer(ATTACH), Welcome)
        self._cursor = welcome.first
        return welcome

    def batches(self, *, from_now: bool = False) -> Iterator[Batch]:
        """Yield frames until the run has ended. Asking for the next batch releases the last one."""
        while True:
            keep = self._cursor if self.keep_from is None else self.keep_from
            request = {"cursor": None if from_now else self._cursor, "keep": keep, "wake_at": self.wake_at}
            self._socket.send_multipart([PULL, wire.pack(request)])
            try:
                answer = self._answer(PULL)
            except EOFError:
                return
            first, frames = answer["first"], answer["frames"]
            lost, self._cursor, from_now = 0 if from_now else first - self._cursor, first + len(frames), False
            yield Batch(first, frames, lost, answer["position"], answer["last"])
            if answer["last"]:
                return

    def publish(self, frame: bytes) -> None:
        """Hand in a finished frame. It waits while the loop has many of ours unread."""
        while not self._socket.poll(100, zmq.POLLOUT):
            if self._stopping.is_set():
                return
        self._socket.send_multipart([PUBLISH, frame])

    def commands(self, commands: Sequence[Fields], within_s: float = _COMMAND_S) -> list[Fields]:
        """Have the loop apply up to `MAX_COMMANDS`. Each answer is the command with `sample`, or an `error`.

        None is applied later than `within_s` from now. It must not be called while `batches` is being read.
        """
        expires = time.time() + min(within_s, _COMMAND_S)
        if self._socket.poll(0, zmq.POLLOUT):
            self._socket.send_multipart([COMMAND, wire.pack({"commands": commands, "expires": expires})])
        while self._socket.poll(round(2000 * _COMMAND_S)):
            kind, body = self._socket.recv_multipart()
            if kind == COMMAND and (answer := wire.unpack(body))["expires"] == expires:
                return answer["answers"]
        return [{"error": "The loop does not answer. See rtlfp watch status, and try again."}] * len(commands)

    def close(self) -> None:
        """Tell the loop that nothing more is to come, or to be kept."""
        try:
            self._socket.send_multipart([LEAVE, b""], zmq.NOBLOCK if self._stopping.is_set() else 0)
            self._answer(LEAVE)
        except (EOFError, zmq.Again):
            pass
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if failure:
            self._socket.close()  # the frames stay kept for a successor
        else:
            self.close()

    def _answer(self, kind: bytes) -> Fields:
        since = time.monotonic()
        while True:
            if self._socket.poll(100):
                answered, body = self._socket.recv_multipart()
                if answered == kind:
                    return wire.unpack(body)
            elif not self._stopping.is_set():
                since = time.monotonic()
            elif time.monotonic() - since > (0 if kind == LEAVE else _GONE_S):
                raise EOFError
