"""The direct way in: listen to the device's datagrams."""

import dataclasses
import threading
import time

from rtlfp.model.message import Fields
from rtlfp.model.stream import Block, Marker
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.base import Source, SourceMissing
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.devices import Device, find_nsp
from rtlfp_services.sources.blackrock.link import DeviceLink
from rtlfp_services.sources.blackrock.nsp import NspEvents
from rtlfp_services.sources.blackrock.sampling import ENLARGE_BUFFER, MIN_BUFFER_S
from rtlfp_services.sources.blackrock.scan import Scanner, compile_scanner
from rtlfp_services.sources.blackrock.source import GroupSource

_STAND_IN_S = 0.01
_DATAGRAMS_AT_ONCE = 2000  # so that a flood cannot keep `read` from returning


class UdpSource(GroupSource):
    """A device's samples, straight from the network.

    `read` receives on the caller's thread, so no hand-over adds latency. While the caller stays
    away, a thread stands in and empties the socket, whose buffer may hold only 30 ms at 30 kHz.
    """

    def __init__(self, device: Device, settings: BlackrockSettings, previous: Source | None = None) -> None:
        compile_scanner()
        self._link = DeviceLink(device)
        try:
            records = self._link.configuration()
            _check_running(device, records.run_level)
            super().__init__(device.name, sampling := records.sampling(), settings)
        except BaseException:
            self._link.close()
            raise
        self._layout, self._is_serial = records.layout, records.digital_inputs()
        watched = (protocol.COMMENT, protocol.GROUP)
        self._scanner = Scanner(self._layout, self._group, len(self._members), self._is_serial, watched)
        self._add_notes(records.version, sampling.bytes_per_s(self._layout.header.itemsize))
        self._nsp: NspEvents | None = previous._nsp if isinstance(previous, UdpSource) else None
        self._owns_nsp = not self._nsp  # which is listened to from one connection to the next
        if not self._nsp and (nsp := find_nsp(device, settings)):
            self._nsp = NspEvents(nsp)
        elif not self._nsp and device.is_hub and settings.nsp_markers:
            note = "A hub has no digital inputs. For its NSP's markers, give nsp_address under [blackrock]."
            self.info = dataclasses.replace(self.info, notes=(*self.info.notes, note))
        self._malformed = 0
        self._read_at = time.monotonic()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._stand_in = threading.Thread(target=self._receive_while_unread, name="blackrock", daemon=True)
        self._stand_in.start()

    def _add_notes(self, version: str, bytes_per_s: float) -> None:
        notes = [f"Reading sample group {self._group} in protocol {version}.", *self.info.notes]
        if (held_s := self._link.buffer_bytes / bytes_per_s) < MIN_BUFFER_S:
            notes.append(
                f"The system's receive buffer holds at most {1000 * held_s:.0f} ms, so a longer stall of "
                f"this host loses samples. {ENLARGE_BUFFER}"
            )
        self.info = dataclasses.replace(self.info, notes=tuple(notes))

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        now = time.perf_counter  # the monotonic clock ticks every 16 ms on Windows
        deadline = now() + timeout_s
        with self._lock:
            self._receive()
            while self._timeline.waiting < wanted and not self._failure and now() < deadline:
                self._link.wait(deadline - now())
                self._receive()
            self._read_at, self._owns_nsp = time.monotonic(), True
            return self._next_block()

    def counters(self) -> Fields:
        datagrams = {"malformed_datagrams": self._malformed, "foreign_datagrams": self._link.foreign}
        return super().counters() | datagrams

    def notes(self) -> tuple[str, ...]:
        return (*self.info.notes, *(self._nsp.notes if self._nsp else ()))

    def last_markers(self) -> tuple[Marker, ...]:
        with self._lock:
            self._take_nsp_events()
            return super().last_markers()

    def close(self) -> None:
        if self._nsp and self._owns_nsp and not self._failure:
            self._nsp.close()
        self._closed.set()
        self._stand_in.join()
        self._link.close()

    def _receive_while_unread(self) -> None:
        while not self._closed.wait(_STAND_IN_S):
            if time.monotonic() - self._read_at > _STAND_IN_S and self._lock.acquire(blocking=False):
                try:
                    self._receive()
                finally:
                    self._lock.release()

    def _take_nsp_events(self) -> None:
        while self._nsp and self._nsp.events:
            self._add_event(*self._nsp.events.popleft(), from_nsp=True)

    def _receive(self) -> None:
        if self._owns_nsp:
            self._take_nsp_events()
        for _ in range(_DATAGRAMS_AT_ONCE):
            try:
                if self._failure or (datagram := self._link.receive()) is None:
                    return
                self._take(datagram)
            except ValueError:
                self._malformed += 1
            except OSError as error:
                self._failure = f"The connection to {self.info.name} failed: {error.strerror}."

    def _take(self, datagram: bytes) -> None:
        samples, ticks, others = self._scanner.scan(datagram)
        for packet in others:
            if (packet.channel, packet.type) == (protocol.CONTROL, protocol.GROUP):
                self._check_group(packet.body)
            else:
                self._add_event(packet.time, self._layout.event_label(packet, self._is_serial))
        self._add(samples, ticks)


def _check_running(device: Device, run_level: int | None) -> None:
    if run_level not in (None, protocol.RUNNING, protocol.STRESSED):
        raise SourceMissing(
            f"{device.name} is not running (run level {run_level}), and rtlfp never starts or resets a "
            "device. Start it with Central."
        )
