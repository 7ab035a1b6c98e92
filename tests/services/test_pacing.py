import numpy as np
import pytest

from rtlfp_services.workers.pacing import LagLimiter

STEP = 100  # samples, at 1 kHz


def measured(cost_s, seconds=120):
    """The windows that are measured, and their lags, if each takes `cost_s(sample)`."""
    now = [0.0]
    limiter, samples, lags = LagLimiter(2.0, 1000, STEP / 1000, lambda: now[0]), [], []
    for sample in range(STEP, 1000 * seconds, STEP):
        limiter.waits()
        now[0] = max(now[0], sample / 1000)
        limiter.saw(round(1000 * now[0]))
        if limiter.wanted(sample):
            now[0] += cost_s(sample)
            samples.append(sample)
            lags.append(now[0] - sample / 1000)
    assert sorted(samples + limiter.skipped) == list(range(STEP, 1000 * seconds, STEP))
    return np.array(samples), np.array(lags)


@pytest.mark.parametrize(("load", "stride"), [(0.3, 1), (0.9, 1), (1.1, 2), (1.5, 2), (2.2, 3), (7.2, 9)])
def test_a_lasting_overload_is_skipped_evenly_and_the_lag_worked_off(load, stride):
    rng = np.random.default_rng(0)
    samples, lags = measured(lambda _: load * STEP / 1000 * rng.uniform(0.97, 1.03))
    late = samples > 60_000
    assert set(np.diff(samples[late])) == {stride * STEP}
    assert lags[late].max() < 1.1 * load * STEP / 1000


def test_every_window_is_measured_again_once_the_overload_is_over():
    samples, _ = measured(lambda sample: 0.25 if sample < 30_000 else 0.04)
    assert set(np.diff(samples[(samples > 15_000) & (samples < 30_000)])) == {3 * STEP}
    assert set(np.diff(samples[samples > 35_000])) == {STEP}


def test_one_stall_costs_only_the_windows_that_are_too_old():
    samples, _ = measured(lambda sample: 5.0 if sample == 10_000 else 0.04)
    assert sorted(set(np.diff(samples))) == [STEP, pytest.approx(3000, abs=STEP)]
