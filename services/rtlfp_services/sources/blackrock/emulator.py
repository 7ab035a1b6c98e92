"""A Blackrock device on loopback."""

import socket
import time
from collections import Counter
from collections.abc import Iterable

from rtlfp.errors import InputError
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.devices import LOOPBACK
from rtlfp_services.sources.blackrock.playback import Playback

_RECORDS_A_DATAGRAM = 12
_CATCH_UP_S = 0.1  # after a longer stall the clock slips, since a device never sends a great burst


class Emulator:
    """Answers clients as a running device does, and sends them datagrams in real time."""

    def __init__(self, playback: Playback, port: int, client_port: int) -> None:
        self.run_level = protocol.RUNNING
        self.requests: Counter[int] = Counter()  # the types of the control packets received
        self._playback, self.client = playback, (LOOPBACK, client_port)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
        try:
            self._socket.bind((LOOPBACK, port))
        except OSError as error:
            self.close()
            raise InputError(
                f"Cannot listen on {LOOPBACK}:{port}: {error.strerror}. "
                "Close the emulator or nPlayServer that has the port, or give another with --port."
            ) from None

    def send(self, datagram: bytes) -> None:
        self._socket.settimeout(None)
        self._socket.sendto(datagram, self.client)

    def serve(self, timeout_s: float) -> None:
        """Answer the next request, if one comes in time."""
        self._socket.settimeout(timeout_s)
        try:
            packets = self._playback.layout.split(self._socket.recv(protocol.MAX_DATAGRAM_BYTES))
        except (BlockingIOError, TimeoutError, ConnectionResetError):  # the last: Windows, with no client
            return
        except ValueError:  # clients try the layout of every version
            return
        for packet in packets:
            if packet.channel == protocol.CONTROL:
                self.requests[packet.type] += 1
                self._answer(packet)

    def _answer(self, request: protocol.Packet) -> None:
        if request.type == protocol.ASK_CONFIGURATION:
            packets = self._playback.configuration(self.run_level)
            for start in range(0, len(packets), _RECORDS_A_DATAGRAM):
                self.send(b"".join(packets[start : start + _RECORDS_A_DATAGRAM]))
        elif request.type == protocol.SET_RUN_LEVEL and len(request.body) >= protocol.SYSTEM_RECORD.itemsize:
            self.send(self._playback.system(protocol.RUN_LEVEL, self.run_level))
        elif request.type == protocol.SET_COMMENT:
            self.send(self._playback.control(protocol.COMMENT, request.body))

    def await_client(self) -> None:
        """Return once a client has asked for the configuration."""
        while not self.requests[protocol.ASK_CONFIGURATION]:
            self.serve(0.1)

    def play(self, datagrams: Iterable[tuple[float, bytes]]) -> None:
        """Send each datagram when its samples are due, and answer requests in between."""
        due = time.perf_counter()
        for duration_s, datagram in datagrams:
            self.serve(0)
            now = time.perf_counter()
            due = max(due + duration_s, now - _CATCH_UP_S)
            if due > now:
                time.sleep(due - now)
            self.send(datagram)

    def close(self) -> None:
        self._socket.close()
