"""Open a socket to the service's endpoint."""

from collections.abc import Iterable

import zmq

from rtlfp import limits
from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.client.keys import ClientKeys
from rtlfp.errors import InputError


def subscribe(
    endpoint: str, topics: Iterable[str], *, latest: bool, keys: ClientKeys | None = None
) -> zmq.Socket:
    """Connect a socket to the topics, or to all if there are none. With `latest` it keeps one message."""
    socket: zmq.Socket = zmq.Context.instance().socket(zmq.SUB)
    socket.conflate = latest
    for prefix in [f"{topic} " for topic in topics] or [""]:
        socket.subscribe(prefix)
    return connect(socket, endpoint, keys)


def connect(socket: zmq.Socket, endpoint: str, keys: ClientKeys | None) -> zmq.Socket:
    """Connect now, and again whenever the connection is lost."""
    socket.linger, socket.maxmsgsize = 0, limits.MAX_MESSAGE_BYTES
    socket.reconnect_ivl = 20
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)  # notices a host that went away without closing
    socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 2)
    socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 1)
    if keys:
        keys.apply(socket)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(
            f"Cannot connect to {endpoint!r}: {error}. Write it like {DEFAULT_ENDPOINT}."
        ) from None
    return socket
