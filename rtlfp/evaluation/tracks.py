"""The live scalars of a recording on one time grid, each as a decoder would have had it at that time."""

import dataclasses
import fnmatch
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec.structs import replace

from rtlfp import registry
from rtlfp.dsp.bands import BandFilters, design_band, fits
from rtlfp.dsp.broken import find_broken
from rtlfp.dsp.common import common_warning
from rtlfp.dsp.history import Health, History
from rtlfp.dsp.reference import Reference
from rtlfp.engine.frontend import condition
from rtlfp.engine.mains import with_found_mains
from rtlfp.engine.pipeline import Engine
from rtlfp.errors import InputError, listing
from rtlfp.files.recording import Recording
from rtlfp.methods.base import Analyser
from rtlfp.methods.runner import Runner
from rtlfp.model.labelled import Axes, LabelledResult, Labels
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings import Settings
from rtlfp.settings.section import ReferenceKind
from rtlfp.terminal.progress import counted

STEP_S = 0.1
BETA_HZ = (10.0, 30.0)
BETA_WINDOWS_S = {"beta_power.400ms": 0.4, "beta_power.1s": 1.0}  # as the other methods' windows are
_BETA_TOPIC = "beta power"  # no method can have this name
_REMEDY = "add --reference average"
_SURVEY_S = 60.0  # of the start, in which broken electrodes are sought
_MAX_AGE = 1.5  # usual intervals between a topic's messages, past which its value is unknown


@dataclass(frozen=True)
class Tracks(LabelledResult):
    """`values` is (time, feature), and NaN where a feature is not known. Beta power comes first."""

    times_s: Annotated[np.ndarray, Labels("time", unit="s")]
    names: Annotated[tuple[str, ...], Labels("feature")]
    values: Annotated[np.ndarray, Axes("time", "feature")]
    notes: tuple[str, ...] = ()


class BetaPower(Analyser):
    """What the other features are compared with: the mean beta power of the good channels, in dB."""

    def __init__(self, settings: ReferenceKind, info: SignalInfo) -> None:
        self._reference = Reference(settings, info)
        channels = len(self._reference.info.channels)
        self._lengths = {name: info.samples(window_s) for name, window_s in BETA_WINDOWS_S.items()}
        self.window, self.step = max(self._lengths.values()), info.samples(STEP_S)
        self._filter = BandFilters([design_band(BETA_HZ, info.rate_hz)], channels)
        self._history, self._health = History(self.window, channels), Health(channels)

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._history.push(self._filter.process(signal.samples)[0])
        self._health.push(signal)

    def measure(self) -> dict[str, Fields]:
        fields = {}
        for name, length in self._lengths.items():
            good = self._history.window()[-length:, self._health.clean(length)]
            fields[name] = 10 * np.log10(np.square(good, dtype=float).mean()) if good.any() else np.nan
        return {_BETA_TOPIC: fields}


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatch.fnmatchcase(name, one) or fnmatch.fnmatchcase(name, f"{one}.*") for one in patterns)


def _methods_by_topic(only: Sequence[str]) -> dict[str, registry.Method]:
    methods = {one.topic: method for method in registry.methods().values() for one in method.features}
    starts = [pattern.partition(".")[0] for pattern in only]
    for pattern, start in zip(only, starts, strict=True):
        if not fnmatch.filter([*methods, "beta_power"], start):
            raise InputError(
                f"No feature matches {pattern!r}. Their names begin with {listing(methods, 24)}."
            )
    return {topic: method for topic, method in methods.items() if _matches(topic, starts or ["*"])}


def _referenced(settings: Settings, methods: Sequence[registry.Method], kind: ReferenceKind) -> Settings:
    for method in methods:
        if hasattr(table := settings.analyser(method.name), "reference"):
            settings = settings.with_analyser(method.name, replace(table, reference=kind))
    return settings


def _without_broken(recording: Recording, settings: Settings) -> tuple[Settings, list[str]]:
    """One noisy electrode would otherwise rule every mean over channels."""
    info, signal = condition(recording, settings, round(_SURVEY_S * recording.info.rate_hz))
    broken = {info.labels[column]: cause for column, cause in find_broken(info.channels, signal).items()}
    named = listing((f"{label} ({cause})" for label, cause in broken.items()), 24)
    if len(broken) == len(info.channels):
        raise InputError(f"Every electrode is broken: {named}. Check the recording and --channels.")
    notes = [f"Broken electrodes are left out of the features: {named}."] * bool(broken)
    return settings.with_input(bad=tuple(broken)), notes


def held(available_s: np.ndarray, values: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """At each time, the newest value that was available by then; NaN if there is none or it is overdue."""
    newest = np.searchsorted(available_s, times_s + 1e-9, "right") - 1
    usual_s = np.median(np.diff(available_s)) if len(available_s) > 1 else STEP_S
    fresh = (newest >= 0) & (times_s - available_s[newest] <= _MAX_AGE * usual_s)
    return np.where(fresh, values[newest], np.nan)


def follow_features(
    recording: Recording,
    settings: Settings,
    only: Sequence[str] = (),
    reference: ReferenceKind | None = None,
) -> Tracks:
    """Run the live analysers over a recording. They get none of its markers, but those of stimulation.

    `only` holds names, their beginnings up to a dot, or patterns. `reference` replaces each method's own.
    """
    methods = _methods_by_topic(only)
    stream = with_found_mains(recording, settings)
    settings, notes = _without_broken(recording, settings)
    notes += stream.notes[len(recording.info.notes) :]
    if reference:
        settings = _referenced(settings, list(methods.values()), reference)
    engine = Engine(settings, stream, [*methods, "status"])  # an empty list would mean all topics
    info, rate_hz = engine.processor.info, recording.info.rate_hz
    if not fits(BETA_HZ, info.rate_hz):
        raise InputError(f"Beta power does not fit a rate of {info.rate_hz:g} Hz. Give a faster recording.")
    described = {name: runner.analyser.describe() for name, runner in engine.runners.items()}
    beta = BetaPower(reference or settings.analyser("spectrum").reference, info)
    engine.runners[_BETA_TOPIC], engine.topics = Runner(beta, info), (*engine.topics, _BETA_TOPIC)
    pulses = settings.checks.pulse_markers
    size = max(1, 2**19 // len(recording.info.channels))
    blocks = (
        dataclasses.replace(block, markers=tuple(one for one in block.markers if one.label in pulses))
        for block in counted(recording.blocks(size), "Features", -(-recording.length // size))
    )
    series: dict[str, list[float]] = defaultdict(list, {name: [] for name in BETA_WINDOWS_S})
    for message in engine.run(blocks):
        if method := methods.get(message.topic):
            scalars = method.scalars(message.topic, message, described[method.name])
        else:
            scalars = {name: message[name] for name in BETA_WINDOWS_S}
        for name, value in scalars.items():
            series[name] += ((message["sample"] + 1) / rate_hz, value)
    if missing := [one for one in only if not any(_matches(name, [one]) for name in series)]:
        raise InputError(f"No feature matches {missing[0]!r}. There are {listing(series, 48)}.")
    others = sorted(name for name in series if name not in BETA_WINDOWS_S and _matches(name, only or ["*"]))
    names = (*BETA_WINDOWS_S, *others)
    times_s = np.arange(1, int(recording.length / rate_hz / STEP_S) + 1) * STEP_S
    pairs = (np.reshape(series[name] or [np.inf, np.nan], (-1, 2)) for name in names)
    values = np.column_stack([held(pair[:, 0], pair[:, 1], times_s) for pair in pairs])
    ignored = {text for switch in engine.processor.switches.values() for text in switch.notes}
    if (common := engine.processor.common).notes:
        ignored.update(common.notes)
        notes += [] if reference not in (None, "none") else [common_warning(common.warned_share, _REMEDY)]
    return Tracks(times_s, names, values, (*notes, *(text for text in engine.notes if text not in ignored)))
