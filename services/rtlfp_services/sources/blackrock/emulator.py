"""A Blackrock device on loopback."""

import socket
import time
from collections import Counter, deque
from collections.abc import Collection, Iterable

from rtlfp.errors import InputError
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.devices import LOOPBACK
from rtlfp_services.sources.blackrock.playback import Playback

_RECORDS_A_DATAGRAM = 12
_SLOW_DATAGRAM_S = 0.15  # so that a slow answer takes about 4 s
_LOST_DATAGRAM = 1  # of each answer; it holds the records of channels 5 to 16
_CATCH_UP_S = 0.1  # after a longer stall the clock slips, since a device never sends a great burst


class Emulator:
    """Answers clients as a running device does, and sends them datagrams in real time.

    `faults` are those of `rtlfp emulate --fault`.
    """

    def __init__(self, playback: Playback, port: int, client_port: int, faults: Collection[str] = ()) -> None:
        self.run_level, self.faults = protocol.RUNNING, set(faults)
        self.requests: Counter[int] = Counter()  # the types of the control packets received
        self.nsp: Emulator | None = None  # sends the markers, if this one is a hub
        self._unsent: deque[bytes] = deque()  # of a slow answer
        self._next_part = 0.0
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
        if self.nsp:
            self.nsp.serve(0)
        if self._unsent and time.monotonic() >= self._next_part:
            self.send(self._unsent.popleft())
            self._next_part = time.monotonic() + _SLOW_DATAGRAM_S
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
                if "standby" not in self.faults:
                    self._answer(packet)

    def _answer(self, request: protocol.Packet) -> None:
        if request.type == protocol.ASK_CONFIGURATION:
            self._send_configuration()
        elif request.type == protocol.SET_RUN_LEVEL and len(request.body) >= protocol.SYSTEM_RECORD.itemsize:
            self.send(self._playback.system(protocol.RUN_LEVEL, self.run_level))
        elif request.type == protocol.SET_COMMENT:
            self.send(self._playback.control(protocol.COMMENT, request.body))

    def _send_configuration(self) -> None:
        packets = self._playback.configuration(self.run_level)
        if "no-closing-record" in self.faults:
            packets.pop()
        starts = range(0, len(packets), _RECORDS_A_DATAGRAM)
        datagrams = [b"".join(packets[start : start + _RECORDS_A_DATAGRAM]) for start in starts]
        if "lost-records" in self.faults:
            del datagrams[_LOST_DATAGRAM]
        if "slow-answer" in self.faults:
            self._unsent = self._unsent or deque(datagrams)
        else:
            for datagram in datagrams:
                self.send(datagram)

    def await_client(self) -> None:
        """Return once a client has had the configuration. In standby that is never."""
        while not self.requests[protocol.ASK_CONFIGURATION] or self._unsent or "standby" in self.faults:
            self.serve(0.02)

    def play(self, datagrams: Iterable[tuple[float, bytes]]) -> None:
        """Send each datagram when its samples are due, and answer requests in between."""
        due = time.perf_counter()
        for duration_s, datagram in datagrams:
            self.serve(0)
            now = time.perf_counter()
            due = max(due + duration_s, now - _CATCH_UP_S)
            if due > now:
                time.sleep(due - now)
            self.send(self._hand_markers_to(self.nsp, datagram) if self.nsp else datagram)

    def _hand_markers_to(self, nsp: "Emulator", datagram: bytes) -> bytes:
        """Return the rest of the datagram."""
        layout, start = self._playback.layout, 0
        rest = bytearray()
        for packet in layout.split(datagram):
            raw = datagram[start : start + layout.header.itemsize + len(packet.body)]
            start += len(raw)
            on_input = packet.channel not in (protocol.SAMPLES, protocol.CONTROL)
            if on_input or (packet.channel, packet.type) == (protocol.CONTROL, protocol.COMMENT):
                nsp.send(raw)
            else:
                rest += raw
        return bytes(rest)

    def close(self) -> None:
        if self.nsp:
            self.nsp.close()
        self._socket.close()
