"""The paper forms of phase lag, waves and links, as functions on arrays."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy import signal as sp

from rtlfp.methods.links.offline import LinkOptions, find_links, fit_modes, fit_power_law
from rtlfp.methods.links.offline.compute import find_runs
from rtlfp.methods.links.offline.groups import by_groups
from rtlfp.methods.phase.compute import design_remez
from rtlfp.methods.phase.offline import band_phase, segment_lags, window_waves
from rtlfp.simulator import simulate
from tests.library.connectivity import degrees_apart, shifted_beta


def test_the_phase_is_that_of_filtfilt_and_hilbert():
    samples = shifted_beta([0, 1], 6000, noise=0.5)
    expected = sp.hilbert(sp.filtfilt(design_remez((15, 25), 1000), 1, samples, axis=0), axis=0)
    error = np.abs(expected) * np.exp(1j * band_phase(samples, 1000)) - expected
    assert np.abs(error[1000:-1000]).max() < 0.01


def test_nan_spoils_only_its_own_surroundings():
    samples = shifted_beta([0, 0.51, 0], 6000)
    samples[3000:3100, 0], samples[:, 2] = np.nan, 5
    phases = band_phase(samples, 1000)
    assert np.isnan(phases).sum(axis=0).tolist() == [400 + 500, 400, 6000]
    np.testing.assert_allclose(segment_lags(phases).pooled.lag[0], [0, -0.5125, np.nan])


def test_segments_are_ranked_apart_and_averaged_on_the_circle():
    ramp = np.linspace(0, 100, 300)[:, None]
    ahead = np.repeat([3.01, -3.06, 2.96], 100)[:, None] * [1, 0]
    lags = segment_lags(np.angle(np.exp(1j * (ramp + ahead))), [(0, 100), (100, 200), (200, 300)])
    np.testing.assert_allclose(lags.leads[:, 0], [3.0125, -3.0625, 2.9625])
    assert lags.averaged[0, 1] == pytest.approx((3.0125 + 2 * np.pi - 3.0625 + 2.9625) / 3, abs=1e-3)
    assert lags.histograms.histogram(0, 1).sum() == 300


def test_the_wave_comes_back_from_the_hard_simulation():
    recording = simulate("utah,seconds=20,direction=-150,speed=0.15,seed=3")
    truth = recording.truth
    waves = window_waves(band_phase(recording.read(0, 20_000), 1000), 1000, truth.positions_mm)
    assert degrees_apart(np.angle(np.exp(1j * waves["direction"]).sum()), truth.wave_direction_rad) < 10
    assert np.median(waves["speed"]) == pytest.approx(0.15, rel=0.1)
    assert waves["duration"].sum() == pytest.approx(19.6)


def test_planted_links_come_back_and_groups_are_turned_one_way():
    links = find_links(simulate("links,channels=6").read(0, 60_000), 1000, LinkOptions(surrogates=0))
    for pair, delay_s, mode in (([0, 3], 0, 1), ([1, 4], 0.02, 2)):
        index = links.pairs.tolist().index(pair)
        np.testing.assert_allclose(links.delay_s[:, index], delay_s, atol=0.001)
        assert (links.modes[:, index] == mode).mean() > 0.9
    within_b, between, _ = by_groups(links, list("baabba"), ordered=False)
    assert (between.row, between.column, within_b.pairs, between.pairs) == ("b", "a", 3, 9)
    assert np.median(between.delays_s) == pytest.approx(-0.02)


def test_a_threshold_from_surrogates_holds_its_rate_on_white_noise():
    samples = np.random.default_rng(0).standard_normal((30_000, 24))
    links = find_links(samples, 1000, LinkOptions(surrogates=4000, surrogate_percentile=95))
    assert np.mean(links.w > links.threshold) == pytest.approx(0.05, abs=0.015)
    assert np.mean(links.modes > 0) < 0.01


def test_surrogates_of_identical_channels_show_no_link():
    samples = simulate("noise,channels=1").read(0, 20_000).repeat(3, axis=1)
    links = find_links(samples, 1000)
    assert len(links.surrogate_w) > 100
    assert links.surrogate_w.max() < links.w.min()


@given(st.lists(st.lists(st.integers(0, 2), min_size=3, max_size=3), min_size=1, max_size=20))
def test_runs_are_the_stretches_of_links(modes):
    modes, expected = np.array(modes, np.uint8), []
    for pair, column in enumerate(modes.T):
        for linked, stretch in itertools.groupby(enumerate(column), lambda item: item[1] > 0):
            windows, kinds = zip(*stretch, strict=True)
            expected += [(pair, windows[0], len(windows), sum(set(kinds)))] * bool(linked)
    assert list(zip(*find_runs(modes), strict=True)) == expected


def test_the_modes_split_where_the_true_gaussians_cross():
    rng = np.random.default_rng(0)
    delays_ms = np.r_[rng.normal(5, 1.5, 7000), -rng.normal(24, 6, 3000)].round()
    fit = fit_modes(delays_ms / 1000, 1000)
    crossing_ms = optimize.brentq(
        lambda x: 0.7 * stats.norm.pdf(x, 5, 1.5) - 0.3 * stats.norm.pdf(x, 24, 6), 5, 24
    )
    np.testing.assert_allclose([*fit.means_s, fit.crossing_s], [0.005, 0.024, crossing_ms / 1000], atol=4e-4)
    np.testing.assert_allclose(fit.shares, [0.7, 0.3], atol=0.01)


@pytest.mark.parametrize(("mean_ms", "spread_ms"), [(0, 0), (0, 2), (25, 0), (25, 4), (10, 3)])
def test_one_mode_is_not_split(mean_ms, spread_ms):
    delays_ms = np.random.default_rng(0).normal(mean_ms, spread_ms, 2000).round()
    assert np.isnan(fit_modes(delays_ms / 1000, 1000).crossing_s)


@pytest.mark.parametrize("exponent", [0.8, 1.5, 2.5])
def test_the_power_laws_exponent_comes_back(exponent):
    law = fit_power_law(stats.zipfian.rvs(exponent, 63, size=5000, random_state=0), 63)
    assert abs(law.exponent - exponent) < 3 * law.error < 0.1


@pytest.mark.parametrize("lifetimes", [[], [1, 2, 3], [1] * 50, [63] * 50])
def test_too_few_or_equal_lifetimes_have_no_exponent(lifetimes):
    assert np.isnan(fit_power_law(np.array(lifetimes), 63).exponent)
