"""Beta whose regularity changes with movement while its spectrum does not, and labels that mean nothing."""

import dataclasses

import numpy as np
from scipy import ndimage

from rtlfp.files.recording import ArrayRecording
from rtlfp.model.channels import describe
from rtlfp.model.stream import Marker, StreamInfo


def changing_regularity(seed, movements=20, channels=8, rate_hz=250):
    """At rest, beta has a steady amplitude and a wandering phase. In the 2 s of a `move`, it is the same
    signal with random Fourier phases: Gaussian noise of the same power at every frequency.
    """
    rng = np.random.default_rng(seed)
    onsets_s = np.cumsum(rng.uniform(5, 8, movements))
    times_s = np.arange(round((onsets_s[-1] + 5) * rate_hz)) / rate_hz
    wander = ndimage.gaussian_filter1d(rng.normal(size=(len(times_s), channels)), 0.03 * rate_hz, axis=0)
    regular = np.cos(2 * np.pi * np.cumsum(20 + 2 * wander / wander.std(), axis=0) / rate_hz)
    spectrum = np.fft.rfft(regular, axis=0)
    irregular = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape)), len(regular), axis=0)
    moving = ((times_s >= onsets_s[:, None]) & (times_s < onsets_s[:, None] + 2)).any(axis=0)
    turn = np.pi / 2 * ndimage.gaussian_filter1d(moving * 1.0, 0.05 * rate_hz)[:, None]
    samples = 30 * (np.cos(turn) * regular + np.sin(turn) * irregular) + rng.normal(0, 10, regular.shape)
    info = StreamInfo("regularity", rate_hz, describe([str(k + 1) for k in range(channels)])[0], mains_hz=0.0)
    markers = tuple(Marker("move", round(onset_s * rate_hz), onset_s, 2.0) for onset_s in onsets_s)
    return ArrayRecording(info, samples, markers)


def surrogate(movements, duration_s, rng):
    """The same movements and pauses in another order, from a random start, with no time marked as bad."""
    onsets_s, ends_s = movements.spans_s.T
    order = rng.permutation(len(onsets_s))
    periods_s = np.diff(onsets_s, append=onsets_s[0] + duration_s)[order]
    starts_s = (np.cumsum(periods_s) - periods_s + rng.uniform(0, duration_s)) % duration_s
    spans_s = np.column_stack([starts_s, starts_s + (ends_s - onsets_s)[order]])
    return dataclasses.replace(movements, spans_s=spans_s[np.argsort(starts_s)], bad_s=np.zeros((0, 2)))
