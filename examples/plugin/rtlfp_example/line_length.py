"""Line length: the mean absolute step between samples, a cheap marker of seizures."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from rtlfp.methods.api import (
    Analyser,
    Duration,
    Fields,
    Health,
    History,
    Method,
    Quantity,
    Section,
    Signal,
    SignalInfo,
    Study,
    mean_known,
)
from rtlfp.reports import Report, map_figure


class LineLengthSettings(Section):
    """The `line_length` topic."""

    window_s: Annotated[Duration, Meta(description="The length of a window.")] = 0.5
    step_s: Annotated[Duration, Meta(description="The time between two windows.")] = 0.1


class LineLengthAnalyser(Analyser):
    settings_type = LineLengthSettings

    def __init__(self, settings: LineLengthSettings, info: SignalInfo) -> None:
        self.window, self.step = info.samples(settings.window_s) + 1, info.samples(settings.step_s)
        self._history, self._health = History(self.window, len(info.channels)), Health(len(info.channels))
        self._step_s = settings.step_s

    def feed(self, signal: Signal) -> None:
        self._history.push(signal.samples)
        self._health.push(signal)

    def measure(self) -> dict[str, Fields]:
        length = np.abs(np.diff(self._history.window(), axis=0)).mean(axis=0)
        return {"line_length": {"length": np.where(self._health.clean(self.window), length, np.nan)}}

    def describe(self) -> Fields:
        return {"step_s": self._step_s}


def expected(settings: LineLengthSettings, info: SignalInfo, signal: Signal) -> dict[str, Fields]:
    """The same from the whole signal so far, for `rtlfp verify`."""
    steps = info.samples(settings.window_s)
    x = np.where((signal.faults != 0) | signal.gaps[:, None], np.nan, signal.samples.astype(float))
    return {"line_length": {"length": sum(abs(x[-k] - x[-k - 1]) for k in range(1, steps + 1)) / steps}}


def analyse(study: Study, options: Section, report: Report) -> None:
    """The line length of each channel over a whole recording."""
    length = mean_known(np.abs(np.diff(study.masked(), axis=0)))
    report.summary["Median line length (µV)"] = float(np.nanmedian(length))
    report.figure("map", map_figure(study.channels, {"": length}, "Line length (µV)"), "By electrode.")
    report.table("line_length", {"channel": study.labels, "length_uv": length}, "By electrode.")


METHOD = Method(
    "line_length",
    LineLengthAnalyser,
    title="Line length",
    features=(Quantity("length", "Line length", "µV"),),
    reference=expected,
    offline=analyse,
    options=Section,
)
