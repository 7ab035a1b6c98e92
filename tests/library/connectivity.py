"""What the tests of the analysers share, chiefly those of phase, waves and links."""

import itertools

import numpy as np

from rtlfp import registry
from rtlfp.engine.frontend import condition
from rtlfp.files.recording import ArrayRecording
from rtlfp.methods.runner import Runner
from rtlfp.model.channels import describe
from rtlfp.model.message import stack
from rtlfp.model.signal import MOVE, REST
from rtlfp.model.stream import StreamInfo
from rtlfp.settings import Settings
from rtlfp.simulator import simulate


def simulated(scenario):
    """The truth, and the conditioned signal with the true states."""
    recording = simulate(scenario)
    info, signal = condition(recording, Settings())
    signal.states[:] = np.where(recording.truth.moving(signal.stamps), MOVE, REST)
    return recording.truth, info, signal


def conditioned(samples, rate_hz=1000.0):
    channels, _ = describe([None] * samples.shape[1])
    return condition(ArrayRecording(StreamInfo("test", rate_hz, channels, mains_hz=0), samples), Settings())


def build(name, info, **settings):
    kind = registry.method(name).analyser_type
    return kind(kind.settings_type(**settings), info)


def stream(name, info, signal, cuts=(), wanted=None, **settings):
    """An analyser's stacked messages, with the signal fed in parts."""
    runner = Runner(build(name, info, **settings), info)
    parts = itertools.pairwise([0, *sorted(cuts), len(signal)])
    return stack(message for part in parts for message in runner.process(signal.part(*part), wanted))


def shifted_beta(phases_rad, count, rate_hz=1000.0, noise=0.01):
    """One band of noise around 20 Hz, advanced on each channel by its phase."""
    rng, frequencies = np.random.default_rng(0), np.fft.rfftfreq(count, 1 / rate_hz)
    spectrum = np.fft.rfft(rng.standard_normal(count)) * np.exp(-(((frequencies - 20) / 4) ** 2))
    beta = np.fft.irfft(spectrum[:, None] * np.exp(1j * np.asarray(phases_rad)), count, axis=0)
    return beta / beta.std() + noise * rng.standard_normal(beta.shape)


def degrees_apart(first_rad, second_rad):
    return np.abs(np.degrees(np.angle(np.exp(1j * (first_rad - second_rad)))))
