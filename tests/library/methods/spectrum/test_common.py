"""A component that all electrodes share: its share, the warnings, and the beta peak without it."""

import numpy as np
import pytest
from click.testing import CliRunner

import rtlfp
from rtlfp.calibration.sessions import find_movements, load_session
from rtlfp.calibration.survey import find_peak
from rtlfp.dsp.common import common_share, without_common
from rtlfp.engine.pipeline import Engine
from rtlfp.methods.spectrum.common import peak_spectrum
from rtlfp.methods.spectrum.compute import beta_peak, pooled, welch
from rtlfp.methods.spectrum.panel import spectrum_chart
from rtlfp.settings import Settings
from rtlfp_replay.commands.analyze import analyze
from tests.common_reference import PEAK_HZ, with_bad_reference

WARNING = "One component that all electrodes share"


@pytest.mark.parametrize("share", [0, 0.5, 0.97])
def test_the_share_is_the_true_one_whatever_the_gains_and_damage(share):
    rng = np.random.default_rng(0)
    x = share**0.5 * rng.normal(size=(8000, 1)) + (1 - share) ** 0.5 * rng.normal(size=(8000, 64))
    x = x * rng.uniform(0.2, 5, 64) + rng.normal(0, 100, 64)
    x[:, 0], x[:, 1], x[:, 2], x[::3, 3] = np.nan, 7.0, rng.normal(0, 1e4, 8000), np.nan
    assert common_share(x) == pytest.approx(share, abs=0.02)
    assert np.isnan(common_share(x[:, 4:6]))


def test_removal_leaves_each_channel_its_own_signal():
    rng = np.random.default_rng(0)
    own = rng.normal(size=(1000, 32))
    x = own + rng.normal(0, 30, (1000, 1)) * rng.uniform(0.3, 1.2, 32)
    x[5, 0] = np.nan
    left = without_common(x)
    assert np.isnan(left[:, 0]).all() and np.std(left[:, 1:] - own[:, 1:]) < 0.3


def test_a_common_component_that_is_beta_itself_stays():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 8)) + 10 * np.sin(2 * np.pi * 22 * np.arange(20_000) / 1000)[:, None]
    assert common_share(x) > 0.9
    peak = beta_peak(pooled(peak_spectrum(x, None, welch(x, 1000), 1000)))
    assert peak.frequency_hz == pytest.approx(22, abs=0.1) and peak.height_db > 30


@pytest.mark.parametrize("size", [0, 20])
def test_a_live_run_warns_and_the_monitor_is_given_the_hidden_peak(size):
    recording = with_bad_reference(size)
    engine = Engine(Settings(), recording.info, ["spectrum"])
    *_, message = engine.run(recording.blocks())
    analyser = engine.runners["spectrum"].analyser
    chart = spectrum_chart(message, analyser.describe() | analyser.findings(), None)
    assert any(WARNING in text for text in engine.notes) == bool(size)
    assert (chart["without_common_db"] is not None) == bool(size)
    if size:
        assert chart["peak_hz"] == pytest.approx(PEAK_HZ, abs=1.5)


def test_calibrate_and_evaluate_warn_and_the_bands_are_centred_on_the_hidden_peak():
    calibration = rtlfp.calibrate(recording := with_bad_reference())
    assert WARNING in " ".join(calibration.warnings) and WARNING in " ".join(rtlfp.evaluate(recording).notes)
    assert np.mean(calibration.settings.envelope.band_hz) == pytest.approx(PEAK_HZ, abs=1.5)


def test_the_monkeys_grid(data):
    recording = rtlfp.open_recording(data / "feeding" / "part2.edf")
    session, _ = load_session(recording, Settings(), find_movements(recording, "reach"), share=0.03)
    assert common_share(session.signal.samples, session.signal.faults) > 0.9
    frequency_hz, height_db = find_peak([session])
    assert frequency_hz == pytest.approx(19, abs=2.5) and height_db > 2.5


def test_analyze_warns_finds_the_peak_and_its_remedy_works(tmp_path):
    recording = with_bad_reference()
    np.save(path := tmp_path / "grid.npy", recording.read(0, recording.length))
    for options, warned in (([], True), (["--reference", "average"], False)):
        line = ["spectrum", str(path), "--rate", "250", "--out", str(tmp_path), "--overwrite", *options]
        output = CliRunner().invoke(analyze, line, catch_exceptions=False).output
        assert (WARNING in output) == (WARNING in (tmp_path / "spectrum.html").read_text("utf-8")) == warned
        assert float(output.split("Beta peak: ")[1].split()[0]) == pytest.approx(PEAK_HZ, abs=1.5)
