"""The one socket that everything is published on."""

import errno

import zmq

from rtlfp.client import DEFAULT_ENDPOINT
from rtlfp.errors import InputError
from rtlfp_services.curve import Access, listen
from rtlfp_services.plan import Plan

_QUEUE_MESSAGES = 2000  # for each subscriber; past that it misses messages, and `seq` shows it
_LINGER_MS = 500


class Endpoint:
    """Listens on the user's endpoint, if there is one, and on a loopback port for the run's own processes."""

    def __init__(self, context: zmq.Context, plan: Plan, local: str | None) -> None:
        self._socket = context.socket(zmq.XPUB)
        self._socket.linger, self._socket.sndhwm, self._socket.maxmsgsize = _LINGER_MS, _QUEUE_MESSAGES, 4096
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self.local = self._bind(local or "tcp://127.0.0.1:*", Access())  # first, so that it needs no key
        self.public = self._bind(plan.publish, plan.access) if plan.publish else None
        self.send = self._socket.send

    def status_wanted(self) -> bool:
        """Whether somebody has subscribed to `status` since the last call."""
        wanted = False
        while self._socket.getsockopt(zmq.EVENTS) & zmq.POLLIN:  # type: ignore[operator]
            notice = self._socket.recv()
            wanted |= notice[:1] == b"\x01" and b"status ".startswith(notice[1:])
        return wanted

    def _bind(self, endpoint: str, access: Access) -> str:
        try:
            return listen(self._socket, endpoint, access)
        except zmq.ZMQError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"The port of {endpoint} is in use, perhaps by another rtlfp. "
                    "Stop that, or choose another port with --publish."
                ) from None
            raise InputError(
                f"Cannot publish on {endpoint!r}: {zmq.strerror(error.errno or 0)}. "
                f"Give an address of this machine and a port, like {DEFAULT_ENDPOINT}."
            ) from None
