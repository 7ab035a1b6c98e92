import dataclasses

import numpy as np
import pytest
from scipy import signal as sp

from rtlfp.engine.frontend import condition
from rtlfp.engine.pipeline import Pipeline
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.channels import describe
from rtlfp.model.signal import MOVE, REST
from rtlfp.model.stream import Marker, StreamInfo
from rtlfp.settings import Settings, parse_settings
from tests.switching import Run, altered, recorded


def clean():
    """At 1 kHz: rest until 5 s, a movement until 9 s, and rest."""
    return recorded("seconds=12,rest=5,move=4,jitter=0,channels=16,depth=0.6,rate=1000")


def pulsed(every, microvolts, first=5000, last=9000):
    def add(samples):
        for phase, size in enumerate((1, -0.9, -0.1)):
            samples[first + phase : last : every] += microvolts * size * np.linspace(0.3, 1, 16)

    return altered(clean(), add)


def beta_error(recording, settings):
    """Of the analysers' signal in 13-30 Hz, relative to that without pulses; and whether it has faults."""
    (_, got), (_, true) = condition(recording, settings), condition(clean(), settings)
    sos = sp.butter(4, (13, 30), "bandpass", fs=1000, output="sos")
    error, size = (
        sp.sosfilt(sos, x, axis=0)[5000:9000].std() for x in (got.samples - true.samples, true.samples)
    )
    return error / size, got.faults.any()


@pytest.mark.parametrize(("every", "microvolts"), [(47, 5000), (10, 600)])
def test_the_switch_rides_through_pulses_that_movement_sets_off(every, microvolts):
    usual, run = Run(clean()), Run(pulsed(every, microvolts))
    assert run.onsets_s == pytest.approx(usual.onsets_s, abs=0.1)
    assert run.share(MOVE, 5.7, 9) == run.share(REST, 10) == 1


def test_a_setting_blanks_them_for_the_analysers():
    assert beta_error(pulsed(47, 5000), Settings())[1]
    error, damaged = beta_error(pulsed(47, 5000), parse_settings("[checks]\nblank_pulses = true"))
    assert error < 0.25 and not damaged


def test_markers_blank_what_the_signal_does_not_show():
    """One channel takes a pulse that is too small to be found."""
    recording = altered(clean(), lambda samples: samples[5000:9000:47, 3].__iadd__(400))
    markers = tuple(Marker("stim", at, at / 1000) for at in range(5000, 9000, 47))
    settings = parse_settings('[checks]\nblank_pulses = true\npulse_markers = ["stim"]')

    def pulse_size(some):
        recording.markers = some
        samples = condition(recording, settings)[1].samples
        return np.mean(samples[5000:9000:47, 3] - samples[4999:8999:47, 3]), samples

    (blanked, samples), (shown, _) = pulse_size(markers), pulse_size(())
    late, _ = pulse_size(tuple(dataclasses.replace(one, noticed=one.sample + 20) for one in markers))
    assert abs(blanked) < 20 and shown > 300 and late == shown
    pipeline, raw, hops = (
        Pipeline(1000, 16, settings.with_input(mains_hz=60.0), ["signal"]),
        recording.read(0, 12000),
        [],
    )
    for start in range(0, 12000, 333):
        due = [(one.sample, one.label) for one in markers if start <= one.sample < start + 333]
        hops += pipeline.process(raw[start : start + 333], markers=due)
    assert np.array_equal(np.vstack([hop["samples"] for hop in hops]), samples)


def test_a_real_rest_under_continuous_stimulation(data):
    """The stimulation is 60 dB above beta. The switch holds still, and would see beta fall."""
    samples = np.load(data / "stimulation" / "rest_130hz.npy")
    info = StreamInfo("rest", 1000.0, describe(["ecog", "stn"])[0])
    assert Run(ArrayRecording(info, samples)).share(REST, 2) > 0.97
    beta = sp.sosfiltfilt(sp.butter(4, (10, 35), "bandpass", fs=1000, output="sos"), samples, axis=0)
    gate = np.zeros((len(samples), 1))
    gate[40_000:44_000, 0] = sp.windows.tukey(4000, 0.1)
    assert Run(ArrayRecording(info, samples - 0.7 * gate * beta)).share(MOVE, 41, 43.8) > 0.9
