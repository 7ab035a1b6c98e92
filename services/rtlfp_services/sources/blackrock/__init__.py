"""Blackrock devices as sources, and an emulator of one."""

from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.base import Source, SourceRequest
from rtlfp_services.sources.blackrock.devices import find_device

__all__ = ["open_blackrock", "open_device"]


def open_device(request: SourceRequest) -> Source:
    return open_blackrock(request.name, request.settings.blackrock, request.previous)


def open_blackrock(device: str, settings: BlackrockSettings, previous: Source | None = None) -> Source:
    """Connect to a running Blackrock device, without changing anything on it.

    Parameters
    ----------
    device
        The text after ``blackrock:``: legacy-nsp, nsp, hub1, hub2, hub3 or nplay.
    settings
        The ``[blackrock]`` table.
    previous
        The lost source that this one succeeds.

    Raises
    ------
    SourceMissing
        The device does not answer, is not running, or samples no channel.
    InputError
        The name, the address or the SDK cannot be used.
    """
    found = find_device(device, settings)
    if settings.via == "pycbsdk":
        from rtlfp_services.sources.blackrock.sdk import SdkSource

        return SdkSource(found, settings)
    from rtlfp_services.sources.blackrock.udp import UdpSource

    return UdpSource(found, settings, previous)
