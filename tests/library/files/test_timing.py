"""Rates and gaps from times that are exact, rounded, jittered or taken on arrival."""

import numpy as np
import pytest

from rtlfp.files import open_recording
from rtlfp.files.formats.timing import find_timing
from tests.library.files import writers

RANDOM = np.random.default_rng(0)


def on_arrival(times, burst, each_s=1e-4):
    place = np.arange(len(times)) % burst
    return times[np.minimum(np.arange(len(times)) - place + burst - 1, len(times) - 1)] + place * each_s


def significant(times, digits):
    return np.array([float(f"{time:.{digits}g}") for time in times])


STAMPING = {
    "exact": lambda times: times,
    "whole ms": lambda times: times.round(3),
    "hundredths": lambda times: times.round(2),
    "whole seconds": np.floor,
    "5 digits": lambda times: significant(times, 5),
    "4 digits": lambda times: significant(times, 4),
    "float32": lambda times: (times + 3000).astype("f4").astype(float),
    "jitter": lambda times: times + np.random.default_rng(1).normal(0, 0.002, len(times)),
    "bursts of 12": lambda times: on_arrival(times, 12),
    "bursts of 120": lambda times: on_arrival(times, 120),
    "one stamp a burst": lambda times: on_arrival(times, 200, 0),
}


def timing_of(times, expected_hz=None):
    return find_timing(lambda start, stop: times[start:stop], len(times), expected_hz)


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize("rate_hz", [250, 256, 700, 990, 2000])
@pytest.mark.parametrize("stamping", STAMPING)
def test_the_true_rate_and_only_the_true_gap(stamping, rate_hz, paused):
    samples = np.arange(42_000)
    timing = timing_of(STAMPING[stamping](samples / rate_hz + 7.0 * paused * (samples >= 24_000)))
    assert timing.rate_hz == pytest.approx(rate_hz, rel=2e-3)
    assert [first for first, _ in timing.runs] == [0, 24_000][: 1 + paused]


@pytest.mark.parametrize("lost", [1, 12])
def test_frequent_losses_are_gaps_and_do_not_lower_the_rate(lost):
    kept = np.flatnonzero(np.repeat(np.random.default_rng(2).random(9000 // lost) > 0.1, lost))
    timing = timing_of(kept / 250)
    assert timing.rate_hz == 250
    assert [first for first, _ in timing.runs[1:]] == (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()


@pytest.mark.parametrize("step_s", [5.0, 0.0])
def test_trials_are_not_bursts(step_s):
    timing = timing_of((np.arange(20)[:, None] * step_s + np.arange(500) / 1000).ravel())
    assert (timing.rate_hz, len(timing.runs)) == (1000, 20)


def test_xdf_stamps_in_bursts_are_evened_out_and_keep_a_true_gap(tmp_path):
    true = np.arange(12_000) / 1000 + 3.0 * (np.arange(12_000) >= 8000)
    path = writers.write_xdf(
        tmp_path / "a.xdf", RANDOM.normal(size=(12_000, 1)), ["C3"], on_arrival(true, 500)
    )
    recording = open_recording(path)
    assert recording.find_gaps() == [8000]
    np.testing.assert_allclose(recording.stamps(0, 12_000), true, atol=0.051)
    assert any("gap_tolerance_s" in note for note in recording.info.notes)


def test_xdf_whose_declared_rate_is_four_times_off(tmp_path):
    path = writers.write_xdf(tmp_path / "a.xdf", RANDOM.normal(size=(3000, 1)), ["C3"], np.arange(3000) / 250)
    recording = open_recording(path)
    assert recording.info.rate_hz == 250 and "--rate" in recording.info.notes[-1]
    assert open_recording(path, rate_hz=1000).info.rate_hz == 1000
