"""Seeded damage to datagrams. RTLFP_FUZZ multiplies the number of cases."""

import contextlib
import os
import random
import socket

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.playback import Playback
from rtlfp_services.sources.blackrock.records import Records
from rtlfp_services.sources.blackrock.scan import Scanner
from tests.services.sources.blackrock.rig import connected, device, known_recording

SCALE = int(os.environ.get("RTLFP_FUZZ", "1"))
pytestmark = pytest.mark.parametrize(("version", "gemini"), [("3.11", False), ("4.0", False), ("4.2", True)])


def damaged(rng, datagram):
    """The datagram with bytes changed, cut, repeated or added; half the changes fall near its start."""
    content = bytearray(datagram)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(min(len(content), rng.choice([64, 2**16])) + 1)
        match rng.randrange(6):
            case 0:
                del content[at:]
            case 1:
                content[at:at] = rng.randbytes(rng.choice([1, 4, 16, 2000]))
            case 2:
                content += content[:at]
            case 3:
                content[at : at + 4] = rng.choice([b"\0", b"\x7f", b"\x80", b"\xff"]) * 4
            case _:
                content[at : at + 1] = rng.randbytes(1)
    return bytes(content)


def plain_scan(layout, datagram, group):
    """What the scanner should find in a datagram of five channels, or None where it is malformed."""
    try:
        packets = layout.split(datagram)
    except ValueError:
        return None
    own = [packet for packet in packets if (packet.channel, packet.type) == (0, group)]
    if not packets or any(len(packet.body) != 12 or packet.time >= 2**62 for packet in own):
        return None
    others = [p for p in packets if p.channel == 279 or (p.channel, p.type) == (0x8000, 0x31)]
    return b"".join(packet.body[:10] for packet in own), [packet.time for packet in own], others


def test_the_compiled_scanner_agrees_with_the_plain_parser(version, gemini):
    rng, playback = random.Random(1), Playback(known_recording(30_000), version, gemini)
    layout, good = playback.layout, [datagram for _, datagram in playback.datagrams()]
    scanner = Scanner(layout, playback.group, 5, [279], [protocol.COMMENT])
    fullest = [layout.packet(0, 0, playback.group, bytes(12)), layout.packet(0, 279, 0)]
    cases = [packet * (protocol.MAX_DATAGRAM_BYTES // len(packet)) for packet in fullest]
    cases += [damaged(rng, rng.choice(good)) for _ in range(1500 * SCALE)]
    refused = 0
    for datagram in cases:
        try:
            samples, ticks, others = scanner.scan(datagram)
            found = samples.tobytes(), ticks.tolist(), others
        except ValueError:
            found, refused = None, refused + 1
        assert found == plain_scan(layout, datagram, playback.group)
    assert 0.1 < refused / len(cases) < 0.95


def test_a_source_outlives_damage_and_then_delivers_the_right_samples(version, gemini):
    rng, recording = random.Random(2), known_recording(30_000)
    playback = Playback(recording, version, gemini)
    count = 0
    with connected(playback) as (emulator, source):
        for _ in range(100 * SCALE):
            for _, datagram in playback.datagrams():
                emulator.send(damaged(rng, datagram) if rng.random() < 0.5 else datagram)
            while block := source.read(1, 0):
                count += len(block.samples)
                assert block.samples.shape == (len(block.stamps), 5)
                assert np.isfinite(block.stamps).all()
                assert all(0 <= marker.sample < count for marker in block.markers)
        emulator.play(datagram for _ in range(2) for datagram in playback.datagrams())
        tail = [block.samples for block in iter(lambda: source.read(1, 0.2), None)]
        assert source.counters()["malformed_datagrams"] > 100
    np.testing.assert_array_equal(np.concatenate(tail)[-300:], recording.read(0, 300))


def test_a_damaged_configuration_gives_a_stream_or_a_refusal(version, gemini):
    rng, playback = random.Random(3), Playback(known_recording(), version, gemini)
    packets = playback.configuration(protocol.RUNNING)
    streams = 0
    for _ in range(300 * SCALE):
        records = Records(playback.layout)
        for packet in (*packets[:13], packets[-1]):
            records.take(damaged(rng, packet) if rng.random() < 0.3 else packet)
        if records.answers:
            with contextlib.suppress(InputError):
                sampling = records.sampling()
                info = sampling.stream_info("fuzzed", group := sampling.choose_group("fuzzed", None))
                Scanner(playback.layout, group, len(info.channels), records.digital_inputs(), ())
                assert all(np.isfinite([channel.gain, channel.offset]).all() for channel in info.channels)
                streams += 1
    assert streams > 100


def test_the_emulator_outlives_damaged_requests(version, gemini):
    rng, playback = random.Random(4), Playback(known_recording(), version, gemini)
    kinds = (protocol.SET_RUN_LEVEL, protocol.SET_COMMENT)
    with device(playback) as (emulator, settings), socket.socket(type=socket.SOCK_DGRAM) as client:
        client.bind(("127.0.0.1", settings.listen_port))
        for _ in range(500 * SCALE):
            request = damaged(rng, playback.control(rng.choice(kinds), bytes(24)))
            client.sendto(request, ("127.0.0.1", settings.port))
            emulator.serve(30)
    assert all(emulator.requests[kind] > 10 for kind in kinds)
