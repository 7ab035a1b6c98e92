"""Where each kind of device is found."""

import ipaddress
from dataclasses import dataclass

from rtlfp.errors import InputError, suggestion
from rtlfp.settings.blackrock import BlackrockSettings

LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = (
    "0.0.0.0"  # devices broadcast, and Linux keeps broadcasts from a socket bound to one address
)

# name: address, the port that it listens on, the port that it sends to
USUAL = {
    "legacy-nsp": ("192.168.137.128", 51001, 51002),
    "nsp": ("192.168.137.128", 51001, 51001),
    "hub1": ("192.168.137.200", 51002, 51002),
    "hub2": ("192.168.137.201", 51003, 51003),
    "hub3": ("192.168.137.202", 51004, 51004),
    "nplay": (LOOPBACK, 51001, 51002),
}


@dataclass(frozen=True)
class Device:
    """The two ends of a connection."""

    kind: str
    address: tuple[str, int]
    listen: tuple[str, int]

    @property
    def name(self) -> str:
        return f"blackrock:{self.kind}"

    @property
    def is_hub(self) -> bool:
        return self.kind.startswith("hub")

    @property
    def local(self) -> bool:
        return ipaddress.IPv4Address(self.address[0]).is_loopback


def find_device(name: str, settings: BlackrockSettings) -> Device:
    """Lay the settings over the usual addresses of the device `name`."""
    kind = name.strip().casefold().replace("_", "-")
    if kind not in USUAL:
        raise InputError(f"There is no Blackrock device {name[:80]!r}. {suggestion(kind, USUAL)}")
    address, port, listen_port = USUAL[kind]
    return _device(
        kind,
        settings.address or address,
        settings.port or port,
        settings.listen_port or listen_port,
        settings,
    )


def find_nsp(device: Device, settings: BlackrockSettings) -> Device | None:
    """The NSP beside a hub. Its usual address is tried only where the hub is at its own."""
    address, port, listen_port = USUAL["nsp"]
    usual = device.is_hub and device.address[0] == USUAL[device.kind][0]
    if not (settings.nsp_markers and (settings.nsp_address or usual)):
        return None
    ports = settings.nsp_port or port, settings.nsp_listen_port or listen_port
    return _device("nsp", settings.nsp_address or address, *ports, settings)


def _device(kind: str, address: str, port: int, listen_port: int, settings: BlackrockSettings) -> Device:
    listen_address = LOOPBACK if ipaddress.IPv4Address(address).is_loopback else EVERY_INTERFACE
    return Device(kind, (address, port), (settings.listen_address or listen_address, listen_port))
