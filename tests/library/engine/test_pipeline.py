import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as sp

import rtlfp
from rtlfp.engine.pipeline import Engine
from rtlfp.files import open_recording
from rtlfp.model.message import stack
from rtlfp.settings import Settings, parse_settings
from rtlfp.simulator import simulate
from rtlfp_replay.verification.checks import best_lag
from rtlfp_replay.verification.digests import digest

LOOP = ("state", "envelope", "signal", "marker")
SAMPLES = simulate("utah,seconds=7,channels=8").read(0, 7000)


def hashes(pipeline, chunks):
    messages = [message for chunk in chunks for message in pipeline.process(chunk)]
    return sorted((message.topic, message["sample"], digest(message)) for message in messages)


@pytest.fixture(scope="module")
def whole():
    return hashes(rtlfp.Pipeline(1000, 8, topics=()), [SAMPLES])


@settings(max_examples=5)
@given(sizes=st.lists(st.integers(0, 30) | st.integers(0, 5000), max_size=30))
def test_chunking_changes_nothing(whole, sizes):
    """Chunks vary from 0 to 5,000 samples."""
    assert {topic for topic, _, _ in whole} >= {
        "state",
        "envelope",
        "recurrence",
        "phase",
        "links",
        "spectrum",
    }
    assert hashes(rtlfp.Pipeline(1000, 8, topics=()), np.split(SAMPLES, np.cumsum(sizes, dtype=int))) == whole


def test_messages_carry_the_newest_input_sample_and_its_stamp():
    pipeline = rtlfp.Pipeline(30_000, ["a", "b"], topics=LOOP)
    samples, stamps = np.random.default_rng(0).normal(size=(1000, 2)), 77 + np.arange(1000) / 30_000
    results = stack(pipeline.process(samples, stamps, [(310, "go")]))
    for topic in ("state", "envelope"):
        assert results[topic]["sample"].tolist() == [299, 599, 899]
        assert results[topic]["time"].tolist() == stamps[[299, 599, 899]].tolist()
    assert [results["marker"][name].item() for name in ("label", "sample", "noticed")] == ["go", 310, 599]


@pytest.mark.parametrize(("jump_s", "gaps", "backward"), [(10, 1, 0), (-10, 0, 1), (0.2, 0, 0)])
def test_a_jump_of_the_stamps(jump_s, gaps, backward):
    """Stamps jump backwards or by 10 s while the samples run on."""
    recording = simulate("rest,seconds=8,channels=16")
    engine, block = Engine(Settings(), recording.info, ["state"]), recording.block(0, 8000)
    block.stamps = block.stamps + jump_s * (np.arange(8000) >= 4005)
    states = stack(engine.process(block))["state"]
    finder = engine.processor.front_end.gap_finder
    assert (finder.gaps, finder.backward_jumps) == (gaps, backward)
    assert states["sample"].tolist() == list(range(9, 8000, 10))
    assert (states["state"][400] == "unknown") == bool(gaps)
    assert states["state"][-1] != "unknown"


def test_changed_marks_each_new_state():
    pipeline = rtlfp.Pipeline(1000, 8)
    states = stack(pipeline.process(SAMPLES))["state"]
    assert states["changed"].any() and pipeline.state == states["state"][-1]
    np.testing.assert_array_equal(states["changed"], states["state"] != ["unknown", *states["state"][:-1]])


def test_auxiliary_channels_change_no_decision_and_no_average():
    """Counter, trigger, force or accelerometer channels sit among the electrodes."""
    settings, rows = parse_settings("[envelope]\nreference = 'average'"), np.arange(len(SAMPLES))
    others = np.column_stack(
        [rows, rows // 500 % 2, 1e4 * np.sin(rows / 8) * (rows < 3000), 1e3 * SAMPLES[:, 0]]
    )
    labels, topics = [f"E{number}" for number in range(8)], ["state", "envelope"]
    mixed = [*labels[:4], "Counter", "Trigger", "Force", "ACC_X", *labels[4:]]
    samples = np.hstack([SAMPLES[:, :4], others, SAMPLES[:, 4:]])
    expected = hashes(rtlfp.Pipeline(1000, labels, settings, topics), [SAMPLES])
    assert hashes(rtlfp.Pipeline(1000, mixed, settings, topics), [samples]) == expected


def test_named_switches_have_topics_of_their_own():
    settings = parse_settings("[switches.arm]\nchannels = ['1-4']\n[switches.leg]\nchannels = ['5-8']")
    samples = SAMPLES.copy()
    samples[4000:, 4:] = np.nan
    results = stack(rtlfp.Pipeline(1000, 8, settings).process(samples))
    assert list(results) == ["state", "state.arm", "state.leg"]
    assert results["state.arm"]["state"][-1] != "unknown" == results["state.leg"]["state"][-1]


def test_the_envelope_of_a_tone_is_its_delayed_amplitude_and_phase():
    times = np.arange(3000) / 1000
    tone = 7 * np.cos(2 * np.pi * 20 * times + 0.5)[:, None]
    last = rtlfp.Pipeline(1000, 1, parse_settings("[input]\nmains_hz = 0"), ["envelope"]).process(tone)[-1]
    expected = 7 * np.exp(1j * (2 * np.pi * 20 * (times[-1] - 0.06) + 0.5))
    assert abs(last["amplitude"] * np.exp(1j * last["phase"]) - expected) < 0.1 * 7


def test_the_envelope_follows_the_zero_phase_amplitude_within_80_ms(gripforce):
    recording = open_recording(gripforce)
    amplitude = stack(Engine(Settings(), recording.info, ["envelope"]).run(recording.blocks()))["envelope"]
    sos = sp.butter(4, (17, 23), "bandpass", fs=1000, output="sos")
    ideal = np.abs(sp.hilbert(sp.sosfiltfilt(sos, recording.read(0, 19_001)[:, :9], axis=0), axis=0))
    _, correlation = best_lag(amplitude["amplitude"], ideal[amplitude["sample"]], most=8)
    assert correlation >= 0.95


def test_a_band_at_nyquist_is_left_out_or_refused():
    """A band reaches Nyquist (a 160 Hz stream)."""
    assert any(
        "envelope is left out" in note
        for note in rtlfp.Pipeline(40, 2, parse_settings("[switch]\nband_hz = [8, 14]"), ["envelope"]).notes
    )
    with pytest.raises(rtlfp.InputError, match=r"Nyquist.*under 80 Hz"):
        rtlfp.Pipeline(160, 2, parse_settings("[envelope]\nband_hz = [60, 90]"), ["envelope"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rtlfp.Pipeline(1000, 8).process(SAMPLES.T), r"\(sample, 8\)"),
        (lambda: rtlfp.Pipeline(1000, 8).process(SAMPLES, [1.0]), "one for each"),
        (lambda: rtlfp.Pipeline(1000, 10**12), "limit"),
        (lambda: rtlfp.Pipeline(0, 8), "sampling rate"),
        (lambda: rtlfp.Pipeline(1000, 8, topics=["recurence"]), "Did you mean 'recurrence'"),
    ],
)
def test_bad_input_names_the_remedy(call, words):
    with pytest.raises(rtlfp.InputError, match=words):
        call()


def test_a_decoder_loads_neither_numba_nor_scipy():
    code = "import rtlfp, sys; rtlfp.Gate, rtlfp.Subscriber; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "zmq" in loaded.split() and not {"numba", "scipy"} & set(loaded.split())
    assert all(getattr(rtlfp, name) for name in rtlfp.__all__)


def test_a_stamp_that_is_no_number_hides_no_gap():
    stamps = np.arange(3000) / 1000 + 5 * (np.arange(3000) >= 2900)
    stamps[[2700, 2900]] = np.nan
    messages = rtlfp.Pipeline(1000, 4, topics=["signal"]).process(np.zeros((3000, 4)), stamps)
    assert np.concatenate([message["gaps"] for message in messages]).nonzero()[0].tolist() == [2901]


def test_a_marker_carries_the_stamp_of_its_sample():
    stamps = 100 + np.arange(1000) * 0.0010002
    (marker,) = rtlfp.Pipeline(1000, 4, topics=["marker"]).process(np.zeros((1000, 4)), stamps, [(950, "go")])
    assert marker["time"] == stamps[950]
