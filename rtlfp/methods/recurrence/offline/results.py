"""Lay the results of `analyze recurrence` out as tables and figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtlfp.errors import InputError
from rtlfp.methods.recurrence.compute.embedding import Embedding
from rtlfp.methods.recurrence.offline import compute, figures
from rtlfp.methods.recurrence.offline.compute import (
    EVOKED,
    MEASURES,
    SINGLE_TRIAL,
    Courses,
    Cut,
    EventNetworks,
)
from rtlfp.methods.recurrence.offline.figures import FROM_EVENT, IN_FILE, NAMES
from rtlfp.methods.recurrence.offline.statistics import Interval, PeakChange, excursions, interval
from rtlfp.methods.recurrence.plan import RecurrencePlan
from rtlfp.methods.study import Study, mean_known
from rtlfp.model.geometry import find_arrays
from rtlfp.reports import Report, map_figure

_MAP_TIMES = 4
_FEW_TRIALS = 10


def tidy(axes: Mapping[str, Any], values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A table with one row for each cell of arrays that share the named axes."""
    places = np.indices([len(keys) for keys in axes.values()]).reshape(len(axes), -1)
    columns = {
        name: np.array(keys, object)[at] for (name, keys), at in zip(axes.items(), places, strict=True)
    }
    return columns | {name: cells.ravel() for name, cells in values.items()}


def _with_margins(intervals: Mapping[str, Interval]) -> dict[str, np.ndarray]:
    return {
        name + suffix: getattr(course, part).astype(np.float32)
        for name, course in intervals.items()
        for suffix, part in (("", "mean"), ("_ci", "margin"))
    }


@dataclass(frozen=True)
class Page:
    """Writes the sections of the report."""

    study: Study
    plan: RecurrencePlan
    featured: tuple[str, ...]  # the measures that the preset's paper reports
    report: Report

    @property
    def _bands(self) -> list[str]:
        return [band.name for band in self.plan.bands]

    def events(self, found: EventNetworks) -> None:
        report, trials = self.report, len(found.onsets)
        if left_out := len(self.study.events) - trials:
            report.note(f"{left_out} events lie too near an end of the recording, and are left out.")
        if trials < _FEW_TRIALS:
            report.note(f"With {trials} trials, the evoked response is mostly ongoing activity.")
        report.summary["Trials"] = trials
        report.section(
            "The evoked response", "The trials are averaged in each band, and the average is measured."
        )
        heading = f"The evoked response of {trials} trials"
        self._courses(
            found.evoked, heading, [peak for peak in found.peaks if peak.form == EVOKED], FROM_EVENT
        )
        if found.trials:
            self._trials(
                found.trials, found.onsets, [peak for peak in found.peaks if peak.form == SINGLE_TRIAL]
            )
        if found.peaks:
            self._peaks(found.peaks)
        self._maps(found.evoked, FROM_EVENT)
        first, last = np.round(found.evoked.times_s[[0, -1]] * self.study.rate_hz).astype(int)
        around = Cut(found.onsets, range(first, last + 1)).around(self.plan.window)
        self._plots(found.evoked, found.onsets, around, around / self.study.rate_hz, FROM_EVENT)

    def continuous(self, found: Courses) -> None:
        study, length = self.study, min(len(self.study.samples), 3 * self.plan.window)
        found = found._replace(times_s=found.times_s + study.start_s)
        self.report.section("Through the recording")
        self._courses(found, "Through the recording", (), IN_FILE)
        self._maps(found, IN_FILE)
        start, around = (len(study.samples) - length) // 2, np.arange(length)
        self._plots(
            found, np.array([start]), around, study.start_s + (start + around) / study.rate_hz, IN_FILE
        )

    def _courses(self, found: Courses, heading: str, peaks: Sequence[PeakChange], time_label: str) -> None:
        report, measured = self.report, ~np.isnan(found.values["threshold"])
        if not measured.any():
            raise InputError("Every window holds damaged samples. Check the recording, or give other events.")
        means = {name: interval(found.values[name], axis=-1) for name in MEASURES}
        report.summary |= {"Channels": int(measured.any(axis=(0, 1)).sum()), "Bands": self._bands}
        for name in self.featured:
            report.summary[f"{NAMES[name]}, mean"] = list(mean_known(means[name].mean, axis=1))
        report.figure(
            "courses",
            figures.course_figure(self.plan, heading, found.times_s, means, peaks, time_label),
            "The mean over channels, at each window's centre. The band is its 95 % confidence interval over "
            "channels, which is too narrow where they share signal."
            + " A circle marks the tested peak, and is filled if p ≤ 0.05."
            * bool(peaks),
        )
        axes = {"band": self._bands, "time": found.times_s}
        report.table(
            "recurrence", tidy(axes | {"channel": self.study.labels}, found.values), "Each network.", 4
        )
        report.table("recurrence_mean", tidy(axes, _with_margins(means)), "The means over channels.", 0)

    def _trials(self, found: Courses, onsets: np.ndarray, peaks: Sequence[PeakChange]) -> None:
        report, study, bands = self.report, self.study, range(len(self.plan.bands))
        report.section("Single trials", "Each trial is measured, and the measures are averaged.")
        each = {name: mean_known(values, axis=-1).astype(np.float32) for name, values in found.values.items()}
        means = {name: interval(values, axis=0) for name, values in each.items()}
        heading = f"The mean of {len(onsets)} single trials"
        report.figure(
            "single trials",
            figures.course_figure(self.plan, heading, found.times_s, means, peaks, FROM_EVENT),
            "The mean over channels and trials, with its 95 % confidence interval over trials.",
        )
        by_channel = {
            name: Interval(
                *map(np.stack, zip(*(interval(values[:, band], 0) for band in bands), strict=True))
            )
            for name, values in found.values.items()
        }
        axes, onsets_s = {"band": self._bands, "time": found.times_s}, study.start_s + onsets / study.rate_hz
        channels = tidy(axes | {"channel": study.labels}, _with_margins(by_channel))
        report.table(
            "recurrence_trials", tidy({"onset": onsets_s} | axes, each), "Each trial, over channels.", 0
        )
        report.table("recurrence_trials_by_channel", channels, "Each channel, over trials.", 0)
        report.table("recurrence_trials_mean", tidy(axes, _with_margins(means)), "Over both.", 0)

    def _peaks(self, peaks: Sequence[PeakChange]) -> None:
        self.report.section(
            "Peaks",
            "A peak is the largest excursion of the mean over channels from its own mean over time, on a "
            "grid no finer than a tenth of the window. It is compared with the peaks around events at random "
            f"times. p allows for the search over time, but not for there being {len(peaks)} tests.",
        )
        columns = dict(zip(PeakChange._fields, zip(*peaks, strict=True), strict=True))
        columns["band"] = tuple(self._bands[peak.band] for peak in peaks)
        table = {name.removesuffix("_s"): cells for name, cells in columns.items()}
        self.report.table(
            "recurrence_peaks", table, "5 % of surrogates exceed the critical height.", len(peaks)
        )
        self.report.summary["Peaks with p <= 0.05"] = (
            f"{sum(peak.p <= 0.05 for peak in peaks)} of {len(peaks)}"
        )

    def _maps(self, found: Courses, time_label: str) -> None:
        report, study = self.report, self.study
        report.section("Over the electrodes")
        for name in self.featured:
            values, letter = found.values[name], NAMES[name][-1]
            changes, levels = excursions(values, axis=1), mean_known(values, axis=1)
            report.figure(
                f"{name} by channel",
                figures.channel_figure(self.plan, found.times_s, changes, study.labels, name, time_label),
                f"{NAMES[name]} less each channel's mean over time. Grey is damaged.",
            )
            relative = 100 * (levels / np.maximum(mean_known(levels, axis=1), 1e-12)[:, None] - 1)
            panels = dict(zip(map(figures.title, self.plan.bands), relative, strict=True))
            report.figure(
                f"{name} map",
                map_figure(study.channels, panels, f"{letter}, % from the band's mean", diverging=True),
                f"Each electrode's mean {letter} over time, against that of all. A cross is broken.",
            )
        if time_label == FROM_EVENT and find_arrays(study.channels):
            self._maps_over_time(found, self.featured[0])

    def _maps_over_time(self, found: Courses, name: str) -> None:
        band = self._bands.index("beta") if "beta" in self._bands else 0
        changes = excursions(found.values[name][band], axis=0)
        parts = np.array_split(np.arange(len(changes)), min(_MAP_TIMES, len(changes)))
        panels = {
            "{:.0f} to {:.0f} ms".format(*1000 * found.times_s[p[[0, -1]]]): mean_known(changes[p])
            for p in parts
        }
        self.report.figure(
            f"{name} maps over time",
            map_figure(self.study.channels, panels, f"Change in {NAMES[name][-1]}", diverging=True),
            f"{NAMES[name]} of the evoked response in {figures.title(self.plan.bands[band])}, less each "
            "electrode's mean over time.",
        )

    def _plots(
        self, found: Courses, onsets: np.ndarray, around: np.ndarray, times_s: np.ndarray, time_label: str
    ) -> None:
        study, plan = self.study, self.plan
        channel = int(np.isnan(found.values["threshold"]).sum(axis=(0, 1)).argmin())
        signal = study.samples[:, channel], study.damaged[:, channel]
        waves = [
            compute.response(compute.filtered(plan, k, *signal), onsets, around)
            for k in range(len(plan.bands))
        ]
        wave = "evoked response" if time_label == FROM_EVENT else "signal"
        self.report.section("Recurrence plots")
        self.report.figure(
            "recurrence plots",
            figures.plot_figure(plan, times_s, np.array(waves), time_label),
            f"Channel {study.labels[channel]}: each band's {wave}, "
            "and the plots of its first, middle and last window. Black marks two states that are linked; "
            "long diagonals mean a regular rhythm.",
        )

    def embedding(self, estimates: Sequence[Embedding]) -> None:
        plan, report, rate_hz = self.plan, self.report, self.study.rate_hz
        report.section("The choice of τ and m", "With --estimate, the suggested values replace the preset's.")
        report.figure(
            "embedding",
            figures.embedding_figure(plan, estimates, rate_hz),
            "Means over up to four channels. Discs mark the suggestions: the first minimum of the mutual "
            "information, and the first dimension with under 3 % of false neighbours.",
        )
        table: dict[str, list[Any]] = {
            "band": self._bands,
            "low_hz": [band.band_hz[0] for band in plan.bands],
            "high_hz": [band.band_hz[1] for band in plan.bands],
            "delay": [band.delay / rate_hz for band in plan.bands],
            "dim": [plan.dim] * len(plan.bands),
            "suggested_delay": [(found.delay or np.nan) / rate_hz for found in estimates],
            "suggested_dim": [found.dim or np.nan for found in estimates],
        }
        report.table("recurrence_embedding", table, "What was used and what is suggested; τ in seconds.", 32)
        used = {"Window (s)": plan.window / rate_hz, "Recurrence rate": plan.rate, "Norm": plan.norm}
        report.facts(used | {"Theiler window (s)": plan.theiler / rate_hz, "Filter order": plan.order})
