"""Rolling recurrence networks of every band and channel."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rtlfp.dsp.bands import group_delay_s
from rtlfp.dsp.history import Health
from rtlfp.dsp.look_ahead import LookAheadFilter, described_samples, look_ahead_samples
from rtlfp.dsp.reference import Reference
from rtlfp.methods.base import Analyser
from rtlfp.methods.recurrence.compute import Networks
from rtlfp.methods.recurrence.plan import make_plan
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo

_NETWORKS_PER_THREAD_S = 10_000  # of 400 samples: about half of what one core can do
_UNKNOWN_MAINS = (
    "The mains is not known, so both 50 and 60 Hz are notched, and recurrence above 30 Hz differs from "
    "analyze's. Set mains_hz under [input]."
)


class RecurrenceAnalyser(Analyser):
    """C, T and L as (band, channel), of the window that ends each band's look-ahead ago.

    Attributes
    ----------
    active
        Which channels are measured. The others give NaN. They are still filtered, and can join at any time.
    """

    settings_type = RecurrenceSettings
    transient = ("active", "threads")  # they depend on the hosts, so no snapshot has them

    def __init__(self, settings: RecurrenceSettings, info: SignalInfo) -> None:
        self._reference = Reference(settings.reference, info, settings.channels)
        self._plan = plan = make_plan(settings, info.rate_hz)
        self._preset = settings.preset
        info, self._stop = self._reference.info, 0
        waits = [look_ahead_samples(band.look_ahead_s, info, band.sos) for band in plan.bands]
        self._look_aheads = np.array(waits, np.int64)
        self.window, self.step, self.notes = (
            plan.window + max(waits),
            info.samples(settings.step_s),
            plan.notes,
        )
        if any(waits) and {50, 60} <= set(info.notches_hz):
            self.notes += (_UNKNOWN_MAINS,)
        channels = len(self._reference.info.channels)
        self.active = np.ones(channels, bool)
        self._filters = [
            LookAheadFilter(band.sos, info, plan.window, wait)
            for band, wait in zip(plan.bands, waits, strict=True)
        ]
        self._health = Health(channels)
        load = channels * len(plan.bands) * (plan.window / 400) ** 2 * info.rate_hz / self.step
        self.threads = settings.threads or min(math.ceil(load / _NETWORKS_PER_THREAD_S), os.cpu_count() or 1)
        self._map = ThreadPoolExecutor(self.threads, "recurrence").map if self.threads > 1 else map

    def settling(self, left: float) -> float:
        """As `LookAheadFilter.settling`, for the slowest band."""
        return max(band.settling(left) for band in self._filters)

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._health.push(signal)
        self._stop = signal.stop
        for band in self._filters:
            band.push(signal.samples)

    def measure(self) -> dict[str, Fields]:
        values = np.full((len(Networks._fields), len(self._filters), len(self.active)), np.nan)

        def fill(job: tuple[int, np.ndarray]) -> None:
            band, channels = job
            networks = self._plan.networks(self._filters[band].window(channels), band)
            values[:, band, channels] = np.concatenate(networks)

        jobs = [
            (band, share)
            for band, each in enumerate(self._filters)
            for share in np.array_split(
                np.flatnonzero(self.active & self._health.clean(each.span)), self.threads
            )
        ]
        list(self._map(fill, jobs))
        place = described_samples(self._reference.info, self._stop, self._plan.window, self._look_aheads)
        return {"recurrence": dict(zip(Networks._fields, values, strict=True)) | place}

    def describe(self) -> Fields:
        plan, info = self._plan, self._reference.info
        return {
            "labels": info.labels,
            "preset": self._preset,
            "bands": [band.name for band in plan.bands],
            "bands_hz": [list(band.band_hz) for band in plan.bands],
            "order": plan.order,
            "delays_s": [band.delay / info.rate_hz for band in plan.bands],
            "filter_delays_s": [
                0.0 if wait else group_delay_s(band.sos, sum(band.band_hz) / 2, info.rate_hz)
                for band, wait in zip(plan.bands, self._look_aheads, strict=True)
            ],
            "look_ahead_s": (self._look_aheads / info.rate_hz).tolist(),
            "window_s": plan.window / info.rate_hz,
            "step_s": self.step / info.rate_hz,
            "dim": plan.dim,
            "rate": plan.rate,
            "norm": plan.norm,
            "theiler_s": plan.theiler / info.rate_hz,
        }
