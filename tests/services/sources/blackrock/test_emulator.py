"""The emulator, as Blackrock's own client sees it and as a command."""

import contextlib
import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.stream import Channel, StreamInfo
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp.simulator import simulate
from rtlfp_services.sources.blackrock import open_blackrock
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
from tests.support import rtlfp, running


@pytest.mark.parametrize("version", VERSIONS)
def test_the_real_pycbsdk_receives_the_right_samples(version):
    recording = known_recording(length=300, electrodes=96)
    playback = Playback(recording, version, first_tick=3000)
    with device(playback) as (emulator, settings):
        arguments = map(str, (version, settings.port, settings.listen_port, playback.group, 300))
        command = [sys.executable, Path(__file__).with_name("pycbsdk_client.py"), *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as client:
            try:
                with answering(emulator):
                    assert json.loads(client.stdout.readline()) == "ready"
                emulator.play(playback.datagrams())
                seen = json.loads(client.stdout.readline())
            finally:
                client.kill()
    np.testing.assert_array_equal(seen["samples"], recording.read(0, 300))
    assert seen["ticks"] == list(range(3000, 12_000, 30))
    assert seen["channels"][:96] == [[n, f"elec{n}", 2, 0.25, "uV"] for n in range(1, 97)]
    assert seen["channels"][96] == [257, "lever", 2, 5000 / 32764, "mV"]
    assert (seen["digital"], seen["comments"]) == ([[3000, 513]], [[3000 + 30 * 101, "go cue µ"]])


def test_floats_are_rounded_to_fit_and_a_gap_stays_a_gap():
    values = np.random.default_rng(0).normal(size=(200, 3)) * [1, 100, 1e6]
    values[7, 0] = np.nan
    channels = tuple(Channel(label) for label in ("a", "a label that is far too long", "c"))
    recording = ArrayRecording(StreamInfo("floats", 2000, channels), values)
    recording.breaks = (101,)
    playback = Playback(recording)
    with connected(playback) as (emulator, source):
        emulator.play(playback.datagrams())
        samples, _, _, gaps = joined(read_blocks(source, 200))
    error = np.abs(source.info.physical(samples) - np.nan_to_num(values)).max(axis=0)
    assert (error < np.nanmax(np.abs(values), axis=0) / 4000).all()
    assert (gaps, source.info.labels) == ([101], ["a", "a label that is", "c"])


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"rate_hz": 160}, {}, "sampled at 160 Hz"),
        ({"channels": (Channel("a"),) * 273}, {}, "273 channels"),
        ({}, {"version": "3.11", "gemini": True}, "No Gemini device"),
    ],
)
def test_what_no_device_could_send_is_refused(changes, options, cause):
    recording = known_recording()
    recording.info = dataclasses.replace(recording.info, **changes)
    with pytest.raises(InputError, match=cause):
        Playback(recording, **options)


def test_the_command_loops_the_simulator_and_refuses_a_taken_port():
    scenario = "utah,seconds=0.5,channels=8"
    port, client_port = free_ports()
    ports = ("--port", port, "--client-port", client_port)
    with running(
        "emulate", f"sim:{scenario}", "--loop", "--gemini", *ports, stdout=subprocess.PIPE
    ) as emulator:
        assert b"Waiting" in emulator.stdout.readline()
        settings = BlackrockSettings(port=port, listen_port=client_port, reconnect_s=60)
        with contextlib.closing(open_blackrock("nplay", settings)) as source:
            samples, stamps, _, gaps = joined(read_blocks(source, 1000))
        assert "--port" in rtlfp("emulate", f"sim:{scenario}", *ports, code=2).stderr
    expected = simulate(scenario).read(0, 500)[np.rint(stamps * 1000).astype(int) % 500]
    steps = np.array([channel.gain for channel in source.info.channels])
    assert (np.abs(source.info.physical(samples) - expected) <= steps / 2).all()
    assert not gaps
