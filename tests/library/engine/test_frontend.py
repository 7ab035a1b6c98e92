import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as sp

from rtlfp.dsp.bands import BandFilters, design_band
from rtlfp.dsp.gaps import GapFinder
from rtlfp.dsp.reference import Reference
from rtlfp.engine.frontend import condition
from rtlfp.errors import InputError
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.channels import describe
from rtlfp.model.signal import Fault
from rtlfp.model.stream import StreamInfo
from rtlfp.settings import Settings
from rtlfp_replay.verification.reference.frontend import rereference


def conditioned(samples, rate_hz=1000.0, labels=None, **inputs):
    labels = labels or [str(index + 1) for index in range(samples.shape[1])]
    recording = ArrayRecording(StreamInfo("test", rate_hz, describe(labels)[0]), samples)
    return condition(recording, Settings().with_input(**inputs))


def noise(length, channels=4, seed=0):
    return sp.lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(0, 10, (length, channels)), axis=0)


def tones(frequencies_hz, rate_hz, seconds=3):
    times = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
    return np.sin(2 * np.pi * times * frequencies_hz + 0.3)


def amplitudes(signal):
    """Without the slow settling of the level."""
    last, trend = signal.samples[-1000:], np.vander(np.linspace(-1, 1, 1000), 4)
    return np.sqrt(2) * (last - trend @ np.linalg.lstsq(trend, last)[0]).std(axis=0)


@pytest.mark.parametrize(("rate_hz", "factor"), [(30000, 30), (24414.0625, 24), (25000, 25), (4096, 4)])
def test_decimation_keeps_the_band_and_stops_what_would_alias(rate_hz, factor):
    low_hz = rate_hz / factor
    info, signal = conditioned(
        tones([20, 190, low_hz - 20, low_hz + 20, 0.51 * low_hz], rate_hz), rate_hz, mains_hz=0
    )
    assert (info.factor, info.rate_hz, len(signal)) == (factor, low_hz, round(3 * rate_hz) // factor)
    assert amplitudes(signal)[:2] == pytest.approx(1, abs=0.01)
    assert amplitudes(signal)[2:].max() < 2e-4


@pytest.mark.parametrize(("rate_hz", "hop"), [(160, 2), (1375, 14), (2000, 20), (30, 1)])
def test_slower_streams_run_as_they_are(rate_hz, hop):
    info, signal = conditioned(noise(500), rate_hz)
    assert (info.rate_hz, info.hop, len(signal)) == (rate_hz, hop, 500)


@pytest.mark.parametrize(
    ("mains_hz", "passed"), [(None, [1, 0, 0, 0, 0]), (50, [1, 0, 1, 0, 1]), (0, [1] * 5)]
)
def test_notches_take_the_mains_and_its_harmonics(mains_hz, passed):
    _, signal = conditioned(tones([20, 50, 60, 150, 180], 1000), mains_hz=mains_hz)
    assert amplitudes(signal) == pytest.approx(passed, abs=0.02)


def test_a_large_offset_does_not_ring():
    """A large DC offset at the start."""
    _, clean = conditioned(noise(2000))
    _, shifted = conditioned(noise(2000) + 5e5)
    np.testing.assert_allclose(shifted.samples, clean.samples, atol=1e-3)
    assert not shifted.faults.any()


def test_auxiliary_channels_stay_out_of_the_signal():
    """Counter, trigger, force or accelerometer channels sit among the electrodes."""
    labels = ["C3", "Counter", "TRIGGER", "C4", "force", "AccX"]
    info, signal = conditioned(noise(200, 6), labels=labels)
    assert info.labels == ["C3", "C4"]
    np.testing.assert_array_equal(signal.samples, conditioned(noise(200, 6)[:, [0, 3]])[1].samples)
    with pytest.raises(InputError, match=r"no electrode.*--channels"):
        conditioned(noise(200, 2), labels=labels[1:3])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
@pytest.mark.parametrize(
    ("fill", "fault"),
    [(np.nan, Fault.NAN), (np.inf, Fault.NAN), (0, Fault.FLAT), (40, Fault.FLAT), (400, Fault.CLIPPED)],
)
def test_damage_is_named_and_spoils_no_other_channel(fill, fault, scale):
    samples = noise(3000) * scale
    _, clean = conditioned(samples)
    samples[1000:1300, 1] = fill * scale
    _, signal = conditioned(samples)
    assert signal.faults[1004:1300, 1].all()
    assert signal.faults[1200, 1] == fault or (fill == 40 and signal.faults[1200, 1] == Fault.CLIPPED)
    assert not signal.faults[:1000].any() and not signal.faults[1400:].any()
    assert np.isfinite(signal.samples).all()
    np.testing.assert_array_equal(signal.samples[:, [0, 2, 3]], clean.samples[:, [0, 2, 3]])


def test_a_spike_is_an_artefact_and_reaches_no_filter():
    samples = noise(3000)
    samples[2000, 0] += 1e5
    _, signal = conditioned(samples)
    assert signal.faults[2000, 0] == Fault.ARTEFACT
    assert np.abs(signal.samples[:, 0]).max() < 300


def test_coarse_but_healthy_data_is_not_flat():
    _, signal = conditioned(np.round(noise(20_000, 8) / 8).astype(np.int16))
    assert not signal.faults.any()


@given(st.lists(st.integers(0, 300), min_size=1, max_size=8))
def test_band_filters_equal_scipy_for_any_chunks(sizes):
    samples, designs = noise(sum(sizes) + 1), [design_band(band, 1000) for band in [(3, 10), (0, 200)]]
    filters = BandFilters(designs, 4)
    got = np.concatenate([filters.process(chunk) for chunk in np.split(samples, np.cumsum(sizes))], axis=1)
    np.testing.assert_allclose(got, [sp.sosfilt(sos, samples, axis=0) for sos in designs], atol=1e-4)


@pytest.mark.parametrize("kind", ["none", "average", "bipolar"])
def test_references_equal_their_plain_form_through_damage(kind):
    samples = noise(1500, 5)
    samples[500:700, 2] = np.nan
    info, signal = conditioned(samples)
    reference = Reference(kind, info, ["!1"])
    parts = [reference.process(signal.part(start, start + 100)) for start in range(0, 1500, 100)]
    expected, faults = rereference(kind, info, signal, ["!1"])
    np.testing.assert_allclose(np.vstack([part.samples for part in parts]), expected, atol=1e-3)
    np.testing.assert_array_equal(np.vstack([part.faults for part in parts]), faults)


def test_the_common_average_of_sound_channels_is_their_mean():
    info, signal = conditioned(noise(500))
    expected = signal.samples - signal.samples.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(Reference("average", info).process(signal).samples, expected, atol=1e-3)


def test_bursty_stamps_of_a_drifting_clock_show_no_gap():
    """Stamps come in bursts, or the true rate is 200 ppm off."""
    true_s = np.arange(3_600_000) / (1000 * (1 + 200e-6))
    stamps, gaps = np.ceil(true_s / 0.2) * 0.2, np.zeros(len(true_s), bool)
    GapFinder(1000, 0.25).process(stamps, gaps)
    assert not gaps.any()
