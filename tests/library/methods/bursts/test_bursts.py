import doctest

import numpy as np
import pytest
import scipy
from click.testing import CliRunner

from rtlfp.cli.main import rtlfp as command
from rtlfp.errors import Unsuitable
from rtlfp.files.recording import ArrayRecording
from rtlfp.methods.bursts import offline
from rtlfp.methods.bursts.live import BurstsAnalyser
from rtlfp.methods.bursts.settings import BurstsSettings
from rtlfp.methods.runner import Runner
from rtlfp.model import wire
from rtlfp.model.channels import describe
from rtlfp.model.message import stack
from rtlfp.model.signal import MOVE, REST, Signal, SignalInfo
from rtlfp.model.stream import StreamInfo
from rtlfp.settings import Settings
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.reference.bursts import compare
from tests import bursting
from tests.support import table


@pytest.mark.parametrize("form", [bursting.offline, bursting.live])
@pytest.mark.parametrize("rate_hz", [250, 4000])
def test_simulated_bursts_are_found_with_their_durations(form, rate_hz):
    samples, truth = bursting.simulate_bursts(rate_hz, rate_hz, seconds=40, channels=3)
    found, duration_s, onset_s = bursting.score(form(samples, rate_hz), truth)
    assert found >= 0.95 and duration_s <= 0.03 and onset_s <= 0.03


def test_offline_bursts_equal_a_plain_scipy_computation():
    samples, _ = bursting.simulate_bursts(0, 500, seconds=20, channels=18)
    rest = np.arange(len(samples)) < 6000
    found, expected = offline.find_bursts(samples, 500, rest=rest), []
    low_pass, turning = (
        scipy.signal.firwin(121, 8.5, fs=500),
        np.exp(-2j * np.pi * 21.5 * np.arange(10_000) / 500),
    )
    for channel, x in enumerate(samples.T):
        amplitude = 2 * np.abs(np.convolve((x - x.mean()) * turning, low_pass, "valid"))
        labels, _ = scipy.ndimage.label(amplitude > np.percentile(amplitude[rest[60:-60]], 75))
        for (at,) in scipy.ndimage.find_objects(labels):
            if at.stop - at.start >= 50 and at.start > 0 and at.stop < len(amplitude):
                expected.append(
                    (channel, (at.start + 60) / 500, (at.stop - at.start) / 500, amplitude[at].max())
                )
    assert len(expected) > 100
    np.testing.assert_allclose(
        np.transpose([found.channel, found.onset_s, found.duration_s, found.peak_uv]), expected
    )


def test_damage_makes_no_burst_and_a_dead_channel_has_no_rate():
    samples, truth = bursting.simulate_bursts(0, seconds=10, channels=2)
    _, onset_s, duration_s = max(truth[truth[:, 0] == 0], key=lambda burst: burst[2])
    middle_s = onset_s + duration_s / 2
    samples[round(1000 * middle_s), 0], samples[:, 1] = np.nan, 3
    found = offline.find_bursts(samples, 1000)
    assert len(found.channel) and not found.channel.any() and np.isnan(found.rate_hz[1])
    assert (abs(found.onset_s + found.duration_s / 2 - middle_s) > 0.12 + found.duration_s / 2).all()


def test_the_docstring_example():
    assert doctest.testmod(offline) == (0, 4)


def staged():
    """Damage, a gap, and a movement in which beta is far stronger."""
    samples = bursting.simulate_bursts(2, 500, seconds=20, channels=3)[0].astype(np.float32)
    faults, gaps = np.zeros(samples.shape, np.uint8), np.arange(len(samples)) == 7000
    faults[6000:6100, 1], states = 1, np.full(len(samples), REST, np.uint8)
    states[4000:5500], samples[4100:5400] = MOVE, 10 * samples[4100:5400]
    return SignalInfo(500.0, tuple(describe(["1", "2", "3"])[0]), factor=2), Signal(
        0, samples, faults, gaps, np.zeros(len(samples)), states
    )


@pytest.mark.parametrize(
    "table", [{}, {"rest": "all", "rest_s": 6, "reference": "bipolar"}, {"threshold_uv": 9, "step_s": 1}]
)
def test_live_bursts_equal_the_reference_for_any_chunking_and_skips(table):
    (info, signal), settings = staged(), Settings().with_analyser("bursts", BurstsSettings(**table))
    whole = list(Runner.of("bursts", settings, info).process(signal))
    results = stack(whole)
    assert (results["bursts"]["onset"] >= 0).sum() > 10
    case = Case(
        ArrayRecording(StreamInfo("", 1000, info.channels), signal.samples), settings, info, signal, results
    )
    assert [check.passed for check in compare(case)] == [True] * 8
    results["bursts"]["duration_s"] += 0.002
    assert [check.subject for check in compare(case) if not check.passed] == ["duration_s"]

    runner, wanted = Runner.of("bursts", settings, info), {message["sample"] for message in whole[::3]}
    parts = (signal.part(first, first + 37) for first in range(0, len(signal), 37))
    again = [message for part in parts for message in runner.process(part, wanted.__contains__)]
    assert list(map(wire.digest, again)) == list(map(wire.digest, whole[::3]))


def test_the_threshold_is_learnt_at_rest_alone():
    info, signal = staged()
    thresholds = stack(Runner(BurstsAnalyser(BurstsSettings(), info), info).process(signal))["bursts"][
        "threshold"
    ]
    assert np.isnan(thresholds[:99]).all() and (thresholds[120:] < 25).all()


def test_a_rate_too_low_for_beta_leaves_bursts_out():
    with pytest.raises(Unsuitable, match="Set band_hz"):
        BurstsAnalyser(BurstsSettings(), SignalInfo(50.0, staged()[0].channels))


def test_analyze_gives_each_burst_in_the_time_of_the_file(tmp_path):
    samples, truth = bursting.simulate_bursts(3, seconds=30, channels=2)
    np.save(tmp_path / "x.npy", samples)
    arguments = ["analyze", "bursts", tmp_path / "x.npy", "--rate", 1000, "--start-s", 2, "--out", tmp_path]
    done = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    rows, channels = table(tmp_path / "bursts.tsv"), table(tmp_path / "bursts_channels.tsv")
    labels = [row["channel"] for row in channels]
    found = np.array(
        [(labels.index(row["channel"]), float(row["onset"]), float(row["duration"])) for row in rows]
    )
    assert bursting.score(found, truth)[0] >= 0.95 and f"Bursts: {len(rows)}" in done.output
    assert float(channels[0]["rate_hz"]) == pytest.approx((found[:, 0] == 0).sum() / 28, rel=0.02)
