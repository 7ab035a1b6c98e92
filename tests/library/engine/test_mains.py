import dataclasses

import numpy as np
import pytest

from rtlfp.engine.mains import with_found_mains
from rtlfp.engine.pipeline import Engine
from rtlfp.files.recording import ArrayRecording
from rtlfp.settings import Settings, dump_settings, parse_settings
from rtlfp.simulator import simulate
from rtlfp_replay.playback.loading import load_study
from rtlfp_replay.verification.digests import digest


def unstated(keys="mains=50", seconds=4):
    recording = simulate(f"utah,channels=4,broken=0,seconds={seconds},{keys}")
    info = dataclasses.replace(recording.info, mains_hz=None)
    return ArrayRecording(info, recording.read(0, recording.length))


def hashes(recording, stream, settings, topic):
    return [digest(message) for message in Engine(settings, stream, [topic]).run(recording.blocks(1000))]


@pytest.mark.parametrize(("keys", "mains_hz"), [("mains=50", 50), ("mains=60,rate=5000", 60), ("mains=0", 0)])
def test_the_analysers_get_the_notches_of_analyze(keys, mains_hz):
    stream = with_found_mains(recording := unstated(keys), Settings())
    assert stream.found_mains_hz == mains_hz and f"mains_hz = {mains_hz} " in stream.notes[-1]
    assert Engine(Settings(), stream, ["state"]).processor.info.notches_hz == load_study(recording).notches_hz


def test_the_switch_the_envelope_and_version_1_keep_their_results():
    recording, old = unstated(seconds=8), parse_settings(dump_settings(parse_settings("version = 1")))
    found, plain = with_found_mains(recording, Settings()), recording.info
    assert with_found_mains(recording, old) is plain
    for settings, topic, same in [
        (Settings(), "state", True),
        (Settings(), "envelope", True),
        (old, "signal", True),
        (Settings(), "signal", False),
    ]:
        assert (
            hashes(recording, found, settings, topic) == hashes(recording, plain, settings, topic)
        ) == same


def test_a_stated_mains_and_a_stub_are_left_alone():
    recording = unstated()
    assert with_found_mains(recording, Settings().with_input(mains_hz=60.0)) is recording.info
    assert with_found_mains(ArrayRecording(recording.info, np.zeros((3, 4))), Settings()) is recording.info


def test_a_live_stream_of_unknown_mains_is_told_the_remedy():
    stream = unstated().info
    for text, told in [("", True), ("input.mains_hz = 50", False), ("version = 1", False)]:
        notes = Engine(parse_settings(text), stream, ["recurrence"]).notes
        assert any("Set mains_hz" in note for note in notes) == told
