"""The direct source against the emulator, over real sockets."""

import contextlib
import dataclasses
import socket
import struct

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.base import SourceLost, SourceMissing
from rtlfp_services.sources.blackrock import link, open_blackrock, protocol
from rtlfp_services.sources.blackrock.devices import find_device
from rtlfp_services.sources.blackrock.playback import Playback
from tests.services.sources.blackrock.rig import (
    VERSIONS,
    answering,
    connected,
    device,
    free_ports,
    joined,
    known_recording,
    read_blocks,
)
from tests.support import wait_for

PTP_TICK = 1_800_000_000 * 30_000  # a date in 2027


def datagrams(playback):
    return [datagram for _, datagram in playback.datagrams()]


def send(emulator, sequence):
    for datagram in sequence:
        emulator.send(datagram)


@pytest.mark.parametrize(
    ("version", "gemini", "rate_hz"),
    [(version, False, rate_hz) for version in VERSIONS for rate_hz in (1000, 30_000)]
    + [("4.2", True, rate_hz) for rate_hz in (500, 1000, 2000, 10_000, 30_000)],
)
def test_samples_stamps_scales_and_markers_arrive(version, gemini, rate_hz):
    recording = known_recording(rate_hz, length=151)
    playback = Playback(recording, version, gemini, first_tick=60_000)
    with connected(playback) as (emulator, source):
        emulator.play(playback.datagrams())
        samples, stamps, markers, gaps = joined(read_blocks(source, recording.length))
        assert f"protocol {version}." in source.info.notes[0]
        assert source.counters()["lost_samples"] == source.counters()["malformed_datagrams"] == 0
        assert set(emulator.requests) == {protocol.ASK_CONFIGURATION}  # nothing that could change a device
    np.testing.assert_array_equal(samples, recording.read(0, recording.length))
    np.testing.assert_allclose(stamps, 2 + np.arange(recording.length) / rate_hz, rtol=0, atol=2e-9)
    assert markers == [(marker.label, marker.sample) for marker in recording.markers]
    assert not gaps
    assert source.info.rate_hz == rate_hz
    assert source.info.channels[:4] == recording.info.channels[:4]
    lever = source.info.channels[4]
    assert (lever.label, lever.electrode, lever.unit, lever.number) == ("lever", False, "µV", 257)
    assert lever.gain == pytest.approx(5e6 / 32764)


@pytest.mark.parametrize(
    ("version", "gemini", "first_tick"), [("3.11", False, 2**32 - 100), ("4.2", True, PTP_TICK)]
)
def test_time_runs_on_through_a_wrap_and_at_a_ptp_date(version, gemini, first_tick):
    recording = known_recording(30_000)
    playback = Playback(recording, version, gemini, first_tick)
    with connected(playback) as (emulator, source):
        send(emulator, datagrams(playback))
        _, stamps, markers, gaps = joined(read_blocks(source, 300))
    np.testing.assert_allclose(stamps, (first_tick + np.arange(300)) / 30_000, rtol=0, atol=1e-6)
    assert markers == [(marker.label, marker.sample) for marker in recording.markers]
    assert not gaps


@pytest.mark.parametrize("gemini", [False, True])
def test_a_lost_datagram_is_a_counted_gap_and_a_swapped_or_doubled_one_is_not(gemini):
    recording = known_recording(30_000, length=600)
    playback = Playback(recording, gemini=gemini)
    sent = datagrams(playback)
    with connected(playback) as (emulator, source):
        send(emulator, [sent[i] for i in (0, 2, 1, 3, 4, 5, 5, 6, 7, *range(9, 20))])
        samples, _, markers, gaps = joined(read_blocks(source, 570))
        counters = source.counters()
    np.testing.assert_array_equal(samples, np.delete(recording.read(0, 600), slice(240, 270), axis=0))
    assert gaps == [240]
    assert markers[-1] == ("serial:65", 569)
    assert (counters["lost_samples"], counters["reordered"], counters["discarded_samples"]) == (30, 1, 30)


@pytest.mark.parametrize("version", VERSIONS[:3])
def test_malformed_datagrams_are_counted_and_dropped(version):
    recording = known_recording(30_000)
    playback = Playback(recording, version)
    layout, sent = playback.layout, datagrams(playback)
    malformed = [
        b"",
        b"\1\2\3",
        sent[5][:-1],
        sent[5] + b"\0",
        b"\xff" * 3000,
        layout.packet(150, protocol.SAMPLES, playback.group, bytes(40)),  # too many channels
        layout.packet(150, protocol.CONTROL, protocol.COMMENT),
        layout.packet(150, protocol.CONTROL, protocol.GROUP, struct.pack("<2I16s2I", 1, 5, b"", 1, 2**31)),
        layout.packet(150, 279, 0),  # a digital input without its value
    ]
    with connected(playback) as (emulator, source):
        send(emulator, [*sent[:5], *malformed, *sent[5:]])
        samples, _, markers, gaps = joined(read_blocks(source, 300))
        assert source.counters()["malformed_datagrams"] == len(malformed)
    np.testing.assert_array_equal(samples, recording.read(0, 300))
    assert (len(markers), gaps) == (3, [])


def test_spikes_other_groups_and_other_devices_are_passed_over():
    recording = known_recording(length=50)
    playback = Playback(recording)
    layout = playback.layout
    extra = layout.packet(0, 3, 2, bytes(112)) + layout.packet(0, protocol.SAMPLES, 6, bytes(12)) * 30
    with connected(playback) as (emulator, source), socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.2", 0))
        other.sendto(layout.packet(0, protocol.SAMPLES, playback.group, bytes(12)), emulator.client)
        send(emulator, [extra + datagram + extra for datagram in datagrams(playback)])
        samples, _, markers, _ = joined(read_blocks(source, 50))
        assert (source.counters()["foreign_datagrams"], source.counters()["malformed_datagrams"]) == (1, 0)
    np.testing.assert_array_equal(samples, recording.read(0, 50))
    assert len(markers) == 3


def test_nothing_is_lost_while_nobody_reads_though_the_socket_is_small(monkeypatch):
    monkeypatch.setattr(link, "_BUFFER_BYTES", (212_992,))  # what Linux allows by default
    recording = known_recording(30_000, length=15_000, electrodes=96)
    playback = Playback(recording)
    with connected(playback) as (emulator, source):
        assert "net.core.rmem_max" in source.info.notes[-1]
        for count, datagram in enumerate(datagrams(playback), 1):
            emulator.send(datagram)
            if count % 20 == 0:
                wait_for(lambda sent=30 * count: source.queued() == sent)
        samples, *_ = joined(read_blocks(source, 15_000))
    np.testing.assert_array_equal(samples, recording.read(0, 15_000))


def test_a_silent_device_is_lost():
    """A stream declares a rate and sends nothing."""
    playback = Playback(known_recording())
    with (
        connected(playback, reconnect_s=0.05) as (emulator, source),
        pytest.raises(SourceLost, match="no sample"),
    ):
        for _ in range(1000):
            emulator.send(playback.control(protocol.HEARTBEAT))
            assert source.read(1, 0.01) is None


def test_other_channels_in_the_group_end_the_connection_before_their_samples():
    playback = Playback(known_recording(length=20))
    same, other = (playback.group_record(playback.group, [1, 2, 3, last, 257]) for last in (4, 9))
    sent = datagrams(playback)
    with connected(playback) as (emulator, source):
        send(emulator, [*sent[:5], same, *sent[5:10], other, *sent[10:]])
        assert len(joined(read_blocks(source, 10))[0]) == 10
        with pytest.raises(SourceLost, match="were changed"):
            source.read(1, 30)


@pytest.mark.parametrize("version", ["3.11", "4.2"])
def test_a_device_that_is_not_running_is_left_alone(version):
    with device(Playback(known_recording(), version)) as (emulator, settings), answering(emulator):
        emulator.run_level = 30
        with pytest.raises(SourceMissing, match="never starts or resets"):
            open_blackrock("nplay", settings)
        emulator.run_level = protocol.RUNNING
        open_blackrock("nplay", settings).close()  # the refusal released the port
    assert set(emulator.requests) == {protocol.ASK_CONFIGURATION}


class Forgetful(Playback):
    """Its first answer lacks the record of channel 2."""

    answered = False

    def configuration(self, run_level):
        packets = super().configuration(run_level)
        lost, self.answered = None if self.answered else 9, True
        return [packet for index, packet in enumerate(packets) if index != lost]


def test_a_lost_channel_record_is_asked_for_again():
    with connected(Forgetful(known_recording())) as (emulator, source):
        assert source.info.labels[1] == "elec2"
        assert emulator.requests[protocol.ASK_CONFIGURATION] >= 2


def test_no_device_and_a_taken_port_name_their_remedies(monkeypatch):
    monkeypatch.setattr(link, "ANSWER_TIMEOUT_S", 0.1)
    with (
        device(Playback(known_recording())) as (_, settings),
        pytest.raises(SourceMissing, match="rtlfp emulate"),
    ):
        open_blackrock("nplay", settings)  # the emulator has its port and does not answer
    port, taken = free_ports()
    with contextlib.closing(socket.socket(type=socket.SOCK_DGRAM)) as other:
        other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        other.bind(("127.0.0.1", taken))
        with pytest.raises(SourceMissing, match="another program has the port"):
            open_blackrock("nplay", BlackrockSettings(port=port, listen_port=taken))


def test_device_names_and_addresses():
    """Nothing is opened here: the usual addresses belong to real rigs."""
    hub = find_device(" Hub2", BlackrockSettings())
    assert dataclasses.astuple(hub) == ("hub2", ("192.168.137.201", 51003), ("0.0.0.0", 51003))
    moved = find_device("LEGACY_NSP", BlackrockSettings(address="127.0.0.1", port=7))
    assert (moved.address, moved.listen) == (("127.0.0.1", 7), ("127.0.0.1", 51002))
    with pytest.raises(InputError, match="Did you mean 'nplay'"):
        find_device("nplai", BlackrockSettings())
    with pytest.raises(ValueError, match="IPv4"):
        BlackrockSettings(address="the rig")
