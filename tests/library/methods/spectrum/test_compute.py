import numpy as np
import pytest
from mne.time_frequency import psd_array_multitaper
from scipy import signal as sp

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.methods.spectrum.compute import (
    CLEAR_PEAK_DB,
    Spectrum,
    beta_peak,
    detect_mains,
    least_peak_db,
    mean_multitaper,
    multitaper,
    pooled,
    welch,
)
from rtlfp.simulator import simulate

NOISE = np.random.default_rng(0).normal(size=(5000, 3))


def simulated(scenario):
    simulation = simulate(scenario)
    return welch(simulation.read(0, simulation.length), simulation.info.rate_hz)


@pytest.mark.parametrize("length", [500, 333])
def test_welch_equals_scipys(length):
    hz, power = sp.welch(NOISE, 1000, nperseg=length, axis=0)
    spectrum = welch(NOISE, 1000, length / 1000)
    np.testing.assert_allclose(spectrum.frequencies_hz, hz)
    np.testing.assert_allclose(spectrum.power, power, rtol=1e-9)


@pytest.mark.parametrize("length", [500, 333])
def test_multitaper_equals_the_mean_of_scipys_periodograms(length):
    tapers = sp.windows.dpss(length, 3, 5)
    expected = np.mean([sp.periodogram(NOISE[:length], 1000, taper, axis=0)[1] for taper in tapers], axis=0)
    np.testing.assert_allclose(multitaper(NOISE[:length], 1000).power, expected, rtol=1e-9)


def test_multitaper_is_close_to_mnes_which_weights_its_tapers():
    power, _ = psd_array_multitaper(NOISE[:1000].T, 1000, bandwidth=6, normalization="full", verbose="error")
    np.testing.assert_allclose(multitaper(NOISE[:1000], 1000).power, power.T, rtol=0.05)


def test_power_adds_up_to_the_variance():
    assert mean_multitaper(3 * NOISE + 1e4, 1000).power.sum(axis=0) == pytest.approx(9, rel=0.05)


def test_a_channel_leaves_out_only_its_own_damaged_windows():
    damaged = NOISE.copy()
    damaged[4999, 0], damaged[::100, 1] = np.inf, np.nan
    power = welch(damaged, 1000).power
    np.testing.assert_allclose(power[:, 0], welch(NOISE[:4500, 0], 1000).power)
    assert np.isnan(power[:, 1]).all()
    np.testing.assert_allclose(power[:, 2], welch(NOISE[:, 2], 1000).power)


def test_a_bump_is_found_on_a_slope_that_hides_it():
    hz = np.arange(100.0)
    power = np.maximum(hz, 1) ** -3 * (1 + 0.6 * np.exp(-(((hz - 24.3) / 3) ** 2)))
    assert hz[15 + power[15:31].argmax()] == 15
    assert beta_peak(Spectrum(hz, power)) == pytest.approx((24.3, 2.04, 3), abs=0.06)


def test_the_simulated_peak_is_found_and_noise_has_none():
    assert beta_peak(pooled(simulated("peak=25,seconds=20"))).frequency_hz == pytest.approx(25, abs=1)
    assert not beta_peak(pooled(simulated("noise,seconds=20"))).height_db > CLEAR_PEAK_DB
    assert np.isnan(beta_peak(welch(np.zeros((2000, 2)), 1000))).all()
    assert np.isnan(beta_peak(welch(NOISE, 20)).frequency_hz).all()


@pytest.mark.parametrize("seconds", [1, 5, 60])
def test_single_channels_of_noise_rarely_show_a_clear_peak(seconds):
    heights_db = beta_peak(simulated(f"noise,rate=200,seconds={seconds}")).height_db
    assert np.mean(heights_db >= least_peak_db(seconds)) < 0.1


def test_the_peak_of_a_real_recording(gripforce):
    samples = open_recording(gripforce).read(0, 19_001)[:, 3:9]
    assert beta_peak(pooled(welch(samples, 1000))).frequency_hz == pytest.approx(18, abs=0.5)


@pytest.mark.parametrize(
    ("keys", "mains_hz"), [("mains=50", 50), ("mains=60,rate=160", 60), ("mains=0", None), ("rate=100", None)]
)
def test_the_mains_is_detected(keys, mains_hz):
    assert detect_mains(simulated(f"channels=4,seconds=20,{keys}")) == mains_hz


def test_too_few_samples_are_refused():
    for estimate in (welch, multitaper):
        with pytest.raises(InputError, match=r"too (few|short)"):
            estimate(NOISE[:3], 1000)
