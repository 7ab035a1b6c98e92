"""Rolling recurrence networks of every band and channel."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rtlfp.dsp.bands import BandFilters, group_delay_s
from rtlfp.dsp.history import Health, History
from rtlfp.dsp.reference import Reference
from rtlfp.methods.base import Analyser
from rtlfp.methods.recurrence.compute import Networks
from rtlfp.methods.recurrence.plan import (
    make_plan,
)
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo

_NETWORKS_PER_THREAD_S = 10_000  # of 400 samples: about half of what one core can do


class RecurrenceAnalyser(Analyser):
    """C, T and L of the newest window, as (band, channel).

    Attributes
    ----------
    active
        Which channels are measured. The others give NaN. They are still filtered, and can join at any time.
    """

    settings_type = RecurrenceSettings

    def __init__(self, settings: RecurrenceSettings, info: SignalInfo) -> None:
        self._reference = Reference(settings.reference, info, settings.channels)
        self._plan = plan = make_plan(settings, info.rate_hz)
        self._preset = settings.preset
        self.window, self.step, self.notes = plan.window, info.samples(settings.step_s), plan.notes
        channels = len(self._reference.info.channels)
        self.active = np.ones(channels, bool)
        self._filters = BandFilters([band.sos for band in plan.bands], channels)
        self._histories = [History(plan.window, channels) for _ in plan.bands]
        self._health = Health(channels)
        load = channels * len(plan.bands) * (plan.window / 400) ** 2 * info.rate_hz / self.step
        self._threads = settings.threads or min(math.ceil(load / _NETWORKS_PER_THREAD_S), os.cpu_count() or 1)
        self._map = ThreadPoolExecutor(self._threads, "recurrence").map if self._threads > 1 else map

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._health.push(signal)
        for history, samples in zip(self._histories, self._filters.process(signal.samples), strict=True):
            history.push(samples)

    def measure(self) -> dict[str, Fields]:
        values = np.full((len(Networks._fields), len(self._histories), len(self.active)), np.nan)

        def fill(band: int, channels: np.ndarray) -> None:
            networks = self._plan.networks(self._histories[band].window()[:, channels], band)
            values[:, band, channels] = np.concatenate(networks)

        shares = np.array_split(np.flatnonzero(self.active & self._health.clean(self.window)), self._threads)
        bands = np.repeat(range(len(self._histories)), len(shares))
        list(self._map(fill, bands, shares * len(self._histories)))
        return {"recurrence": dict(zip(Networks._fields, values, strict=True))}

    def describe(self) -> Fields:
        plan, info = self._plan, self._reference.info
        return {
            "labels": info.labels,
            "preset": self._preset,
            "bands": [band.name for band in plan.bands],
            "bands_hz": [list(band.band_hz) for band in plan.bands],
            "order": plan.order,
            "delays_s": [band.delay / info.rate_hz for band in plan.bands],
            "filter_delays_s": [group_delay_s(b.sos, sum(b.band_hz) / 2, info.rate_hz) for b in plan.bands],
            "window_s": plan.window / info.rate_hz,
            "step_s": self.step / info.rate_hz,
            "dim": plan.dim,
            "rate": plan.rate,
            "norm": plan.norm,
            "theiler_s": plan.theiler / info.rate_hz,
        }
