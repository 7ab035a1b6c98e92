"""The way in beside Central: attach to its shared memory through Blackrock's pycbsdk 10."""

import dataclasses
import importlib
import socket
import threading
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from rtlfp.errors import InputError
from rtlfp.model.stream import Block, Marker
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.base import SourceMissing
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.devices import LOOPBACK, Device
from rtlfp_services.sources.blackrock.protocol import digital_label
from rtlfp_services.sources.blackrock.sampling import Input, Sampling
from rtlfp_services.sources.blackrock.source import GroupSource

_USE_UDP = 'Or set via = "udp" under [blackrock], which needs no SDK.'
_QUEUE_PACKETS = 65_536  # two seconds at 30 kHz, for when this process is busy


def _load() -> ModuleType:
    """Import pycbsdk and load its library."""
    try:
        sdk = importlib.import_module("pycbsdk")
        sdk.session._get_lib()
    except (ImportError, AttributeError):
        raise InputError(
            f"pycbsdk 10 is not installed. Run: pip install 'pycbsdk>=10.2,<11'. {_USE_UDP}"
        ) from None
    except OSError:
        raise InputError(
            "pycbsdk cannot load its library; on Linux it ships one only for x86-64 with glibc 2.39 or "
            f"later. Build CereLink and name its library in CBSDK_LIB_PATH. {_USE_UDP}"
        ) from None
    return sdk


class _DeadEnd:
    """The SDK's library, with a default configuration that leads to no device.

    Where the SDK finds no shared memory to attach to, it connects by itself and resets a device that is not
    running. That cannot be turned off, so it is given the address of a socket of ours that never answers.
    """

    def __init__(self, library: Any, address: Any, port: int) -> None:
        self._library, self._address, self._port = library, address, port

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name)

    def cbsdk_config_default(self) -> Any:
        config = self._library.cbsdk_config_default()
        config.custom_device_address = config.custom_client_address = self._address
        config.custom_device_port = self._port
        return config


def _attach(sdk: ModuleType, device: Device) -> Any:
    library = sdk.session._get_lib()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind((LOOPBACK, 0))
        sdk.session.lib = _DeadEnd(
            library, sdk.session.ffi.new("char[]", LOOPBACK.encode()), silent.getsockname()[1]
        )
        try:
            if sdk.session._get_lib() is library:
                raise InputError(
                    f"This pycbsdk cannot be kept from resetting a device. Install 10.3. {_USE_UDP}"
                )
            return sdk.Session(sdk.DeviceType[device.kind.upper().replace("-", "_")], _QUEUE_PACKETS)
        except RuntimeError:
            raise SourceMissing(
                f"No program on this host shares {device.name} with pycbsdk. Start Central. {_USE_UDP}"
            ) from None
        finally:
            sdk.session.lib = library


def _input(session: Any, number: int) -> Input:
    label = session.get_channel_label(number) or ""
    front_end = bool(session.get_channel_chancaps(number) & protocol.ISOLATED)
    if scale := session.get_channel_conversion(number):
        return Input(label, front_end, scale["scale"], scale["offset"], scale["unit"])
    return Input(label, front_end)


def _sampling(session: Any, device: Device) -> Sampling:
    groups = {group: tuple(session.get_group_channels(group)) for group in protocol.GROUP_PERIODS}
    inputs = {number: _input(session, number) for members in groups.values() for number in members}
    # Central does not always pass the device's name on.
    gemini = "gemini" in session.proc_ident.lower() or device.kind not in ("legacy-nsp", "nplay")
    return Sampling(groups, inputs, ptp=gemini)


class SdkSource(GroupSource):
    """A device's samples, from Central or another program that holds the connection."""

    def __init__(self, device: Device, settings: BlackrockSettings) -> None:
        self._sdk = _load()
        self._session = _attach(self._sdk, device)
        self._arrived, self._nsp_session = threading.Condition(), None
        try:
            super().__init__(device.name, _sampling(self._session, device), settings)
            if device.is_hub and settings.nsp_markers:
                self._attach_nsp(dataclasses.replace(device, kind="nsp"))
            self._subscribe()
        except BaseException:
            self.close()
            raise

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        with self._arrived:
            self._arrived.wait_for(lambda: self._timeline.waiting >= wanted, timeout_s)
            return self._next_block()

    def last_markers(self) -> tuple[Marker, ...]:
        with self._arrived:
            return super().last_markers()

    def close(self) -> None:
        for session in filter(None, (self._session, self._nsp_session)):
            session.close()

    def _attach_nsp(self, nsp: Device) -> None:
        """A hub has the electrodes, and its NSP the digital and serial inputs."""
        try:
            self._nsp_session = _attach(self._sdk, nsp)
        except SourceMissing:
            note = "Central shares no NSP, so no markers come from its digital and serial inputs."
        else:
            note = "Markers are also taken from the NSP."
            self._subscribe_events(self._nsp_session, from_nsp=True)
        self.info = dataclasses.replace(self.info, notes=(*self.info.notes, note))

    def _subscribe_events(self, session: Any, *, from_nsp: bool) -> None:
        types, on_event = self._sdk.ChannelType, partial(self._on_event, from_nsp)
        session.on_event(types.DIGITAL_IN)(partial(on_event, partial(digital_label, serial=False)))
        session.on_event(types.SERIAL)(partial(on_event, partial(digital_label, serial=True)))
        session.on_config(protocol.COMMENT)(partial(on_event, protocol.V4_1.comment))

    def _subscribe(self) -> None:
        """The SDK calls these on a thread of its own, with packets in the newest layout."""
        session = self._session
        self._subscribe_events(session, from_nsp=False)
        session.on_config(protocol.GROUP)(lambda header, data: self._check_group(self._body(header, data)))
        session.on_group_batch(self._sdk.SampleRate(self._group))(self._on_batch)

    def _body(self, header: Any, data: Any) -> bytes:
        return self._sdk.session.ffi.buffer(data)[: 4 * header.dlen]

    def _ticks(self, nanoseconds: np.ndarray) -> np.ndarray:
        """The SDK turns ticks into nanoseconds. Turned back, they are exact again and can be unwrapped."""
        if self._clock_hz == protocol.NANOSECOND_HZ:
            return nanoseconds.astype(np.int64)
        return np.rint(nanoseconds * (self._clock_hz / protocol.NANOSECOND_HZ)).astype(np.int64)

    def _on_event(self, from_nsp: bool, label: Callable[[bytes], str], header: Any, data: Any) -> None:
        with self._arrived:
            tick = int(self._ticks(np.array(header.time)))
            self._add_event(tick, label(self._body(header, data)), from_nsp=from_nsp)

    def _on_batch(self, samples: np.ndarray, nanoseconds: np.ndarray) -> None:
        channels = len(self._members)
        if samples.shape[1] in (channels, channels + channels % 2):  # an odd count gains a column of padding
            with self._arrived:
                self._add(samples[:, :channels], self._ticks(nanoseconds))
                self._arrived.notify()
