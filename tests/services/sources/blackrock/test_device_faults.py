"""What real devices do beside the plain protocol, as the emulator plays it."""

import contextlib

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.settings import Settings
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources import open_live
from rtlfp_services.sources.base import SourceLost, SourceMissing
from rtlfp_services.sources.blackrock import emulator as emulation
from rtlfp_services.sources.blackrock import link, open_blackrock, protocol
from rtlfp_services.sources.blackrock.devices import find_device, find_nsp
from rtlfp_services.sources.blackrock.playback import Playback
from tests.services.sources.blackrock.rig import (
    answering,
    connected,
    device,
    free_ports,
    joined,
    known_recording,
    read_blocks,
)
from tests.support import wait_for


@contextlib.contextmanager
def faulty(playback, *faults):
    with device(playback) as (emulator, settings):
        emulator.faults = set(faults)
        with answering(emulator):
            source = open_blackrock("nplay", settings)
        with contextlib.closing(source):
            yield emulator, source


@pytest.mark.parametrize("version", ["3.11", "4.0", "4.2"])
def test_an_answer_without_its_closing_record_is_enough(version):
    recording = known_recording(length=20)
    playback = Playback(recording, version)
    with faulty(playback, "no-closing-record") as (emulator, source):
        emulator.play(playback.datagrams())
        np.testing.assert_array_equal(joined(read_blocks(source, 20))[0], recording.read(0, 20))
    assert source.info.labels == recording.info.labels


def test_an_answer_may_take_longer_than_a_silence(monkeypatch):
    monkeypatch.setattr(link, "ANSWER_TIMEOUT_S", 1.0)
    monkeypatch.setattr(emulation, "_SLOW_DATAGRAM_S", 0.06)
    with faulty(Playback(known_recording()), "slow-answer") as (_, source):
        assert source.info.labels[-1] == "lever"  # whose record is in the 23rd datagram


def test_channels_whose_records_never_come_are_left_out_by_number():
    with faulty(Playback(known_recording(electrodes=6)), "lost-records") as (emulator, source):
        used = [(channel.label, channel.gain) for channel in source.info.channels if channel.electrode]
        assert used == [(f"elec{number}", 0.25) for number in (1, 2, 3, 4)]
        assert any("did not describe channels 5, 6." in note for note in source.notes())
        assert emulator.requests[protocol.ASK_CONFIGURATION] >= 3


class WithoutGroupRecords(Playback):
    def configuration(self, run_level):
        packets = super().configuration(run_level)
        return packets[:2] + packets[8:9] + packets[10:]  # nor that of channel 2


def test_columns_are_not_guessed_where_a_lost_record_would_shift_them():
    playback = WithoutGroupRecords(known_recording(electrodes=5))
    with pytest.raises(SourceMissing, match="group 2 are not known"), faulty(playback):
        pass


def test_standby_is_named_when_a_device_does_not_answer(monkeypatch):
    monkeypatch.setattr(link, "ANSWER_TIMEOUT_S", 0.1)
    with pytest.raises(SourceMissing, match="standby"), faulty(Playback(known_recording()), "standby"):
        pass


@pytest.mark.parametrize("raw", [False, True])
def test_the_buffer_warning_counts_every_group(monkeypatch, raw):
    monkeypatch.setattr(link, "_BUFFER_BYTES", (212_992,))  # Linux's stock limit
    recording = known_recording(length=5, electrodes=96)
    playback = Playback(recording, raw=raw)
    with connected(playback) as (emulator, source):
        emulator.play(playback.datagrams())
        np.testing.assert_array_equal(joined(read_blocks(source, 5))[0], recording.read(0, 5))
        assert any("rmem_max" in note for note in source.notes()) == raw


def test_a_hub_takes_its_markers_from_the_nsp_also_while_it_is_away():
    recording, (port, client_port) = known_recording(length=60), free_ports()
    playback = Playback(recording, gemini=True, first_tick=60_000)
    nsp = emulation.Emulator(playback, port, client_port)
    reach = {"nsp_address": "127.0.0.1", "nsp_port": port, "nsp_listen_port": client_port}
    with device(playback, address="127.0.0.1", **reach) as (hub, settings):
        hub.nsp = nsp
        with answering(hub):
            source = open_blackrock("hub1", settings)
            wait_for(lambda: "Markers are also taken from the NSP." in source.notes())
        hub.play(playback.datagrams())
        markers = joined(read_blocks(source, 60))[2]
        hub.send(playback.group_record(playback.group, [1]))
        with pytest.raises(SourceLost):
            source.read(1, 30)
        source.close()
        nsp.send(playback.layout.packet(playback.time + 10**9, 279, 0, bytes([9]) + bytes(11)))

        def all_came():
            markers.extend((marker.label, marker.sample) for marker in source.last_markers())
            return len(markers) == 4

        wait_for(all_came)
    assert markers == [*((marker.label, marker.sample) for marker in recording.markers), ("digital:9", 59)]


def test_a_hub_that_was_moved_asks_for_its_nsp_and_tries_no_other_address():
    usual = BlackrockSettings()
    assert find_nsp(find_device("hub2", usual), usual).address == ("192.168.137.128", 51001)  # not opened
    with device(Playback(known_recording(), gemini=True), address="127.0.0.1") as (hub, settings):
        assert find_nsp(find_device("hub1", settings), settings) is None
        with answering(hub), contextlib.closing(open_blackrock("hub1", settings)) as source:
            assert any("nsp_address" in note for note in source.notes())


@pytest.mark.parametrize(("options", "flag"), [({"rate_hz": 500}, "--rate"), ({"stream": "x"}, "--stream")])
def test_options_that_a_device_cannot_heed_are_refused(options, flag):
    with device(Playback(known_recording())) as (emulator, reach), answering(emulator):
        with pytest.raises(InputError, match=flag):
            open_live("blackrock:nplay", Settings(blackrock=reach), **options)
        open_live("blackrock:nplay", Settings(blackrock=reach), rate_hz=1000).close()
