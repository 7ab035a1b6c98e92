"""An emulated device in this process, and known data for it to play."""

import contextlib
import socket
import time

import numpy as np

from rtlfp.files.recording import ArrayRecording
from rtlfp.model.stream import Channel, Marker, StreamInfo
from rtlfp.settings.blackrock import BlackrockSettings
from rtlfp_services.sources.blackrock import open_blackrock
from rtlfp_services.sources.blackrock.emulator import Emulator
from tests.support import in_thread

VERSIONS = ["3.11", "4.0", "4.1", "4.2"]
LABELS = ["digital:513", "go cue µ", "serial:65"]


def free_ports():
    """Two UDP ports on loopback: the device's and the client's."""
    with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def known_recording(rate_hz=1000.0, length=300, electrodes=4):
    """Random counts from electrodes at 0.25 µV and from one analog input in mV, with three markers."""
    channels = [Channel(f"elec{n}", gain=0.25, number=n) for n in range(1, electrodes + 1)]
    channels.append(Channel("lever", electrode=False, unit="mV", gain=5000 / 32764, number=257))
    samples = np.random.default_rng(0).integers(-32764, 32765, (length, len(channels)), np.int16)
    at = (0, length // 3 + 1, length - 1)
    markers = tuple(Marker(label, sample, sample / rate_hz) for label, sample in zip(LABELS, at, strict=True))
    return ArrayRecording(StreamInfo("known", rate_hz, tuple(channels)), samples, markers)


def answering(emulator):
    """Let the emulator answer requests, on a thread, for the length of the block."""

    def serve(done):
        while not done.is_set():
            emulator.serve(0.01)

    return in_thread(serve)


@contextlib.contextmanager
def device(playback, **settings):
    """An emulator on free ports, and the settings that reach it."""
    port, client_port = free_ports()
    with contextlib.closing(Emulator(playback, port, client_port)) as emulator:
        yield (
            emulator,
            BlackrockSettings(port=port, listen_port=client_port, **{"reconnect_s": 60} | settings),
        )


@contextlib.contextmanager
def connected(playback, **settings):
    """An emulator that has sent no sample yet, and a source that is connected to it."""
    with device(playback, **settings) as (emulator, reach):
        with answering(emulator):
            source = open_blackrock("nplay", reach)
        with contextlib.closing(source):
            yield emulator, source


def read_blocks(source, count):
    """Read until `count` samples have come."""
    blocks, deadline = [], time.monotonic() + 30
    while (have := sum(len(block.samples) for block in blocks)) < count:
        assert time.monotonic() < deadline, f"only {have} of {count} samples came: {source.counters()}"
        if block := source.read(count - have, 0.05):
            blocks.append(block)
    return blocks


def joined(blocks):
    """The samples, the stamps, each marker's (label, sample), and the samples that follow a gap."""
    starts = np.cumsum([0] + [len(block.samples) for block in blocks])
    return (
        np.concatenate([block.samples for block in blocks]),
        np.concatenate([block.stamps for block in blocks]),
        [(marker.label, marker.sample) for block in blocks for marker in block.markers],
        [start for start, block in zip(starts, blocks, strict=False) if block.after_gap],
    )
