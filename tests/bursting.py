"""Simulated beta bursts with known onsets, and the score of a detector on them."""

import numpy as np
import scipy

import rtlfp
from rtlfp.methods.bursts.offline import find_bursts
from rtlfp.settings import parse_settings


def simulate_bursts(seed, rate_hz=1000, seconds=60, channels=4, share=0.2, ratio=4.0):
    """Bursts of 17-25 Hz and 60-500 ms, with 20 ms ramps, in pink noise. Returns (channel, onset, duration).

    They fill `share` of the time, at `ratio` times the noise's RMS amplitude in 13-30 Hz, give or take 25 %.
    """
    rng, count = np.random.default_rng(seed), round(seconds * rate_hz)
    frequencies_hz, times_s = np.fft.rfftfreq(count, 1 / rate_hz), np.arange(count) / rate_hz
    spectrum = np.fft.rfft(rng.normal(size=(channels, count))) / np.sqrt(np.maximum(frequencies_hz, 1))
    in_band = np.fft.irfft(spectrum * ((frequencies_hz > 13) & (frequencies_hz < 30)), count)
    samples = 5 * np.fft.irfft(spectrum, count) / np.sqrt(np.mean(abs(scipy.signal.hilbert(in_band)) ** 2))
    truth = []
    for channel, row in enumerate(samples):
        onset_s = 1.0
        while onset_s < seconds - 1.5:
            duration_s = rng.uniform(0.06, 0.5)
            inside_s = np.minimum(times_s - onset_s, onset_s + duration_s - times_s)
            wave = np.cos(2 * np.pi * (rng.uniform(17, 25) * times_s + rng.uniform()))
            row += 5 * ratio * rng.uniform(0.75, 1.25) * np.clip(0.5 + inside_s / 0.02, 0, 1) * wave
            truth.append((channel, onset_s, duration_s))
            onset_s += duration_s + 0.15 + rng.exponential(0.28 * (1 / share - 1) - 0.15)
    return samples.T, np.array(truth)


def offline(samples, rate_hz):
    found = find_bursts(samples, rate_hz)
    return np.column_stack([found.channel, found.onset_s, found.duration_s])


def live(samples, rate_hz):
    """With all of the signal as rest, since there is no movement for the switch to see."""
    settings = parse_settings('[bursts]\nrest = "all"')
    messages = rtlfp.Pipeline(rate_hz, samples.shape[1], settings, ["bursts"]).process(samples)
    return np.array(
        [
            (c, m["onset"][c] / rate_hz, m["duration_s"][c])
            for m in messages
            for c in np.flatnonzero(m["onset"] >= 0)
        ]
    )


def score(found, truth, from_s=7.0):
    """The share found of the bursts over 150 ms, and the median errors of duration and onset in seconds.

    A burst is found if a detection covers its middle. The live threshold needs the time before `from_s`.
    """
    errors, wanted = [], truth[(truth[:, 2] > 0.15) & (truth[:, 1] > from_s)]
    for channel, onset_s, duration_s in wanted:
        after_s = onset_s + duration_s / 2 - found[:, 1]
        errors += [
            abs(f[[2, 1]] - (duration_s, onset_s))
            for f in found[(found[:, 0] == channel) & (after_s >= 0) & (after_s < found[:, 2])]
        ]
    return len(errors) / len(wanted), *np.median(errors, axis=0)
