"""The loop's sockets: the endpoint that everything is published on, and the ingress of its consumers."""

import dataclasses
import secrets
import time
from collections.abc import Callable, Mapping

import msgspec
import zmq

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.message import Fields
from rtlfp.topics import family
from rtlfp_services.loop.endpoint import Endpoint
from rtlfp_services.loop.outbox import Outbox
from rtlfp_services.supervision.plan import Addresses, Plan
from rtlfp_services.transport.feed import (
    ATTACH,
    COMMAND,
    LEAVE,
    MAX_COMMANDS,
    PUBLISH,
    PULL,
    FileStart,
    Welcome,
)

_MAX_REQUESTS = 16  # that are served between two hops
_WAIT_ABOVE_BYTES = 4 * 2**20  # a lossless run waits for a consumer with this much to take


def _name(identity: bytes) -> str:
    return identity.decode().partition(" ")[2]


class Publisher:
    """Frames that consumers hand in are passed on undecoded."""

    def __init__(self, plan: Plan, previous: Addresses | None) -> None:
        self._context = zmq.Context()
        self.endpoint = Endpoint(self._context, plan, previous.local if previous else None)
        self._ingress = self._context.socket(zmq.ROUTER)
        self._ingress.linger, self._ingress.router_handover, self._ingress.rcvhwm = 200, 1, 64
        self._ingress.maxmsgsize = limits.MAX_MESSAGE_BYTES
        self._ingress.bind("tcp://127.0.0.1:*")
        token = secrets.token_hex(16)
        self.addresses = Addresses(self.endpoint.local, self._ingress.get_string(zmq.LAST_ENDPOINT), token)
        self.welcome: Welcome | None = None
        self.snapshots: Mapping[str, bytes] = {}  # by consumer
        self.on_command: Callable[[Fields], Fields] | None = None
        self._files: list[tuple[int, FileStart]] = []  # each with the number of the recorder's first frame
        self.position = 0
        self.ended = False
        self._lossless = plan.lossless
        self._outboxes = {f"{token} {name}".encode(): Outbox(each) for name, each in plan.consumers.items()}

    @property
    def consumers(self) -> dict[str, Outbox]:
        """Those that take frames, and have not left."""
        return {_name(identity): box for identity, box in self._outboxes.items() if box.consumer.reads}

    @property
    def congested(self) -> bool:
        return any(outbox.size_bytes > _WAIT_ABOVE_BYTES for outbox in self._outboxes.values())

    def is_read(self, topic: str) -> bool:
        return any(topic in outbox.reads for outbox in self._outboxes.values())

    def begin_file(self, start: FileStart) -> None:
        """Send the frames from here on to another file. Without one, `status` keeps the recorder awake."""
        if not (outbox := self.consumers.get("recorder")):
            return
        if self._files:
            self.keep("file", wire.encode("file", dataclasses.asdict(start) | {"v": wire.VERSION}))
        self._files.append((outbox.stop, start))
        outbox.reads = outbox.consumer.reads if start.path else ("file", "status")

    def keep(self, topic: str, frame: bytes) -> None:
        """Keep a frame for the consumers that read its topic."""
        topic = family(topic)
        for outbox in self._outboxes.values():
            if topic in outbox.reads:
                outbox.put(frame, bounded=not self._lossless)

    def serve(self, wait_s: float = 0.0) -> None:
        """Take a bounded number of requests, and answer those that are due."""
        self._answer()
        if not self._ingress.poll(round(1000 * wait_s)):
            return
        for _ in range(_MAX_REQUESTS):
            identity, *request = self._ingress.recv_multipart()
            if identity in self._outboxes and len(request) == 2:
                self._take(identity, *request)
            if not self._ingress.poll(0):
                break
        self._answer()

    def close(self) -> None:
        self._context.destroy()

    def _take(self, identity: bytes, kind: bytes, body: bytes) -> None:
        outbox = self._outboxes[identity]
        if kind == PUBLISH and (topic := wire.topic_of(body)) in outbox.consumer.writes:
            outbox.counts[topic] = outbox.counts.get(topic, 0) + 1
            if topic != "event":
                self.endpoint.send(body)
            self.keep(topic, body)
        elif kind == PULL:
            outbox.ask(**wire.unpack(body))
        elif kind == ATTACH and self.welcome:
            outbox.attach()
            own: Fields = {"snapshot": self.snapshots.get(_name(identity), b"")}
            for first, start in self._files:
                own |= {"file": start, "file_frame": first} if first <= outbox.first else {}
            welcome = dataclasses.replace(self.welcome, first=outbox.first, counts=outbox.counts, **own)
            self._ingress.send_multipart([identity, ATTACH, wire.pack(msgspec.to_builtins(welcome))])
        elif kind == COMMAND:
            request = wire.unpack(body)
            answers = [self._command(one, request["expires"]) for one in request["commands"][:MAX_COMMANDS]]
            answer = {"answers": answers, "expires": request["expires"]}
            self._ingress.send_multipart([identity, COMMAND, wire.pack(answer)])
        elif kind == LEAVE:
            del self._outboxes[identity]
            self._ingress.send_multipart([identity, LEAVE, wire.pack({})])

    def _command(self, fields: Fields, expires: float) -> Fields:
        try:
            if not self.on_command or self.ended or time.time() > expires:
                raise InputError("The loop is starting, stopping or held up. Try again.")
            return self.on_command(fields)
        except InputError as error:
            return {"error": str(error)}

    def _answer(self) -> None:
        """A consumer that only reads gets its last batch once every writer has left."""
        writing = self.ended and any(outbox.consumer.writes for outbox in self._outboxes.values())
        for identity, outbox in self._outboxes.items():
            ended = self.ended and (bool(outbox.consumer.writes) or not writing)
            if batch := outbox.answer(self.position if not self.ended else 2**62, ended=ended):
                first, frames = batch
                last = ended and first + len(frames) == outbox.stop
                answer = {"first": first, "frames": frames, "position": self.position, "last": last}
                self._ingress.send_multipart([identity, PULL, wire.pack(answer)])

    def dismiss_writers(self) -> None:
        """Wait for no more results."""
        self._outboxes = {key: outbox for key, outbox in self._outboxes.items() if not outbox.consumer.writes}
