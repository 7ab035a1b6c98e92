"""The plain form of the front end and of the references, from docs/service.md."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import signal as sp

from rtlfp.model.signal import Fault, Signal, SignalInfo
from rtlfp_replay.verification.checks import Case, Check, agree, distance, same
from rtlfp_replay.verification.reference.damage import Damage, examine, with_hold
from rtlfp_replay.verification.reference.electrodes import selected, spread
from rtlfp_replay.verification.reference.look_ahead import NO_FILTER, notches
from rtlfp_replay.verification.reference.pulses import blanked
from rtlfp_replay.verification.reference.recursions import before, held

_MIN_CHANNELS, _MAX_VALUES = 8, 2**21  # as many channels are compared as have this many input values
_TOLERANCE = 1e-5  # of each channel's largest value; the signal is float32


def _leak(rate_hz: float) -> float:
    return float(np.exp(-2 * np.pi * 0.05 / rate_hz))


def rereference(
    kind: str, info: SignalInfo, signal: Signal, selection: Sequence[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The samples and faults of the selected channels under a reference, each (sample, channel)."""
    chosen = selected(info.channels, selection)
    samples, faults = signal.samples[:, chosen], signal.faults[:, chosen]
    if kind == "average":
        high_pass = [1, -_leak(info.rate_hz)]
        steps = np.where(faults == 0, sp.lfilter(high_pass, [1], samples.astype(float), axis=0), 0)
        mean = sp.lfilter([1], high_pass, steps.sum(axis=1) / np.maximum((faults == 0).sum(axis=1), 1))
        return (samples - mean[:, None]).astype(np.float32), faults
    if kind == "bipolar":
        groups = [info.channels[index].group for index in chosen]
        first = [i for i, group in enumerate(groups) if group in groups[i + 1 :]]
        second = [groups.index(groups[i], i + 1) for i in first]
        return samples[:, first] - samples[:, second], np.maximum(faults[:, first], faults[:, second])
    return samples, faults


def _filters(case: Case, for_switch: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sections that run before and after decimation."""
    info, after = case.info, np.vstack([NO_FILTER, notches(case, for_switch=for_switch)])
    low_pass = sp.ellip(8, 0.01, 80, 0.3 * info.rate_hz, fs=info.rate_hz * info.factor, output="sos")
    return low_pass if info.factor > 1 else NO_FILTER, after


class _StoredInput:
    """The stored values of the electrodes in use, with their gaps, pulses and damage."""

    def __init__(self, case: Case) -> None:
        self._case, stream, given = case, case.recording.info, case.settings.input
        self.rate_hz, self.length = stream.rate_hz, len(case.signal) * case.info.factor
        named = any(not term.startswith("!") for term in given.channels)
        chosen = selected(stream.channels, given.channels)
        self.columns = np.array([k for k in chosen if named or stream.channels[k].electrode])
        listed = selected(stream.channels, given.bad) if given.bad else []
        self.bad = np.array([stream.channels[k].bad or k in listed for k in self.columns])
        self.shown = spread(len(self.columns), max(_MIN_CHANNELS, _MAX_VALUES / self.length))
        self.stamps, self.gaps = case.recording.stamps(0, self.length), np.zeros(self.length, bool)
        known = np.flatnonzero(~np.isnan(self.stamps))
        jumps_s = np.diff(self.stamps[known]) - np.diff(known) / stream.rate_hz
        self.gaps[known[1:]] = jumps_s > (given.gap_tolerance_s or stream.gap_tolerance_s)
        self.gaps[[at for at in case.recording.breaks if at < self.length]] = True
        self._page_rows = max(1, _MAX_VALUES // len(stream.channels))
        self._page = functools.lru_cache(2)(self._read_page)

    def _read_page(self, start: int) -> np.ndarray:
        stored = self._case.recording.read(start, min(start + self._page_rows, self.length))
        return np.asarray(stored, float)[:, self.columns]

    def _read(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        pages = range(start - start % self._page_rows, stop, self._page_rows)
        return np.vstack([self._page(at)[max(start - at, 0) : stop - at, channels] for at in pages])

    @functools.cached_property
    def _pulses(self) -> np.ndarray:
        """A marker counts if it is known by the end of its sample's hop."""
        checks, hop = self._case.settings.checks, self._case.info.hop * self._case.info.factor
        longest, marked = max(4, round(checks.pulse_s * self.rate_hz)), np.zeros(self.length, bool)
        if self.bad.all():
            return marked
        for marker in self._case.recording.markers:
            if marker.label in checks.pulse_markers and marker.noticed // hop <= marker.sample // hop:
                marked[marker.sample : marker.sample + longest] = True
        read = functools.partial(self._read, channels=np.flatnonzero(~self.bad))
        return blanked(read, self.rate_hz, longest, marked, self.gaps)

    def _examined(self, channels: np.ndarray, kept: np.ndarray, for_switch: bool) -> Iterator[Damage]:
        checks = self._case.settings.checks
        for first in range(0, len(channels), len(self.shown)):
            for values in self._read(0, self.length, channels[first : first + len(self.shown)]).T:
                yield examine(values[kept], self.gaps[kept], checks, self.rate_hz, for_switch)

    def _frozen(self, shown: list[Damage], kept: np.ndarray, hold: int, for_switch: bool) -> np.ndarray:
        """The rows that every channel repeats beyond chance. The others are read only if there may be one."""
        repeated = ~self.gaps[kept] & np.all([damage.repeated for damage in shown], axis=0)
        repeated &= np.any([damage.examined for damage in shown], axis=0)
        log_chance, frozen = np.zeros(len(repeated)), np.zeros(len(repeated), bool)
        others = np.setdiff1d(np.flatnonzero(~self.bad), self.shown)
        for damage in itertools.chain(shown, self._examined(others, kept, for_switch)):
            if not (repeated := repeated & damage.repeated).any():
                break
            log_chance += damage.log_chance * (before(with_hold(damage.faults, hold), 0) == 0)
        free = 0  # until then every channel is out, so that none counts
        for row in np.flatnonzero(repeated & (log_chance < np.log(1e-11))).tolist():
            if row >= free:
                frozen[row], free = True, row + hold + 2
        return frozen

    @np.errstate(all="ignore")
    def bridged(self, for_switch: bool) -> tuple[np.ndarray, np.ndarray]:
        """The shown channels' levels and faults. The checks pass over the rows of a pulse."""
        checks, channels = self._case.settings.checks, self._case.recording.info.channels
        kept = ~self._pulses if for_switch or checks.blank_pulses else np.ones(self.length, bool)
        hold, used = max(1, round(checks.hold_s * self.rate_hz)), np.flatnonzero(~self.bad[self.shown])
        found = list(self._examined(self.shown[used], kept, for_switch))
        frozen = self._frozen(found, kept, hold, for_switch)
        steps = np.zeros((self.length, len(self.shown)))
        faults = np.full(steps.shape, Fault.EXCLUDED, np.uint8)
        for at, damage in zip(used, found, strict=True):
            damage.faults[frozen & damage.examined & (damage.faults == 0)] = Fault.FLAT
            own = with_hold(damage.faults, hold)
            steps[kept, at] = damage.steps * (own == 0) * channels[self.columns[self.shown[at]]].gain
            faults[:, at] = held(own, kept, 0)
        return sp.lfilter([1], [1, -_leak(self.rate_hz)], steps, axis=0), faults


def _compare_signal(case: Case, source: _StoredInput, signal: Signal, for_switch: bool) -> Iterator[Check]:
    topic, prefix = ("state", "input ") if for_switch else ("signal", "")
    (levels, faults), factor, shown = source.bridged(for_switch), case.info.factor, source.shown
    low_pass, mains = _filters(case, for_switch)
    expected = sp.sosfilt(mains, sp.sosfilt(low_pass, levels, axis=0)[factor - 1 :: factor], axis=0)
    scale, got = np.abs(expected).max(axis=0) + 1e-20, signal.samples[:, shown]
    yield agree(topic, f"{prefix}samples, relative", got / scale, expected / scale, _TOLERANCE)
    yield same(topic, f"{prefix}faults", signal.faults[:, shown], faults.reshape(len(got), factor, -1).max(1))
    yield same(topic, f"{prefix}gaps", signal.gaps, source.gaps.reshape(-1, factor).max(axis=1))
    if not for_switch:
        yield agree(topic, "stamps", signal.stamps, source.stamps[factor - 1 :: factor], 0)
        few = spread(len(shown), _MIN_CHANNELS)
        ideal = sp.sosfiltfilt(low_pass, levels[:, few], axis=0, padlen=0)[factor - 1 :: factor]
        ideal = sp.sosfiltfilt(mains, ideal, axis=0, padlen=0)
        yield distance(topic, "samples", got[:20_000, few], ideal[:20_000], 1 / case.info.rate_hz)


def compare(case: Case) -> Iterator[Check]:
    """Check `signal`, `marker`, and the input of the switches."""
    source, stream, info = _StoredInput(case), case.recording.info, case.info
    factor = round(stream.rate_hz / 1000) if stream.rate_hz > 2000 else 1
    hop = max(1, round(case.settings.service.hop_s * (stream.rate_hz / factor)))
    expected = [stream.rate_hz / factor, factor, hop, *(stream.labels[k] for k in source.columns)]
    got = [info.rate_hz, info.factor, info.hop, *info.labels]
    yield (
        shape := same("signal", "rate, hop and channels", np.array(got, object), np.array(expected, object))
    )
    if not shape.passed:
        return
    yield from _compare_signal(case, source, case.signal, for_switch=False)
    if case.switch_signal:
        yield from _compare_signal(case, source, case.switch_signal, for_switch=True)
    if "marker" in case.results:
        published = case.results["marker"]["sample"]
        stored = [marker.sample for marker in case.recording.markers if marker.sample < source.length]
        yield agree("marker", "samples", np.sort(published[published < source.length]), np.array(stored), 0)
