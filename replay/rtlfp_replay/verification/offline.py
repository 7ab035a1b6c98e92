"""Compare live results with the papers' form, as the functions behind `rtlfp analyze` give it.

Each window is compared with the analysis of the very samples that it describes.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from rtlfp.dsp.bands import design_band
from rtlfp.dsp.reference import Reference
from rtlfp.engine.mains import MAINS_SAMPLES
from rtlfp.errors import InputError
from rtlfp.methods.attenuation.offline import Timing, beta_attenuation
from rtlfp.methods.attenuation.settings import FitSettings
from rtlfp.methods.links.offline import LinkOptions, find_links
from rtlfp.methods.links.settings import LinkRule
from rtlfp.methods.phase.compute.waves import wave_arrays, wrap
from rtlfp.methods.phase.offline import band_phase, segment_lags, window_waves
from rtlfp.methods.recurrence.offline import continuous_networks
from rtlfp.methods.runner import Runner
from rtlfp.methods.spectrum.compute import decibels, mean_multitaper
from rtlfp.methods.study import Study, mean_known, zero_phase
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp_replay.playback.loading import Loading, load_study
from rtlfp_replay.verification.checks import Case, Check, Overlay
from rtlfp_replay.verification.reference.attenuation import plain_cues
from rtlfp_replay.verification.reference.electrodes import spread

# docs/replay.md gives the reason for each limit.
MIN_CORRELATION, MIN_TRIMMED_CORRELATION, MAX_NETWORK_SHARE = 0.98, 0.97, 0.002
SMALL_CHANGE, MIN_SENSITIVE_CORRELATION = 0.04, 0.8
MAX_LAG_RAD, MAX_MEAN_LAG_RAD = 0.02, 0.005
MAX_WAVE_DISTANCE = 0.002
MIN_LINKS_AGREEING, MIN_CLEAR_LINKS_AGREEING = 0.99, 0.98
MAX_W_DIFFERENCE, MAX_EARLY_W_DIFFERENCE = 0.08, 0.15
MAX_POWER_DB = 0.04
MAX_AMPLITUDE_SHARE, MAX_FEW_TRIALS_SHARE = 0.01, 0.02

_TRIMMED = 0.05  # the share of windows that may hold a jump
_LOCKING_S = 4.0  # that the look-ahead takes to follow a strong mains line
_FEW_TRIALS = 3
_CLEAR_W = 0.25  # from the threshold
_SETTLING_S = 10.0  # of a filter from 0.1 Hz, which starts at rest live and on a mirrored signal offline
_EDGE_S = 1.0  # at either end of a recording, where the analysis mirrors the signal
_MARGIN_S = 10.0  # that the analysis reads beyond the last window
_MAX_CHANNELS, _MAX_WINDOWS = 12, 40
_MIN_VALUES = 30  # for a correlation, on each channel, and for a share


class _Comparison:
    """One method's live results beside the recording as `analyze` loads it."""

    def __init__(self, name: str, case: Case, study: Study) -> None:
        self.name, self.case, self.study, self.rate_hz = name, case, study, study.rate_hz
        self.settings = case.settings.analyser(name)
        self.described = self._describe(self.settings)

    def _describe(self, table: Any) -> dict[str, Any]:
        settings = self.case.settings.with_analyser(self.name, table)
        return Runner.of(self.name, settings, self.case.info).analyser.describe()

    def signal(self, selection: tuple[str, ...]) -> tuple[SignalInfo, np.ndarray, np.ndarray]:
        """The description, samples and damage of some channels under the method's reference."""
        study, nothing = self.study, np.zeros(len(self.study.samples), np.uint8)
        reference = Reference(self.settings.reference, self.case.info, selection)
        whole = Signal(0, study.samples, study.damaged.astype(np.uint8), nothing, nothing, nothing)
        signal = reference.process(whole)
        return reference.info, signal.samples, signal.faults != 0

    def windows(self, topic: str, band: int = 0) -> tuple[np.ndarray, np.ndarray, int]:
        """The messages whose windows lie away from the ends, their first rows, and a window's length."""
        results, info = self.case.results[topic], self.case.info
        length = info.samples(self.described["window_s"])
        if "first_sample" in results:
            starts = results["first_sample"].reshape(len(results["sample"]), -1)[:, band] // info.factor
        else:
            starts = self.case.ends(topic) - length - round(self.described.get("delay_s", 0) * info.rate_hz)
        edge = info.samples(_EDGE_S)
        rows = np.flatnonzero((starts >= edge) & (starts + length <= len(self.study.samples) - edge))
        return rows, starts[rows], length

    def judge(
        self,
        topic: str,
        subject: str,
        figure: str,
        value: float,
        limit: float,
        overlay: Overlay | None,
        band: int = 0,
        *,
        near: str = "",
    ) -> Check:
        """`figure` has a place for the value. A limit over 0.5 is a minimum. `near` is a ground to pass."""
        if not np.isfinite(value):
            return Check(topic, "zero-phase", subject, "too little data", None)
        within = bool(value >= limit if limit > 0.5 else value <= limit)
        passed, wait_s = within or bool(near), np.ravel(self.described["look_ahead_s"])[band]
        finding = f"{figure.format(value)}, {near if near and not within else f'limit {limit:g}'}"
        if not (wait_s and passed):
            default = type(self.settings)().look_ahead_s
            usual = self._describe(msgspec.structs.replace(self.settings, look_ahead_s=default))
            if (usual_s := np.ravel(usual["look_ahead_s"])[band]) > wait_s:
                finding += f"; look_ahead_s = {usual_s:.2g} under [{self.name}] would close it"
            elif not passed:
                finding += f"; try a longer look_ahead_s under [{self.name}]"
        judged = passed if wait_s or self.settings.look_ahead_s is None else None
        return Check(topic, "zero-phase", subject, finding, judged, float(value), limit, overlay)

    def overlay(
        self,
        label: str,
        names: list[str],
        starts: np.ndarray,
        length: int,
        live: np.ndarray,
        offline: np.ndarray,
    ) -> Overlay | None:
        """Of the first column that has the most values, with each window at its centre."""
        if not (known := np.isfinite(live + offline)).any():
            return None
        at = int(known.sum(axis=0).argmax())
        times_s = (starts + length // 2) / self.rate_hz
        return Overlay(f"{label}, {names[at]}", "Window centre (s)", times_s, live[:, at], offline[:, at])


def _median(values: np.ndarray) -> float:
    known = np.abs(values[np.isfinite(values)])
    return float(np.median(known)) if len(known) else np.nan


def _correlations(live: np.ndarray, offline: np.ndarray, trimmed: float = 0.0) -> list[float]:
    """Pearson's r over the rows that both know, for each column that has enough; or else one NaN.

    Each column leaves out that share of its rows, those that differ most.
    """
    pairs = [pair[:, np.isfinite(pair).all(axis=0)] for pair in np.stack([live.T, offline.T], axis=1)]
    pairs = [p[:, np.argsort(abs(p[0] - p[1]))] for p in pairs if p.shape[1] >= _MIN_VALUES]
    pairs = [p[:, : int((1 - trimmed) * p.shape[1])] for p in pairs]
    return [np.corrcoef(p)[0, 1] for p in pairs if np.ptp(p, axis=1).all()] or [np.nan]


def mean_correlation(live: np.ndarray, offline: np.ndarray) -> float:
    return float(np.mean(_correlations(live, offline)))


def _mostly_mains(c: _Comparison, band: int, offline: np.ndarray, shown: np.ndarray) -> bool:
    """Whether the analysis's second pass through the notches takes out over half of a band's power."""
    signal = Reference(c.settings.reference, c.case.info, c.settings.channels).process(c.case.signal)
    sos, edge = design_band(c.described["bands_hz"][band], c.rate_hz), round(_EDGE_S * c.rate_hz)
    rows = slice(edge, len(signal) - edge)
    once, twice = (zero_phase(sos, x[rows, shown]).var(axis=0) for x in (signal.samples, offline))
    return bool(np.count_nonzero(once > 2 * twice) > np.count_nonzero(once) / 2)


def _trimmed_correlation(live: np.ndarray, offline: np.ndarray, starts_s: np.ndarray) -> float:
    first = min(np.searchsorted(starts_s, _LOCKING_S), max(0, len(starts_s) - 2 * _MIN_VALUES))
    return float(np.median(_correlations(live[first:], offline[first:], _TRIMMED)))


def _recurrence(c: _Comparison) -> Iterator[Check]:
    info, samples, damaged = c.signal(c.settings.channels)
    shown, step = spread(len(info.channels), _MAX_CHANNELS), info.samples(c.settings.step_s)

    @functools.cache
    def analysed(skip: int, change: float) -> dict[str, np.ndarray]:
        """That share of the signal is added backward in time, which changes every band alike."""
        x, marks = samples[skip:, shown], damaged[skip:, shown]
        changed = x + change * np.where(marks, 0, x)[::-1] if change else x
        return continuous_networks(changed, c.rate_hz, c.settings, damaged=marks).values

    for band, name in enumerate(c.described["bands"]):
        rows, starts, length = c.windows("recurrence", band)
        skip = int(starts[0] % step) if len(starts) else 0
        for letter, field in (("T", "transitivity"), ("L", "path_length")):
            live = c.case.results["recurrence"][field][rows, band][:, shown]
            offline, subject = analysed(skip, 0)[field][band, starts // step], f"{letter}, {name}"
            overlay = c.overlay(subject, [info.labels[k] for k in shown], starts, length, live, offline)
            r = mean_correlation(live, offline)
            share = _median((live - offline) / np.where(offline, offline, 1))
            figure = f"median difference {share:.2%}; r = {{:.3f}}"
            near = "passed on the difference" * (share <= MAX_NETWORK_SHARE)
            trimmed = _trimmed_correlation(live, offline, starts / c.rate_hz)
            if trimmed >= MIN_TRIMMED_CORRELATION:
                near = f"passed on a trimmed r of {trimmed:.3f}"
            if not near and MIN_SENSITIVE_CORRELATION <= r < MIN_CORRELATION:
                own = mean_correlation(analysed(skip, SMALL_CHANGE)[field][band, starts // step], offline)
                near = f"passed, as a {SMALL_CHANGE:.0%} change of the signal leaves {own:.3f}" * (r >= own)
            check = c.judge("recurrence", subject, figure, r, MIN_CORRELATION, overlay, band, near=near)
            if check.passed is False and _mostly_mains(c, band, samples, shown):
                finding = f"{figure.format(r)}; mostly mains that the notch leaves, so raise look_ahead_s"
                check = replace(check, finding=finding, passed=None)
            yield check


def _phase(c: _Comparison) -> Iterator[Check]:
    info, samples, damaged = c.signal(c.settings.channels)
    band_hz = tuple(c.described["band_hz"])
    phases = band_phase(samples, c.rate_hz, band_hz, damaged)
    for topic in (topic for topic in ("phase", "wave") if topic in c.case.results):
        rows, starts, length = c.windows(topic)
        some, got = spread(len(rows), _MAX_WINDOWS), c.case.results[topic]
        rows, starts = rows[some], starts[some]
        segments = [(start, start + length) for start in starts.tolist()]
        if not segments:
            yield c.judge(topic, "all fields", "", np.nan, 0, None)
        elif topic == "wave":
            array, window_s = wave_arrays(info.channels)[0], length / c.rate_hz
            waves = [
                window_waves(phases, c.rate_hz, array, [s], window_s=window_s, band_hz=band_hz)
                for s in segments
            ]
            offline = np.array(
                [(w["directionality"] * np.exp(1j * w["direction"])).tolist() or [np.nan] for w in waves]
            )
            live = (got["directionality"] * np.exp(1j * got["direction"]))[rows, None]
            overlay = c.overlay("Directionality", [array.name], starts, length, abs(live), abs(offline))
            figure, distance = "median distance {:.2g}", _median(live - offline)
            yield c.judge(topic, "direction and directionality", figure, distance, MAX_WAVE_DISTANCE, overlay)
        else:
            shown = spread(len(info.channels), _MAX_CHANNELS)
            a, b = np.triu_indices(len(shown), 1)
            names = [
                f"{info.labels[i]} and {info.labels[j]}" for i, j in zip(shown[a], shown[b], strict=True)
            ]
            lags = [segment_lags(phases[i:j, shown], bin_rad=c.settings.bin_rad).pooled for i, j in segments]
            for field, subject in (("lag", "lag"), ("mean_lag", "circular mean")):
                limit = MAX_LAG_RAD if field == "lag" else MAX_MEAN_LAG_RAD
                live = got[field][rows][:, shown[a], shown[b]]
                offline = np.array([getattr(each, field)[a, b] for each in lags])
                overlay = c.overlay(f"{subject.capitalize()} (rad)", names, starts, length, live, offline)
                distance = _median(wrap(live - offline))
                near = "within one bin" * (field == "lag" and distance < 1.5 * c.settings.bin_rad)
                yield c.judge(
                    topic, subject, "median difference {:.2g} rad", distance, limit, overlay, near=near
                )


def _links(c: _Comparison) -> Iterator[Check]:
    settings, got = c.settings, c.case.results["links"]
    sides = [c.signal(selection) for selection in _link_selections(c)]
    shown = [spread(len(info.channels), _MAX_CHANNELS) for info, _, _ in sides]
    samples = np.hstack([side[1][:, own] for side, own in zip(sides, shown, strict=True)])
    damaged = np.hstack([side[2][:, own] for side, own in zip(sides, shown, strict=True)])
    options = LinkOptions(**{key: getattr(settings, key) for key in LinkRule.__struct_fields__}, surrogates=0)
    found = find_links(
        samples, c.rate_hz, options, against=range(len(shown[0]), samples.shape[1]), damaged=damaged
    )
    rows, starts, length = c.windows("links")
    a, b = np.hstack(shown)[found.pairs.T]
    w, offline_w = got["w"][rows][:, a, b], found.w[starts // found.plan.step]
    names = [f"{sides[0][0].labels[i]} and {sides[-1][0].labels[j]}" for i, j in zip(a, b, strict=True)]
    known = np.isfinite(w + offline_w)
    same = (got["linked"][rows][:, a, b] == (found.modes[starts // found.plan.step] > 0))[known]
    share = same.mean() if len(same) >= 2 * _MIN_VALUES else np.nan
    wrong = np.count_nonzero(~same & (abs(offline_w[known] - settings.threshold) > _CLEAR_W))
    near = f"passed with {wrong} wrong away from the threshold"
    near *= bool(wrong <= (1 - MIN_CLEAR_LINKS_AGREEING) * len(same))
    yield c.judge(
        "links", "links", f"{{:.3f}} of {len(same)} agree", share, MIN_LINKS_AGREEING, None, near=near
    )
    difference = _median(w - offline_w) if len(same) >= _MIN_VALUES else np.nan
    early = 2 * known[starts < _SETTLING_S * c.rate_hz].sum() > len(same)
    limit, overlay = (
        MAX_EARLY_W_DIFFERENCE if early else MAX_W_DIFFERENCE,
        c.overlay("w", names, starts, length, w, offline_w),
    )
    yield c.judge("links", "w", "median difference {:.2g}", difference, limit, overlay)


def _link_selections(c: _Comparison) -> list[tuple[str, ...]]:
    settings, info = c.settings, c.case.info
    if not settings.against:
        return [settings.channels]
    rows, columns = (
        Reference("none", info, each).info.labels for each in (settings.channels, settings.against)
    )
    return [tuple(label for label in rows if label not in columns), settings.against]


def _spectrum(c: _Comparison) -> Iterator[Check]:
    settings, got = c.settings, c.case.results["spectrum"]
    info, samples, damaged = c.signal(settings.channels)
    shown, (rows, starts, length) = spread(len(info.channels), _MAX_CHANNELS), c.windows("spectrum")
    masked, live = np.where(damaged[:, shown], np.nan, samples[:, shown]), got["power"][rows][..., shown]
    options = (c.rate_hz, settings.window_s, 0, settings.time_bandwidth, settings.tapers)
    spectra = [mean_multitaper(masked[at : at + length], *options).power[: live.shape[1]] for at in starts]
    live, offline = decibels(live), decibels(np.reshape(spectra, live.shape))
    overlay = None
    if (known := np.isfinite(live + offline).all(axis=1)).any():
        row, at = np.argwhere(known)[0]
        label = f"Power (dB), {info.labels[shown[at]]} from {starts[row] / c.rate_hz:g} s"
        overlay = Overlay(
            label, "Frequency (Hz)", got["frequencies_hz"][0], live[row, :, at], offline[row, :, at]
        )
    yield c.judge(
        "spectrum", "power", "median difference {:.2g} dB", _median(live - offline), MAX_POWER_DB, overlay
    )


def _attenuation(c: _Comparison) -> Iterator[Check]:
    """Compare the last average that `memory` has left a plain mean, where both used the same cues."""
    settings, got, (low, high) = c.settings, c.case.results["attenuation"], c.described["band_hz"]
    info, samples, damaged = c.signal(settings.channels)
    shown, cues = spread(len(info.channels), _MAX_CHANNELS), plain_cues(c.case)
    rows = np.flatnonzero((got["trials"] > 0) & (got["trials"] <= (settings.memory or np.inf)))
    if not len(rows) or not cues:
        return
    spans = {key: getattr(settings, key) for key in FitSettings.__struct_fields__}
    timing = Timing(**spans, peak_hz=(low + high) / 2, half_width_hz=(high - low) / 2)
    used, times_s = cues[: got["trials"][rows[-1]]], got["times_s"][0]
    found = beta_attenuation(samples[:, shown], c.rate_hz, used, timing, damaged=damaged[:, shown])
    offline = np.column_stack([np.interp(times_s, found.times_s, column) for column in found.average.T])
    live = np.where(
        got["counts"][rows[-1], shown] == found.trials, got["average"][rows[-1]][:, shown], np.nan
    )
    at = int(np.isfinite(live + offline).sum(axis=0).argmax())
    label = f"Amplitude (µV), {info.labels[shown[at]]}"
    overlay = Overlay(label, "Time from the cue (s)", times_s, live[:, at], offline[:, at])
    share = _median((live - offline) / mean_known(offline))
    limit = MAX_FEW_TRIALS_SHARE if len(used) <= _FEW_TRIALS else MAX_AMPLITUDE_SHARE
    yield c.judge("attenuation", "average", "median relative difference {:.2g}", share, limit, overlay)


_COMPARISONS: dict[str, tuple[tuple[str, ...], Callable[[_Comparison], Iterator[Check]]]] = {
    "recurrence": (("recurrence",), _recurrence),
    "phase": (("phase", "wave"), _phase),
    "links": (("links",), _links),
    "spectrum": (("spectrum",), _spectrum),
    "attenuation": (("attenuation",), _attenuation),
}


def against_analyses(case: Case, note: Callable[[str], None]) -> Iterator[Check]:
    """Judge each method that has a look-ahead, and say of the others how far they are."""
    present = {
        name: compare for name, (topics, compare) in _COMPARISONS.items() if case.results.keys() & topics
    }
    info, stream, given = case.info, case.recording.info, case.settings.input
    unknown = {given.mains_hz, stream.mains_hz, stream.found_mains_hz if given.find_mains else None} == {None}
    stop_s = max(len(case.signal) / info.rate_hz + _MARGIN_S, MAINS_SAMPLES / info.rate_hz)
    loading, notches_hz, study = (
        Loading(stop_s=stop_s, noisy_ratio=0),
        info.notches_hz if unknown else None,
        None,
    )
    for name, compare in present.items():
        try:
            study = study or load_study(case.recording, loading, case.settings, notches_hz=notches_hz)
            yield from compare(_Comparison(name, case, study))
        except InputError as error:
            yield Check(name, "zero-phase", "all fields", f"the analysis refuses: {error}", None)
    if study and notches_hz:
        note(
            "The mains is not known, so 50 and 60 Hz are notched live, and were on both sides here. analyze "
            "notches only the one that it finds. Set mains_hz under [input] to make the two agree."
        )
