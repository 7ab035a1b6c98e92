"""Markers from a Gemini NSP, which has the digital and serial inputs while a hub has the electrodes."""

import contextlib
import threading
from collections import deque

from rtlfp.errors import InputError
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.devices import Device
from rtlfp_services.sources.blackrock.link import DeviceLink
from rtlfp_services.sources.blackrock.scan import Scanner

_POLL_S = 0.005
_RETRY_S = 5.0
_NO_GROUP = -1
_MAX_EVENTS = 4096


class NspEvents:
    """A thread listens, and goes on looking for an NSP that is not there. Both devices stamp by PTP."""

    def __init__(self, device: Device) -> None:
        self.events: deque[tuple[int, str]] = deque(maxlen=_MAX_EVENTS)  # each one's stamp and label
        self.notes: tuple[str, ...] = ()
        self._device, self._closed = device, threading.Event()
        threading.Thread(target=self._run, name="blackrock-nsp", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                with contextlib.closing(DeviceLink(self._device)) as link:
                    self._listen(link)
            except (InputError, OSError) as error:
                self.notes = (
                    f"No markers come from the NSP's digital and serial inputs. {error} "
                    "If the rig has no NSP, set nsp_markers = false under [blackrock].",
                )
                self._closed.wait(_RETRY_S)

    def _listen(self, link: DeviceLink) -> None:
        records = link.configuration()
        layout, is_serial = records.layout, records.digital_inputs()
        scanner = Scanner(layout, _NO_GROUP, 1, is_serial, (protocol.COMMENT,))
        self.notes = ("Markers are also taken from the NSP.",)
        while not self._closed.wait(_POLL_S):
            while not self._closed.is_set() and (datagram := link.receive()) is not None:
                with contextlib.suppress(ValueError):
                    for packet in scanner.scan(datagram)[2]:
                        self.events.append((packet.time, layout.event_label(packet, is_serial)))
