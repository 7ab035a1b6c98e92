import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as sp
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from rtlfp.errors import InputError
from rtlfp.methods.phase.compute import (
    LagHistograms,
    PhaseFilter,
    design_causal,
    design_remez,
    phase_lags,
    rank_channels,
)


def random_phases(seed, samples, channels):
    rng = np.random.default_rng(seed)
    angles = rng.uniform(-4, 4, (samples, 1)) + rng.vonmises(
        rng.uniform(-3, 3, channels), 9, (samples, channels)
    )
    return np.angle(np.exp(1j * angles)).astype(np.float32)


@pytest.mark.parametrize(
    ("difference", "lag"), [(-0.14, -0.1375), (0.01, 0.0125), (0, 0.0125), (3.14, 3.1375)]
)
def test_the_lag_is_the_centre_of_a_bin_with_an_edge_at_zero(difference, lag):
    ramp = np.linspace(0, 40, 500)[:, None]
    lags = phase_lags(np.angle(np.exp(1j * (ramp + np.array([difference, 0])))))
    np.testing.assert_allclose(lags.lag, [[0, lag], [-lag, 0]], atol=1e-6)
    np.testing.assert_allclose(lags.locking, 1, atol=1e-4)


def test_of_equally_full_bins_the_one_nearest_zero_wins():
    phases = np.column_stack([[-2.01, -2.01, -0.31, -0.31, 1.01, 1.01, 0.01], np.zeros(7)])
    assert phase_lags(phases).lag[0, 1] == pytest.approx(-0.3125)


@given(st.integers(0, 999), st.integers(1, 2500), st.integers(2, 5), st.sampled_from([0.002, 0.025, 0.3, 1]))
def test_histograms_and_means_equal_numpys(seed, samples, channels, bin_rad):
    phases = random_phases(seed, samples, channels)
    phases[1::7, 0] = np.nan
    histograms = LagHistograms(channels, bin_rad)
    histograms.add(phases)
    lags = histograms.lags()
    for pair in itertools.permutations(range(channels), 2):
        turns = np.exp(1j * (phases[:, pair[0]].astype(float) - phases[:, pair[1]]))
        turns, counts = turns[np.isfinite(turns)], histograms.histogram(*pair)
        expected, edges = np.histogram(np.angle(turns), histograms.edges_rad)
        assert np.abs(np.cumsum(counts) - np.cumsum(expected)).max() <= 1  # float32 at an edge
        assert counts[np.searchsorted(edges, lags.lag[pair]) - 1] == counts.max()
        assert lags.locking[pair] * np.exp(1j * lags.mean_lag[pair]) == pytest.approx(turns.mean(), abs=2e-4)


def test_removing_and_merging_are_exact():
    phases = random_phases(0, 900, 4)
    phases[100:350, 2] = np.nan
    rolling, other = LagHistograms(4), LagHistograms(4)
    rolling.add(phases[:600])
    rolling.remove(phases[:300])
    other.add(phases[600:])
    rolling.merge(other)
    np.testing.assert_array_equal(rolling.lags(), phase_lags(phases[300:]))


def test_channels_with_no_sample_in_common_have_no_lag():
    phases = random_phases(0, 100, 4)
    phases[:50, 0] = phases[50:, 1] = phases[:, 3] = np.nan
    lag = phase_lags(phases).lag
    np.testing.assert_array_equal(np.isfinite(lag), [[1, 0, 1, 0], [0, 1, 1, 0], [1, 1, 1, 0], [0, 0, 0, 0]])
    assert sorted(rank_channels(lag).rank) == [0, 1, 2, 3]


def test_groups_are_numbered_from_the_leader():
    ahead = np.array([0.0, 0.5, 0.04, np.nan, 0.56, -0.6])
    ranking = rank_channels(ahead[:, None] - ahead)
    assert ranking.group.tolist() == [2, 1, 2, 0, 1, 3]
    assert ranking.rank.tolist() == [4, 2, 3, 0, 1, 5]
    np.testing.assert_allclose(ranking.group_lead[[1, 0, 5]], [0.82, 0.055, -0.875], atol=1e-6)
    np.testing.assert_allclose(ranking.lead, (ahead - np.nanmean(ahead)) * 5 / 4, atol=1e-6)


@given(st.integers(0, 999), st.integers(2, 40), st.floats(0, 1))
def test_groups_are_scipys_complete_linkage(seed, channels, within_rad):
    upper = np.triu(np.random.default_rng(seed).normal(0, 0.2, (channels, channels)), 1)
    group = rank_channels(upper - upper.T, within_rad).group
    expected = hierarchy.fcluster(
        hierarchy.complete(squareform(np.abs(upper - upper.T))), within_rad, "distance"
    )
    np.testing.assert_array_equal(group[:, None] == group, expected[:, None] == expected)


@pytest.mark.parametrize("rate_hz", [160, 1000, 1375, 2000])
def test_the_filters_pass_the_band_alone(rate_hz):
    frequencies = np.arange(-rate_hz / 2, rate_hz / 2, 0.25)
    for taps, along in ((design_remez, np.abs(frequencies)), (design_causal, frequencies)):
        taps = taps((15, 25), rate_hz)
        gain = np.abs(sp.freqz(taps, worN=frequencies, fs=rate_hz)[1])
        gain /= gain.max()
        assert len(taps) / rate_hz == pytest.approx(0.4, abs=0.01)
        assert gain[(along >= 15) & (along <= 25)].min() > 0.9
        assert gain[(along <= 10) | (along >= 30)].max() < 0.01


def test_the_causal_phase_is_the_true_one_a_fixed_delay_ago_despite_an_offset():
    true = 2 * np.pi * 18.3 * np.arange(1500)[:, None] / 1000
    phase_filter = PhaseFilter(design_causal((15, 25), 1000), 1)
    phases = phase_filter.process(np.cos(true) + 1000, np.zeros(true.shape, bool))
    assert phase_filter.delay == 200
    assert np.isnan(phases[:400]).all()
    np.testing.assert_allclose(np.exp(1j * phases[400:]), np.exp(1j * true[200:-200]), atol=0.01)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: design_causal((0, 10), 1000), "further from 0 Hz"),
        (lambda: design_remez((15, 25), 30_000), "decimate"),
        (lambda: design_causal((70, 90), 160), "Nyquist"),
        (lambda: LagHistograms(1024), "at most 512 channels"),
        (lambda: LagHistograms(2, 0), "out of range"),
    ],
)
def test_bad_input_names_the_remedy(call, words):
    with pytest.raises(InputError, match=words):
        call()
