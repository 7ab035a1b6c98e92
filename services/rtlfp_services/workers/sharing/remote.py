"""An analyser on another host: find the run, measure a share, and begin again whenever the run does."""

import contextlib
import threading
import time
from collections.abc import Callable
from importlib import metadata
from typing import NamedTuple

import msgspec
import zmq

from rtlfp.client.keys import ClientKeys
from rtlfp.client.sockets import Subscription, connect
from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.message import Message
from rtlfp.model.signal import Signal
from rtlfp_services.transport.curve import tcp_host
from rtlfp_services.workers.sharing import ANALYSER
from rtlfp_services.workers.sharing.protocol import HELLO, LEAVE, MAX_NAME, PART, SharingTerms, frames
from rtlfp_services.workers.sharing.worker import Offer, Worker

_POLL_MS = 100
_QUIET_S = 3.0
_LINGER_MS = 500
_MAX_HOPS = 1000  # that are taken in one go


class _Place(NamedTuple):
    """One life of the run's own recurrence process."""

    run: str
    restarts: int
    port: int


def _place(status: Message) -> _Place | None:
    """None while that process is not running."""
    entry = status["services"].get(ANALYSER, {})
    if not {ANALYSER, "signal"} <= set(status["topics"]):
        raise InputError("The service does not publish both recurrence and signal. Add them to its --only.")
    if entry.get("state") == "left out":
        raise InputError("The service has left recurrence out, and its notes say why. Nothing can be shared.")
    if entry.get("state") != "running":
        return None
    if "share_port" not in entry:
        raise InputError("The service takes no analysers. Use rtlfp run, and --share-port beside --open.")
    return _Place(status["run"], entry["restarts"], entry["share_port"])


class RemoteWorker:
    def __init__(
        self,
        endpoint: str,
        keys: ClientKeys | None,
        offer: Offer,
        note: Callable[[str], None],
        stopping: threading.Event,
    ) -> None:
        if not tcp_host(endpoint):
            raise InputError(f"Cannot connect to {endpoint!r}. Write it like tcp://HOST:5555.")
        if len(offer.name) > MAX_NAME or not offer.name.isprintable():
            raise InputError(f"Give a --name of at most {MAX_NAME} printable characters.")
        self._endpoint, self._keys, self._offer = endpoint, keys, offer
        self._note, self._stopping = note, stopping
        self._status = Subscription(endpoint, ["status"], latest=True, keys=keys)
        self._place: _Place | None = None
        self._heard: float | None = time.monotonic()  # None once the silence has been told

    def serve(self) -> None:
        """Go on until told to stop."""
        try:
            while not self._stopping.is_set():
                self._read_status(_POLL_MS)
                if self._place:
                    self._join(self._place)
        except (wire.WireError, msgspec.ValidationError) as error:
            raise InputError(f"{error}. Check that {self._endpoint} is this version of rtlfp.") from None
        finally:
            self._status.close()
            zmq.Context.instance().term()  # lets the last word out

    def _read_status(self, wait_ms: int = 0) -> None:
        if self._status.socket.poll(wait_ms):
            self._place, self._heard = _place(wire.decode(self._status.socket.recv())), time.monotonic()
            return
        self._status.redial_if_dropped()
        if self._heard and time.monotonic() - self._heard > _QUIET_S:
            self._heard = None
            self._note(f"No message from {self._endpoint}. Check the service and the keys. Still listening.")

    def _goes_on(self, place: _Place) -> bool:
        self._read_status()
        return self._place == place and not self._stopping.is_set()

    def _join(self, place: _Place) -> None:
        address = f"tcp://{tcp_host(self._endpoint)}:{place.port}"
        coordinator: zmq.Socket = zmq.Context.instance().socket(zmq.DEALER)
        coordinator.sndhwm, coordinator.immediate = 16, True  # nothing waits for a connection
        with connect(coordinator, address, self._keys):
            if terms := self._ask(coordinator, place, address):
                self._work(coordinator, place, terms)
                _send(coordinator, frames(LEAVE))
                coordinator.linger = _LINGER_MS

    def _ask(self, coordinator: zmq.Socket, place: _Place, address: str) -> SharingTerms | None:
        since, told = time.monotonic(), False
        while self._goes_on(place):
            _send(coordinator, frames(HELLO))
            if coordinator.poll(2 * _POLL_MS):
                fields = wire.unpack(coordinator.recv_multipart()[-1])
                if (theirs := fields["version"]) != (ours := metadata.version("rtlfp")):
                    raise InputError(
                        f"The service runs rtlfp {theirs}, and this is {ours}. Install the same."
                    )
                return msgspec.convert(fields, SharingTerms)
            if not told and (told := time.monotonic() - since > _QUIET_S):
                self._note(f"No answer from {address} yet. If a firewall is between, use run --share-port.")
        return None

    def _work(self, coordinator: zmq.Socket, place: _Place, terms: SharingTerms) -> None:
        worker = Worker(terms, self._offer)
        self._note(
            f"Taking {len(worker.columns)} of {worker.channels} channels of run {terms.run} once the filters "
            f"have settled ({worker.settling / terms.signal.rate_hz:.1f} s). Ctrl-C stops."
        )
        with contextlib.closing(
            Subscription(self._endpoint, ["signal"], latest=False, keys=self._keys)
        ) as feed:
            signal = feed.socket
            while self._goes_on(place):
                hops: list[Signal] = []
                while len(hops) < _MAX_HOPS and signal.poll(0 if hops else _POLL_MS):
                    hops.append(Signal.from_message(wire.decode(signal.recv())))
                for part in worker.process(hops) if hops else ():
                    _send(coordinator, frames(PART, part))


def _send(coordinator: zmq.Socket, parts: list[bytes]) -> None:
    """What cannot go now would be too late anyway."""
    with contextlib.suppress(zmq.Again):
        coordinator.send_multipart(parts, zmq.NOBLOCK)
