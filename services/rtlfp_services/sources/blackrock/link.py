"""The socket to a device. The request for the configuration is the only thing that it can send."""

import contextlib
import errno
import select
import socket
import time

from rtlfp.errors import InputError
from rtlfp_services.sources.base import SourceMissing
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.devices import Device
from rtlfp_services.sources.blackrock.records import Records

ANSWER_TIMEOUT_S = 3.0  # without a new record
_MAX_ANSWER_S = 60.0
_QUIET_S = 0.4  # after which an answer has ended
_MAX_REPEATS = 2  # answers with nothing new; some devices never describe every channel that they claim
_BUFFER_BYTES = (16 * 2**20, 6 * 2**20, 2**20)  # Linux lowers a size that is too large; macOS refuses it


def enlarge_buffer(receiver: socket.socket) -> None:
    for size in _BUFFER_BYTES:
        with contextlib.suppress(OSError):
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
            return


class DeviceLink:
    def __init__(self, device: Device) -> None:
        self.foreign = 0  # datagrams from other addresses: two devices may share a port
        self._device = device
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        # Every listener gets a real device's broadcasts. On loopback, a second would steal the stream.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not device.local)
        enlarge_buffer(self._socket)
        try:
            self._socket.bind(device.listen)
        except OSError as error:
            self.close()
            raise _cannot_listen(device, error) from None

    @property
    def buffer_bytes(self) -> int:
        return self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)

    def wait(self, timeout_s: float) -> None:
        select.select([self._socket], [], [], max(0.0, timeout_s))

    def receive(self) -> bytes | None:
        """The device's next datagram, or None when none waits."""
        for _ in range(1000):
            try:
                datagram, (address, _port) = self._socket.recvfrom(protocol.MAX_DATAGRAM_BYTES)
            except BlockingIOError:
                break
            except ConnectionResetError:  # how Windows reports that a request found nobody
                continue
            if address == self._device.address[0]:
                return datagram
            self.foreign += 1
        return None

    def configuration(self) -> Records:
        """Ask for the configuration, and learn the protocol version from the answer.

        The request is the same 16 bytes from 4.0 on. A 3.11 device reads those as two empty packets,
        and its own request is shorter than a later header, so neither can be taken for a command.
        """
        readings = [Records(layout) for layout in (protocol.V4_1, protocol.V3_11, protocol.V4_0)]
        began = grew = time.monotonic()
        attempt = repeats = 0
        while time.monotonic() < min(grew + ANSWER_TIMEOUT_S, began + _MAX_ANSWER_S):
            known, received = readings[0].known, readings[0].received
            self._ask(readings[attempt % min(2, len(readings))].layout)
            attempt += 1
            self._await_answer(readings, began + _MAX_ANSWER_S)
            if not (answered := next((records for records in readings if records.identified), None)):
                continue
            if len(readings) > 1 or answered.known > known:
                readings, grew, repeats = [answered], time.monotonic(), 0
            else:
                repeats += answered.received > received
            if answered.complete or repeats >= _MAX_REPEATS:
                break
        if readings[0].identified:
            return readings[0]
        address, port = self._device.address
        remedy = (
            "Start it with Central. Otherwise check its power and cable, this host's subnet and the firewall."
        )
        if self._device.local:
            remedy = "Start nPlayServer or `rtlfp emulate`."
        raise SourceMissing(
            f"{self._device.name} does not answer at {address}:{port}. It may be off or in standby. {remedy}"
        )

    def _ask(self, layout: protocol.PacketLayout) -> None:
        try:
            self._socket.sendto(
                layout.packet(1, protocol.CONTROL, protocol.ASK_CONFIGURATION), self._device.address
            )
        except OSError as error:
            raise SourceMissing(
                f"Cannot reach {self._device.name} at {self._device.address[0]}: {error.strerror}. "
                "Check that this host has an address on the device's subnet."
            ) from None

    def _await_answer(self, readings: list[Records], latest: float) -> None:
        """Take records until the closing one, or until no more come."""
        deadline = time.monotonic() + _QUIET_S
        while (left_s := min(deadline, latest) - time.monotonic()) > 0:
            if (datagram := self.receive()) is None:
                self.wait(left_s)
                continue
            for records in readings:
                answers, received = records.answers, records.received
                records.take(datagram)
                if records.answers > answers:
                    return
                if records.received > received:
                    deadline = time.monotonic() + _QUIET_S

    def close(self) -> None:
        self._socket.close()


def _cannot_listen(device: Device, error: OSError) -> InputError:
    place = f"Cannot listen for {device.name} on {device.listen[0]}:{device.listen[1]}"
    if error.errno in (errno.EADDRINUSE, errno.EACCES):
        return SourceMissing(
            f'{place}: another program has the port. If that is Central, set via = "pycbsdk" under '
            "[blackrock]; otherwise close it."
        )
    return InputError(f"{place}: {error.strerror}. Check listen_address under [blackrock].")
