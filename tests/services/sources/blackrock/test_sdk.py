"""The pycbsdk 10 adapter, against a stand-in: the real library needs a newer Linux than CI has."""

import contextlib
import enum
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.base import SourceLost, SourceMissing
from rtlfp_services.sources.blackrock import open_blackrock
from tests.services.sources.blackrock.rig import joined, read_blocks

SETTINGS = BlackrockSettings(via="pycbsdk")


class Session:
    """The part of `pycbsdk.Session` that the adapter may use. Nothing in it can change a device."""

    proc_ident = ""

    def __init__(self, sdk):
        self.config = sdk.session._get_lib().cbsdk_config_default()
        self.callbacks, self.closed = {}, False
        self.on_event = self.on_config = self.on_group_batch = self._register

    def _register(self, key):
        return lambda function: self.callbacks.update({key: function})

    def get_group_channels(self, group):
        return [1, 2, 3] if group == 2 else []

    def get_channel_label(self, number):
        return f"elec{number}"

    def get_channel_chancaps(self, number):
        return 0x107

    def get_channel_conversion(self, number):
        return {"scale": 0.25, "offset": 0.0, "unit": "uV"} if number < 3 else None

    def close(self):
        self.closed = True


@pytest.fixture
def sdk(monkeypatch):
    def create(device_type, queue_depth):
        module.made = Session(module)
        if not module.shared:
            raise RuntimeError("Failed to create session")
        return module.made

    module = SimpleNamespace(
        shared=True,
        Session=create,
        DeviceType=enum.IntEnum("DeviceType", "NPLAY"),
        ChannelType=SimpleNamespace(DIGITAL_IN="digital", SERIAL="serial"),
        SampleRate=int,
        session=SimpleNamespace(
            lib=SimpleNamespace(cbsdk_config_default=SimpleNamespace),
            _get_lib=lambda: module.session.lib,
            ffi=SimpleNamespace(new=lambda kind, text: text, buffer=bytes),
        ),
    )
    monkeypatch.setitem(sys.modules, "pycbsdk", module)
    return module


def test_padding_is_cut_and_ticks_are_restored_and_unwrapped(sdk):
    ticks = 2**32 - 150 + 30 * np.arange(10)
    nanoseconds = (ticks % 2**32 * 100_000 // 3).astype(np.uint64)
    padded = np.arange(40, dtype=np.int16).reshape(10, 4)
    with contextlib.closing(open_blackrock("nplay", SETTINGS)) as source:
        callbacks = sdk.made.callbacks
        callbacks["digital"](SimpleNamespace(time=int(nanoseconds[2]), dlen=3), b"\7" + bytes(1007))
        callbacks[2](padded, nanoseconds)
        samples, stamps, markers, gaps = joined(read_blocks(source, 10))
        callbacks[0x30](SimpleNamespace(dlen=8), bytes([1, 0, 0, 0, 2]) + bytes(1003))
        with pytest.raises(SourceLost, match="were changed"):
            source.read(1, 0)
    np.testing.assert_array_equal(samples, padded[:, :3])
    np.testing.assert_array_equal(stamps, ticks / 30_000)
    assert (markers, gaps, sdk.made.closed) == ([("digital:7", 2)], [], True)
    assert [channel.gain for channel in source.info.channels] == [0.25, 0.25, 1]


def test_with_nothing_to_attach_to_the_sdk_is_kept_from_the_device(sdk):
    sdk.shared, library = False, sdk.session.lib
    with pytest.raises(SourceMissing, match="Start Central"):
        open_blackrock("nplay", SETTINGS)
    assert sdk.made.config.custom_device_address == b"127.0.0.1"
    assert sdk.made.config.custom_device_port not in (0, 51001)
    assert sdk.session.lib is library


def test_an_sdk_that_cannot_be_kept_from_the_device_is_not_started(sdk):
    sdk.session._get_lib = lambda library=sdk.session.lib: library
    with pytest.raises(InputError, match="cannot be kept from resetting"):
        open_blackrock("nplay", SETTINGS)
    assert not hasattr(sdk, "made")


def test_a_missing_library_or_package_names_the_remedy(sdk, monkeypatch):
    def cannot_load():
        raise OSError("Could not load cbsdk shared library")

    sdk.session._get_lib = cannot_load
    with pytest.raises(InputError, match=r'glibc 2\.39.*CBSDK_LIB_PATH.*via = "udp"'):
        open_blackrock("nplay", SETTINGS)
    for installed in (None, SimpleNamespace(__version__="0.4.1")):
        monkeypatch.setitem(sys.modules, "pycbsdk", installed)
        with pytest.raises(InputError, match="pip install 'pycbsdk>=10"):
            open_blackrock("nplay", SETTINGS)


def test_a_hub_takes_markers_from_the_session_of_its_nsp(sdk):
    sessions = {}
    sdk.DeviceType = enum.IntEnum("DeviceType", "HUB1 NSP")
    sdk.Session = lambda kind, _: sessions.setdefault(kind.name, Session(sdk))
    with contextlib.closing(open_blackrock("hub1", SETTINGS)) as source:
        comment = SimpleNamespace(time=3_000_000, dlen=5), bytes(16) + b"go" + bytes(2)
        sessions["NSP"].callbacks["digital"](SimpleNamespace(time=2_000_000, dlen=3), b"\7" + bytes(11))
        for session in sessions.values():
            session.callbacks[0x31](*comment)
        sessions["HUB1"].callbacks[2](np.zeros((10, 4), np.int16), np.arange(10, dtype=np.uint64) * 10**6)
        assert joined(read_blocks(source, 10))[2] == [("digital:7", 2), ("go", 3)]
    assert sessions["NSP"].closed
