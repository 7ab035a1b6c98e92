"""Settings of the Blackrock source."""

import ipaddress
from typing import Annotated, Literal

from msgspec import Meta

from rtlfp.settings.section import Duration, Section

Port = Annotated[int, Meta(ge=1, le=65535)]
Group = Annotated[int, Meta(ge=1, le=6)]


class BlackrockSettings(Section):
    """How `blackrock:DEVICE` is reached."""

    via: Annotated[
        Literal["udp", "pycbsdk"],
        Meta(description="udp listens to the device itself; pycbsdk attaches to Central on this host."),
    ] = "udp"
    group: Annotated[
        Group | None,
        Meta(
            description="The sample group: 1 (500 Hz), 2 (1 kHz), 3 (2 kHz), 4 (10 kHz), 5 (30 kHz) or "
            "6 (raw). Unset: the one with the most electrodes."
        ),
    ] = None
    address: Annotated[str | None, Meta(description="The device's IPv4 address. Unset: its usual one.")] = (
        None
    )
    port: Annotated[Port | None, Meta(description="The device's UDP port. Unset: its usual one.")] = None
    listen_address: Annotated[
        str | None,
        Meta(
            description="Where to receive. Unset: 127.0.0.1 for a device on loopback, else every interface."
        ),
    ] = None
    listen_port: Annotated[
        Port | None, Meta(description="The UDP port that the device sends to. Unset: its usual one.")
    ] = None
    nsp_markers: Annotated[
        bool, Meta(description="With a Gemini hub, also take markers from the NSP, which has the inputs.")
    ] = True
    nsp_address: Annotated[
        str | None, Meta(description="That NSP's address. Unset: its usual one, if the hub is at its own.")
    ] = None
    nsp_port: Annotated[Port | None, Meta(description="That NSP's UDP port. Unset: its usual one.")] = None
    nsp_listen_port: Annotated[
        Port | None, Meta(description="The UDP port that the NSP sends to. Unset: its usual one.")
    ] = None
    reconnect_s: Annotated[
        Duration, Meta(description="After this long without a sample, the connection is made anew.")
    ] = 2.0

    def __post_init__(self) -> None:
        for key in ("address", "listen_address", "nsp_address"):
            address = getattr(self, key)
            try:
                if address is not None:
                    ipaddress.IPv4Address(address)
            except ValueError:
                raise ValueError(
                    f"{key} must be an IPv4 address such as 127.0.0.1, not {address!r}"
                ) from None
