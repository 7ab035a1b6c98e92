import contextlib
import signal
import subprocess

import numpy as np
import pytest

import rtlfp
from rtlfp.engine.pipeline import Engine
from rtlfp.files import open_recording
from rtlfp.files.metadata.table import read_table
from rtlfp.model.message import stack
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp_services.sources.base import SourceLost, SourceMissing
from rtlfp_services.sources.lsl.source import LslSource
from tests.services.live import stream_name
from tests.support import free_endpoint, running, wait_for
from tests.support import rtlfp as command

GRIPS_S = [(3.14, 3.88), (10.14, 10.98), (14.85, 15.97)]


def stored(folder, topic):
    with np.load(folder / f"{topic}.npz") as arrays:
        return dict(arrays)


def test_gripforce_moves_at_each_grip_and_seldom_elsewhere(gripforce, tmp_path):
    done = command("replay", gripforce, "--out", tmp_path)
    assert "Replayed 19.0 s" in done.stdout and "taken as rest" in done.stderr
    table, times = read_table(tmp_path / "states.tsv"), np.arange(2, 17.5, 0.001)
    onsets = table.numbers("onset")
    assert onsets[0] == 0 and onsets + table.numbers("duration") == pytest.approx([*onsets[1:], 19.001])
    moving = np.array(table.texts("state"))[np.searchsorted(onsets, times, "right") - 1] == "move"
    assert all(moving[(times >= onset - 1) & (times <= onset + 0.5)].any() for onset, _ in GRIPS_S)
    far = np.all([(times < onset - 1) | (times > end + 1) for onset, end in GRIPS_S], axis=0)
    assert moving[far].mean() <= 0.15
    recording = open_recording(gripforce)
    for topic, fields in stack(Engine(Settings(), recording.info).run(recording.blocks())).items():
        arrays = stored(tmp_path, topic)
        for name, values in fields.items():
            np.testing.assert_array_equal(arrays[name], values, f"{topic} {name}")
    assert stored(tmp_path, "signal")["samples"].shape == (19_001, 9)


def test_pacing_changes_no_result(tmp_path):
    """Paced and unpaced replay."""
    for speed in ("4", "max"):
        options = ("--only", "state,recurrence,marker", "--speed", speed, "--out", tmp_path / speed)
        command("replay", "sim:utah,seconds=6,channels=4", *options)
    for topic in ("state", "recurrence", "marker"):
        paced, unpaced = ({**stored(tmp_path / speed, topic), "backlog_s": 0} for speed in ("4", "max"))
        np.testing.assert_equal(paced, unpaced)
    assert read_table(tmp_path / "4" / "markers.tsv").texts("trial_type") == ["go"]


@pytest.mark.parametrize("length", [7, 512, 1000])
def test_no_sample_is_lost_or_repeated(tmp_path, length):
    """The file's length is a multiple of the chunk, or under one window."""
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(length, 2)))
    (tmp_path / "wave.npz").touch()
    done = command("replay", tmp_path / "x.npy", "--rate", 1000, "--only", "state,signal", "--out", tmp_path)
    assert "not from this replay: wave.npz." in done.stderr
    np.testing.assert_array_equal(stored(tmp_path, "signal")["stamps"], np.arange(length) / 1000)
    assert read_table(tmp_path / "states.tsv").numbers("duration").tolist() == [length / 1000]


def test_a_pause_is_listed_as_a_gap(data, tmp_path):
    command(
        "replay",
        data / "blackrock" / "pause_correct.ns2",
        "--channels",
        "*",
        "--only",
        "state",
        "--out",
        tmp_path,
    )
    gaps = read_table(tmp_path / "gaps.tsv")
    assert (gaps.numbers("onset").tolist(), gaps.numbers("skipped").tolist()) == (
        [4],
        pytest.approx([27.009], abs=0.01),
    )


def test_an_interrupted_replay_leaves_earlier_results_alone(tmp_path):
    (tmp_path / "states.tsv").write_text("earlier")
    options = ("--only", "state", "--out", tmp_path, "--publish", endpoint := free_endpoint())
    with (
        rtlfp.Subscriber(endpoint, "state") as subscriber,
        running("replay", "sim:rest,seconds=600,channels=4", *options, stderr=subprocess.PIPE) as process,
    ):
        next(message for message in subscriber if not message["timer"])
        process.send_signal(signal.SIGINT)
        assert b"wrote no results" in process.communicate()[1] and process.returncode == 130
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("states.tsv", "earlier")]


def test_to_lsl_sends_every_sample_and_marker():
    scenario, name, blocks = "utah,seconds=5,channels=4", stream_name(), []

    def connect():
        with contextlib.suppress(SourceMissing):
            return LslSource(name, (f"{name}-markers",))

    with running("replay", f"sim:{scenario}", "--to-lsl", name, "--speed", 3) as process:
        with contextlib.closing(wait_for(connect)) as source, contextlib.suppress(SourceLost):
            while True:
                blocks += filter(None, [source.read(100, 0.1)])
        assert process.wait() == 0
    recording = simulate(scenario)
    np.testing.assert_array_equal(np.vstack([block.samples for block in blocks]), recording.read(0, 5000))
    markers = [(marker.label, marker.sample) for block in blocks for marker in block.markers]
    assert markers == [(marker.label, marker.sample) for marker in recording.markers] != []


@pytest.mark.parametrize(
    ("arguments", "words"), [(["sim:rest", "--speed", "fast"], "or max"), (["lsl:amp"], "Give a file")]
)
def test_bad_input_names_the_remedy(arguments, words):
    assert words in command("replay", *arguments, code=2).stderr
