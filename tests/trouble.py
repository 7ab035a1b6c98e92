"""A short recording with every kind of trouble that the front end and the switch have a rule for."""

import dataclasses
import functools

import numpy as np
from scipy import signal as sp

from rtlfp.files.recording import ArrayRecording
from rtlfp.model.stream import Channel, Marker
from rtlfp.settings import Settings
from rtlfp.settings.switch import Model, Part
from rtlfp.simulator import simulate
from rtlfp.terminal.progress import Progress
from rtlfp_replay.verification.one_pass import against_references, one_pass


class Troubled(ArrayRecording):
    """Its stamps jump by a third of a second at 6.2 s."""

    def stamps(self, start, stop):
        times_s = super().stamps(start, stop)
        return times_s + (times_s > 6.2) / 3


@functools.cache
def troubled(rate_hz=2100, quantum_uv=0, seconds=16):
    """Nine electrodes after a trigger, for 16 s, with movements at 3, 8 and 13 s. The first 5 s are calm."""
    simulation = simulate(f"utah,channels=9,rate={rate_hz},broken=0,jitter=0,seconds=16,seed=1")
    x = simulation.info.physical(simulation.read(0, simulation.length)).astype(float)

    def at(start_s, length_s=None, count=None):
        start = round(start_s * rate_hz)
        return slice(start, start + (count or round(length_s * rate_hz)) if length_s or count else None)

    x[at(5.55, 0.03), 3] = 5000  # at the rail
    for start_s in np.arange(5, 9, 0.21):
        x[at(start_s, count=3)] += [[3000], [-2000], [500]]  # pulses
    x[at(5.1, 0.04)] += 2000 * np.random.default_rng(0).normal(
        size=x[at(5.1, 0.04)].shape
    )  # too long for one
    x[at(5.3, 0.1), 0], x[at(5.35, count=1), 1] = np.nan, 1e25
    x[at(5.5, count=1), 2] += 40 * np.abs(np.diff(x[at(4, 1), 2], 2)).mean()
    x[at(5.6, 0.1), 4] = 0
    x[at(5.8, count=1)] = x[at(5.8).start - 1]  # a frozen row
    x[at(5.9, 0.05), 5] = np.arange(len(x[at(5.9, 0.05)]))
    x[at(7, 0.7), 6] = np.resize(x[at(7, 0.1), 6], len(x[at(7, 0.7)]))  # a buffer, again and again
    x[at(8.2, 0.6), 7] *= 10
    x[at(10.2)] *= 0.4
    high_pass = sp.butter(8, 44, "highpass", fs=rate_hz, output="sos")
    x[at(13.6)] = sp.sosfilt(high_pass, x, axis=0)[at(13.6)]  # no low band and no beta
    x[at(15.2)] = np.random.default_rng(1).normal(size=x[at(15.2)].shape)  # the amplifier's noise alone
    x = np.round(x / quantum_uv) if quantum_uv else x * 4
    channels = [dataclasses.replace(c, gain=quantum_uv or 0.25, offset=0) for c in simulation.info.channels]
    info = dataclasses.replace(simulation.info, channels=(Channel("TRIG", False), *channels))
    length, markers = at(seconds).start, (*simulation.markers, Marker("zap", at(6.7).start, 7.0))
    markers = tuple(sorted((m for m in markers if m.sample < length), key=lambda m: m.sample))
    recording = Troubled(info, np.column_stack([np.arange(len(x)) % 7, x])[:length], markers)
    recording.breaks = (at(6.3).start,)
    return recording


def rough_model(recording, rate_hz, **changes):
    """Two spatial filters and three single channels, from the first 3 s. The last one's scale is wrong."""
    raw = recording.read(0, round(3 * recording.info.rate_hz))[:, 1:] * recording.info.channels[1].gain
    banded = sp.sosfilt(sp.butter(2, (15, 25), "bandpass", fs=recording.info.rate_hz, output="sos"), raw, 0)
    rms, labels, correlation = banded.std(axis=0), recording.info.labels[1:], np.corrcoef(banded[:, :6].T)
    powers, vectors = np.linalg.eigh(correlation)
    filters = tuple(map(tuple, vectors.T[-2:] / np.sqrt(powers[-2:].sum())))
    precision = tuple(tuple(row[: k + 1]) for k, row in enumerate(np.linalg.inv(correlation)))
    first = {"channels": tuple(labels[:6]), "rms_uv": tuple(rms[:6]), "filters": filters}
    parts = (
        Part(band_hz=(15.0, 25.0), weight=0.8, precision=precision, **first),
        Part(band_hz=(13.0, 22.0), weight=0.2, channels=tuple(labels[6:]), rms_uv=tuple(rms[6:] * [1, 1, 9])),
    )
    return Model(**{"parts": parts, "rate_hz": rate_hz, "over_background": -1.0, "boundary": 0.7} | changes)


def reference_checks(recording, settings: Settings, only, seconds=30):
    """The rows of `verify`'s table against the references, each computed when it is asked for."""
    with Progress("One pass", set()) as progress:
        _, case = one_pass(recording, settings, only, seconds, progress)
    return (check for check in against_references(case) if check.against == "reference")
