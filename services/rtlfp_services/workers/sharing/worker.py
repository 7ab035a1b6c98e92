"""Measure one share of one run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from rtlfp.dsp.reference import Reference
from rtlfp.methods.recurrence.compute import Networks
from rtlfp.methods.recurrence.live import RecurrenceAnalyser
from rtlfp.methods.runner import Runner
from rtlfp.model.channels import select
from rtlfp.model.signal import Signal
from rtlfp.settings import parse_settings
from rtlfp_services.workers.sharing import ANALYSER
from rtlfp_services.workers.sharing.protocol import SharedResult, SharingTerms, late_s

_SETTLED = 1e-7  # what is left of a filter's start: the precision of the samples
_MAX_SETTLING_S = 60.0


@dataclass(frozen=True)
class Offer:
    """What the user has asked of this host."""

    name: str
    channels: Sequence[str]
    threads: int | None


class Worker:
    """Filters every channel, as the reference may need them all, and measures those of its share."""

    def __init__(self, terms: SharingTerms, offer: Offer) -> None:
        settings, self._info = parse_settings(terms.config), terms.signal
        self._settings = msgspec.structs.replace(settings.analyser(ANALYSER), threads=offer.threads)
        self._name, self._run = offer.name, terms.run
        channels = Reference(self._settings.reference, self._info, self._settings.channels).info.channels
        self.columns, self.channels = select(channels, offer.channels), len(channels)
        self._most_lag = late_s(settings.service.max_lag_s) / 2 * self._info.rate_hz * self._info.factor
        self._next_start = self._settled = self.settling = 0
        self._begin(0)
        self._runner.analyser.measure()  # compiles the kernel

    def process(self, hops: Sequence[Signal]) -> Iterator[SharedResult]:
        """Take all the hops that have come. Windows that would be too late are skipped."""
        newest = self._info.input_sample(hops[-1].stop - 1)

        def wanted(sample: int) -> bool:
            return sample >= max(self._settled, newest - self._most_lag)

        for hop in hops:
            if hop.start != self._next_start:
                self._begin(hop.start)
            self._next_start = hop.stop
            for message in self._runner.process(hop, wanted):
                values = np.stack([message[name][:, self.columns] for name in Networks._fields])
                yield SharedResult(self._name, self._run, message["sample"], self.columns, values)

    def _begin(self, start: int) -> None:
        """Start afresh, as after a message that was missed."""
        analyser = RecurrenceAnalyser(self._settings, self._info)
        analyser.active = np.isin(np.arange(self.channels), self.columns)
        self._runner, self._next_start = Runner(analyser, self._info), start
        self.settling = round(min(analyser.settling(_SETTLED), _MAX_SETTLING_S * self._info.rate_hz))
        self._settled = self._info.input_sample(start + self.settling + analyser.window)
