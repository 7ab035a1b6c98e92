"""Where everything is published."""

import time
from typing import cast

import zmq

from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.errors import InputError
from rtlfp_services.supervision.plan import Plan
from rtlfp_services.transport.curve import Access, listen

_QUEUE_MESSAGES = 2000  # for each subscriber; past that it misses messages, and `seq` shows it
_LINGER_MS = 500


def _publisher(context: zmq.Context) -> zmq.Socket:
    socket = context.socket(zmq.XPUB)
    socket.linger, socket.sndhwm, socket.maxmsgsize = _LINGER_MS, _QUEUE_MESSAGES, 4096
    socket.setsockopt(zmq.XPUB_VERBOSE, 1)
    return socket


def _bind(socket: zmq.Socket, endpoint: str, access: Access) -> str:
    try:
        return listen(socket, endpoint, access)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:  # on Windows, Python's errno has another number
            raise InputError(
                f"The port of {endpoint} is in use, perhaps by another rtlfp. "
                "Stop that, or choose another port with --publish."
            ) from None
        raise InputError(
            f"Cannot publish on {endpoint!r}: {zmq.strerror(error.errno or 0)}. "
            f"Give an address of this machine and a port, like {DEFAULT_ENDPOINT}."
        ) from None


class Endpoint:
    """Listens on the user's endpoint, if there is one, and on a loopback port for the run's own processes.

    These have a socket of their own, since one socket serves its subscribers in turn and the decoder must
    come first.
    """

    def __init__(self, context: zmq.Context, plan: Plan, local: str | None) -> None:
        self._public, self._local = _publisher(context), _publisher(context)
        self.local = _bind(self._local, local or "tcp://127.0.0.1:*", Access())
        self.public = _bind(self._public, plan.publish, plan.access) if plan.publish else None

    def send(self, frame: bytes, pause_s: float = 0.0, *, urgent: bool = False) -> None:
        """Publish, and leave the core to the socket's thread and the decoder for `pause_s`.

        The run's own processes get the frame after the pause, unless it is urgent.
        """
        self._public.send(frame)
        if urgent:
            self._local.send(frame)
        if pause_s:
            time.sleep(pause_s)
        if not urgent:
            self._local.send(frame)

    def status_wanted(self) -> bool:
        """Whether somebody has subscribed to `status` since the last call."""
        wanted = False
        for socket in (self._public, self._local):
            while cast(int, socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
                notice = socket.recv()
                wanted |= notice[:1] == b"\x01" and b"status ".startswith(notice[1:])
        return wanted
