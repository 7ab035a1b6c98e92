"""Open a socket to the service's endpoint."""

import contextlib
import math
import re
import sys
import time
import uuid
import weakref
from collections.abc import Iterable

import zmq
from zmq.utils.monitor import recv_monitor_message

from rtlfp import limits
from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.client.keys import ClientKeys
from rtlfp.errors import InputError

REDIAL_S = 0.5

HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


def is_ipv6(endpoint: str) -> bool:
    """`ZMQ_IPV6` is for such an address alone: with it, a name such as localhost no longer means IPv4."""
    return endpoint.startswith("tcp://") and endpoint.rpartition(";")[2].removeprefix("tcp://").count(":") > 1


def connect(socket: zmq.Socket, endpoint: str, keys: ClientKeys | None) -> zmq.Socket:
    """Connect now, and again whenever the connection is lost."""
    socket.linger, socket.maxmsgsize = 0, limits.MAX_MESSAGE_BYTES
    socket.reconnect_ivl, socket.ipv6 = 20, is_ipv6(endpoint)
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)  # notices a host that went away without closing
    socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 2)
    socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 1)
    if keys:
        keys.apply(socket)
    try:
        socket.connect(_with_source(endpoint))
    except zmq.ZMQError as error:
        raise InputError(
            f"Cannot connect to {endpoint!r}: {zmq.strerror(error.errno or 0)}. "
            f"Write it like {DEFAULT_ENDPOINT}."
        ) from None
    return socket


def _with_source(endpoint: str) -> str:
    """A client that waits for a port of its own host may be given that very port, and connect to itself.

    With a source address libzmq sets `SO_REUSEADDR`, so that the service can take the port all the same.
    """
    if sys.platform == "win32" or not re.fullmatch(r"tcp://[^;]+:\d+", endpoint):
        return endpoint
    return endpoint.replace("://", "://[::]:0;" if is_ipv6(endpoint) else "://0.0.0.0:0;", 1)


class Subscription:
    """A socket for the topics, or for all if there are none. With `latest` it keeps one message."""

    def __init__(
        self, endpoint: str, topics: Iterable[str], *, latest: bool, keys: ClientKeys | None = None
    ) -> None:
        context: zmq.Context = zmq.Context.instance()
        address = f"inproc://events-{uuid.uuid4().hex}"
        self.socket: zmq.Socket = context.socket(zmq.SUB)
        self.socket.conflate = latest
        for prefix in [f"{topic} " for topic in topics] or [""]:
            self.socket.subscribe(prefix)
        self.socket.monitor(
            address, HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._events: zmq.Socket = context.socket(zmq.PAIR)
        self._events.linger, self._events.rcvhwm = 0, 0  # libzmq would block on a full queue of events
        self._events.connect(address)
        self._finalize = weakref.finalize(self, _close, self.socket, self._events)
        self._finalize.atexit = False  # a gate's thread may still use the socket then
        self.connected = False
        self.failure = 0  # the event of the newest handshake, if that failed
        self._endpoint, self._dropped = _with_source(endpoint), math.inf
        try:
            connect(self.socket, endpoint, keys)
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._finalize()

    def redial_if_dropped(self) -> None:
        """libzmq gives up for good after a refused key, or a peer of the wrong kind, such as itself.

        Call this now and then while no message waits.
        """
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if event != zmq.EVENT_DISCONNECTED:
                self.failure = event & HANDSHAKE_FAILED
            self._dropped = math.inf if self.connected else min(self._dropped, time.monotonic())
        if time.monotonic() - self._dropped > REDIAL_S:
            self._dropped, self.failure = math.inf, 0
            with contextlib.suppress(zmq.ZMQError):
                self.socket.disconnect(self._endpoint)
            self.socket.connect(self._endpoint)


def _close(socket: zmq.Socket, events: zmq.Socket) -> None:
    """In this order, since libzmq blocks on an event that has no reader."""
    if not socket.closed:
        with contextlib.suppress(zmq.ContextTerminated):
            socket.disable_monitor()
        socket.close()
    events.close()
