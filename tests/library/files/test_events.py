import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files.metadata.events import find_events
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.channels import describe
from rtlfp.model.stream import Marker, StreamInfo

MARKERS = tuple(Marker(label, n, n / 1000) for n, label in enumerate(["T0", "T1", "T2", "S  1", "up, left"]))
PULSES = np.repeat([0.0, 1, 0, 1, 0], [2000, 500, 3500, 1000, 3000])
NOISE = np.random.default_rng(0).normal(size=len(PULSES))


def recording(trace=PULSES, markers=MARKERS):
    return ArrayRecording(StreamInfo("the rig", 1000, describe(["force"])[0]), trace[:, None], markers)


def spans(events):
    return [(event.sample, event.duration_s) for event in events]


@pytest.mark.parametrize(
    ("spec", "samples"), [("T2, T1", [1, 2]), ("t?", [0, 1, 2]), ("S1", [3]), ("up, left", [4])]
)
def test_labels(spec, samples):
    assert [event.sample for event in find_events(recording(), spec)] == samples


@pytest.mark.parametrize(
    ("spec", "markers", "message"),
    [
        ("T1,T3", MARKERS, r"'T3'; there are T0 \(1\)"),
        ("", MARKERS, "No marker"),
        ("T1", (), "has no markers"),
        ("missing.tsv", MARKERS, "Cannot read missing.tsv"),
        ("channel:farce", MARKERS, "Did you mean 'force'"),
    ],
)
def test_what_does_not_exist_is_named(spec, markers, message):
    with pytest.raises(InputError, match=message):
        find_events(recording(markers=markers), spec)


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\n6\tn/a\tstop\n2.0004\t0.5\tgo\n",
        "Label;Onset (ms);Duration (ms)\ngo;2000,4;500\nstop;6000;\n",
    ],
)
def test_a_table(text, tmp_path):
    (tmp_path / "events").write_text(text)
    events = find_events(recording(), str(tmp_path / "events"))
    assert events == (Marker("go", 2000, 2.0, 0.5), Marker("stop", 6000, 6.0))


def test_events_outside_the_recording_are_counted(tmp_path, caplog):
    (tmp_path / "a.tsv").write_text("onset\n1\n2000\nn/a\n")
    assert spans(find_events(recording(), tmp_path / "a.tsv")) == [(1000, 0)]
    assert "2 of 3 events" in caplog.text
    (tmp_path / "a.tsv").write_text("onset\n2000\n")
    with pytest.raises(InputError, match="no event in the recording's 10 s"):
        find_events(recording(), tmp_path / "a.tsv")


@pytest.mark.parametrize(
    "trace",
    [
        PULSES,
        5 - 3 * PULSES,
        PULSES * np.where(np.arange(len(PULSES)) < 4000, 1, 255),
        100 + PULSES + 0.03 * NOISE,
        NOISE * (0.01 + PULSES),
        np.where(np.arange(len(PULSES)) == 4000, np.nan, PULSES),
    ],
    ids=["trigger", "inverted", "codes", "noisy force", "emg", "nan"],
)
def test_the_active_spans_of_a_channel(trace):
    found = np.array(spans(find_events(recording(trace), "channel:force")))
    np.testing.assert_allclose(found * [1, 1000], [(2000, 500), (6000, 1000)], atol=3)


def test_a_channel_that_is_mostly_active():
    assert spans(find_events(recording(np.repeat([0, 1, 0], [500, 9000, 500])), "channel:force")) == [
        (500, 9)
    ]


@pytest.mark.parametrize("trace", [PULSES * 0, NOISE, PULSES * np.nan], ids=["flat", "noise", "nan"])
def test_a_channel_without_events_is_refused(trace):
    with pytest.raises(InputError, match="never leaves its resting level"):
        find_events(recording(trace), "channel:force")
