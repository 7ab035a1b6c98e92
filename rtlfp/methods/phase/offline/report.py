"""`rtlfp analyze phase`: from a study to its tables and its report."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from rtlfp.errors import InputError, listing
from rtlfp.methods.phase.compute import LagHistograms
from rtlfp.methods.phase.compute.lags import BIN_RAD
from rtlfp.methods.phase.compute.ranks import GROUP_RAD
from rtlfp.methods.phase.compute.waves import (
    WAVE_DIRECTIONALITY,
    mean_frequency_hz,
    phase_stride,
    wave_arrays,
)
from rtlfp.methods.phase.offline import figures
from rtlfp.methods.phase.offline.compute import SegmentLags, Span, band_phase, segment_lags, window_waves
from rtlfp.methods.phase.settings import BAND_HZ
from rtlfp.methods.study import Study, mean_known
from rtlfp.model.channels import select
from rtlfp.model.signal import whole_samples
from rtlfp.reports import Report, map_figure
from rtlfp.settings.section import Band, Duration, Section

Columns = dict[str, Any]
States = Mapping[str, SegmentLags]

_MIN_REST_S = 0.25
_WEAK_LOCKING = 0.2
_SMALL_ARRAY = 25
_OPPOSED_RAD = 2.6
_MANY_OPPOSED = 0.1  # of the pairs


class PhaseReportOptions(Section):
    """The options of `analyze phase`."""

    band_hz: Annotated[Band, Meta(description="The band.")] = BAND_HZ
    bin_rad: Annotated[float, Meta(ge=0.002, le=1, description="The width of a histogram bin.")] = BIN_RAD
    group_rad: Annotated[float, Meta(ge=0, le=3.2, description="The largest lag within a group.")] = GROUP_RAD
    move_s: Annotated[Duration, Meta(description="How long an event without a duration lasts.")] = 1.0
    margin_s: Annotated[
        float, Meta(ge=0, le=60, description="The time before and after each movement that is not rest.")
    ] = 0.0
    segment_s: Annotated[
        float, Meta(ge=0.5, le=1e6, description="The length of a segment where there are no events.")
    ] = 5.0
    wave_window_s: Annotated[Duration, Meta(description="The length of a window for waves.")] = 1.0
    wave_directionality: Annotated[
        float, Meta(ge=0, le=1, description="The directionality above which a window is a wave.")
    ] = WAVE_DIRECTIONALITY
    pair: Annotated[
        tuple[str, str] | None, Meta(description="Two channels whose histogram is drawn. Unset: examples.")
    ] = None


def run(study: Study, options: PhaseReportOptions, report: Report) -> None:
    """Phase lags, leading and lagging groups, and travelling waves (Patil et al.; Rubino et al.).

    With --events, each event and its duration is a segment of movement, and the time between is rest.
    """
    if study.good.sum() < 2:
        raise InputError("Phase lags need two good channels, and there is one. Select more.")
    LagHistograms(len(study.channels), options.bin_rad)  # refuses too many channels before any work
    if study.configures("phase"):
        report.note("[phase] in the configuration sets the live topic only. Give options here; see --help.")
    pair = _named_pair(study, options.pair) if options.pair else None
    phases = band_phase(study.samples, study.rate_hz, options.band_hz, study.damaged)
    states = {}
    for state, segments in _segments(study, options, report).items():
        lags = segment_lags(phases, segments, bin_rad=options.bin_rad, group_rad=options.group_rad)
        if lags.ranking.rank.any():
            states[state] = lags
        else:
            report.note(f"There is no {state} segment in which two channels are good.")
    if not states:
        raise InputError("No two channels are good at the same time for long enough. Check the recording.")
    stride = phase_stride(options.band_hz, study.rate_hz)
    frequency_hz = mean_frequency_hz(phases[::stride], study.rate_hz / stride)
    report.summary["Segments"] = [f"{len(lags.segments)} {state}" for state, lags in states.items()]
    report.summary["Mean frequency (Hz)"] = frequency_hz
    _report_lags(study, states, pair, frequency_hz, report)
    _report_ranks(study, states, report)
    _report_waves(study, phases, states, options, report)


def _named_pair(study: Study, names: tuple[str, str]) -> tuple[int, int]:
    first, second = (select(study.channels, [name]) for name in names)
    if len(first) != 1 or len(second) != 1 or first == second:
        raise InputError("--pair needs two different channels. Give their labels, such as --pair 6,20.")
    return first[0], second[0]


def _segments(study: Study, options: PhaseReportOptions, report: Report) -> dict[str, list[Span]]:
    length, rate_hz = len(study.samples), study.rate_hz
    if not study.events:
        report.note("There are no events, so movement and rest are not told apart. Give --events for that.")
        count = max(1, round(length / rate_hz / options.segment_s))
        return {"all": [(k * length // count, (k + 1) * length // count) for k in range(count)]}
    if not all(event.duration_s for event in study.events):
        report.note(f"An event without a duration counts as {options.move_s:g} s of movement (--move-s).")
    moves: list[Span] = []
    for event in sorted(study.events, key=lambda event: event.sample):
        first = max(event.sample, moves[-1][1] if moves else 0)  # no sample is counted twice
        last = min(length, event.sample + whole_samples(event.duration_s or options.move_s, rate_hz))
        moves += [(first, last)] if first < last else []
    margin = round(options.margin_s * rate_hz)
    starts, stops = (
        [0, *(last + margin for _, last in moves)],
        [*(first - margin for first, _ in moves), length],
    )
    rests = [(a, b) for a, b in zip(starts, stops, strict=True) if b - a >= _MIN_REST_S * rate_hz]
    if not rests:
        report.note("The events leave no time for rest. Name only the movements with --events.")
    return ({"rest": rests} if rests else {}) | {"move": moves}


def _stacked(parts: Iterable[Columns]) -> Columns:
    """One table from several, in each of which a single value stands for a whole column."""
    filled = [dict(zip(part, np.broadcast_arrays(*part.values()), strict=True)) for part in parts]
    return {name: np.concatenate([np.ravel(part[name]) for part in filled]) for name in filled[0]}


def _report_lags(
    study: Study, states: States, pair: tuple[int, int] | None, frequency_hz: float, report: Report
) -> None:
    labels, cells = np.array(study.labels, object), np.triu_indices(len(study.channels), 1)
    table = _stacked(
        {"state": state, "row": labels[cells[0]], "column": labels[cells[1]]}
        | {"lag": lags.pooled.lag[cells], "lag_ms": lags.pooled.lag[cells] * 500 / (np.pi * frequency_hz)}
        | {"mean_lag": lags.pooled.mean_lag[cells], "locking": lags.pooled.locking[cells]}
        | {"averaged_lag": lags.averaged[cells].astype(np.float32)}
        for state, lags in states.items()
    )
    report.summary["Median phase locking"] = locking = float(np.nanmedian(table["locking"]))
    if locking < _WEAK_LOCKING:
        report.note(
            "Most pairs are hardly locked, so their fullest bin, and with it the ranks, is largely chance."
        )
    if (opposed := np.mean(np.abs(table["lag"]) > _OPPOSED_RAD)) > _MANY_OPPOSED:
        report.note(
            f"{opposed:.0%} of the lags are near half a cycle, where leading and lagging look alike. "
            "Read the ranks with care: the polarity may reverse between electrodes."
        )
    report.section(
        "Lags",
        "A pair's lag is the centre of the fullest bin of its phase difference, in radians. "
        "It is positive where the row, or the first-named channel, leads.",
    )
    report.figure(
        "histograms",
        figures.histograms(states, study.labels, [pair] if pair else _example_pairs(states)),
        "Phase differences over all segments. Each triangle marks the fullest bin.",
    )
    report.figure(
        "matrices",
        figures.matrices(states, study.labels),
        "The lag and the phase-locking value of every pair, over all segments. Grey has no good data.",
    )
    report.table("phase", table, "Every pair. averaged_lag is the circular mean of the segments' own lags.")


def _example_pairs(states: States) -> list[tuple[int, int]]:
    """The most locked pair, a middling one, and the leading channel against the last."""
    lags = next(iter(states.values()))
    pairs = np.argwhere(np.triu(np.isfinite(lags.pooled.locking), 1))
    pairs = pairs[np.argsort(-lags.pooled.locking[tuple(pairs.T)], kind="stable")]
    ends = np.nanargmax(lags.ranking.lead), lags.ranking.rank.argmax()
    examples = {frozenset(pair): pair for pair in (pairs[0], pairs[len(pairs) // 2], ends)}
    return [(int(row), int(column)) for row, column in examples.values() if row != column]


def _group_table(labels: np.ndarray, state: str, lags: SegmentLags) -> Columns:
    members = [lags.ranking.group == number for number in range(1, lags.ranking.group.max() + 1)]
    return {
        "state": state,
        "group": 1 + np.arange(len(members)),
        "lead": [lags.ranking.group_lead[own][0] for own in members],
        "size": [own.sum() for own in members],
        "channels": np.array([", ".join(labels[own]) for own in members], object),
    }


def _report_ranks(study: Study, states: States, report: Report) -> None:
    labels = np.array(study.labels, object)
    for state, lags in states.items():
        leaders = f"{listing(labels[lags.ranking.group == 1], 6)} (first of {lags.ranking.group.max()})"
        report.summary[f"Leading group, {state}"] = leaders
    report.section(
        "Leaders and followers",
        "Groups and ranks come from the lags averaged over segments. The lead of a channel or a group is its "
        "mean lag against all others. Groups are numbered from the leader down.",
    )
    leads = {state: lags.ranking.lead for state, lags in states.items()}
    lead_map = map_figure(study.channels, leads, "Lead (rad)", diverging=True)
    report.figure("lead_map", lead_map, "The lead/lag map. A channel with a positive lead is ahead.")
    if arrays := [array for array in wave_arrays(study.channels) if len(array.indices) > 1]:
        report.figure(
            "groups", figures.groups(states, arrays[0]), "Each electrode's group, coloured by its lead."
        )
    report.figure(
        "compass",
        figures.compasses(states, study.labels),
        "The first and the last group against the others. An arrow's angle is the lag and its length the "
        "size of that lag; its number is the other group's. Red: the group in the title leads.",
    )
    report.figure(
        "segments",
        figures.segment_leads(states, study.labels),
        "Each channel's lead in every segment (dots) and averaged (line), and how often it leads.",
    )
    groups = _stacked(_group_table(labels, state, lags) for state, lags in states.items())
    report.table("phase_groups", groups, "The groups, leaders first.")
    channels = _stacked(
        {"state": state, "channel": labels}
        | lags.ranking._asdict()
        | {"segments": np.isfinite(lags.leads).sum(axis=0), "segments_leading": (lags.leads > 0).sum(axis=0)}
        for state, lags in states.items()
    )
    report.table("phase_channels", channels, "Each channel, averaged over segments. A 0 marks a broken one.")
    segments = _stacked(
        {"state": state, "segment": number, "onset": study.start_s + first / study.rate_hz}
        | {"duration": (last - first) / study.rate_hz, "channel": labels}
        | ranking._asdict()
        for state, lags in states.items()
        for number, ((first, last), ranking) in enumerate(zip(lags.segments, lags.rankings, strict=True), 1)
    )
    report.table("phase_segments", segments, "Each channel in each segment.", rows=6)


def _wave_summary(windows: Columns, least: float) -> Columns:
    known, waves = np.isfinite(windows["directionality"]), windows["directionality"] > least
    heading = np.exp(1j * windows["direction"][waves]).mean() if waves.any() else complex(np.nan, np.nan)
    speeds = {
        name: np.median(windows[name][waves]) if waves.any() else np.nan for name in ("speed", "local_speed")
    }
    return (
        {"windows": known.sum(), "waves": waves.sum(), "direction": np.angle(heading)}
        | {"direction_deg": np.degrees(np.angle(heading)), "concentration": abs(heading)}
        | speeds
        | {name: mean_known(windows[name]) for name in ("directionality", "instant_share")}
    )


def _report_waves(
    study: Study, phases: np.ndarray, states: States, options: PhaseReportOptions, report: Report
) -> None:
    found, least = {}, options.wave_directionality
    for array in wave_arrays(study.channels):
        choices: Columns = {"window_s": options.wave_window_s, "band_hz": options.band_hz}
        by_state = {
            state: window_waves(phases, study.rate_hz, array, lags.segments, **choices)
            for state, lags in states.items()
        }
        if any(np.isfinite(windows["directionality"]).any() for windows in by_state.values()):
            found[array.name] = by_state
            if len(array.indices) < _SMALL_ARRAY:
                report.note(f"On an array of under {_SMALL_ARRAY} electrodes, noise often passes as a wave.")
    if not found:
        report.note("No waves: they need four good electrodes with positions (--map), not on one line.")
        return
    report.section(
        "Travelling waves",
        f"A window is a wave where its directionality is over {least:g}. Direction is the way "
        "that the wave travels, from +x toward +y. Speeds are in m/s.",
    )
    summaries, tables = [], []
    for name, by_state in found.items():
        caption = f"Waves on {name}. Direction and speed are shown for the windows that are waves."
        report.figure(f"waves_{name}", figures.waves(by_state, least), caption)
        for state, windows in by_state.items():
            summaries.append({"array": name, "state": state} | (summary := _wave_summary(windows, least)))
            tables.append(
                {"array": name, "state": state} | windows | {"onset": study.start_s + windows["onset"]}
            )
            course = f", toward {summary['direction_deg']:.0f}° at {summary['speed']:.3g} m/s"
            text = f"{summary['waves']} of {summary['windows']} windows{course * bool(summary['waves'])}"
            report.summary[f"Waves on {name}, {state}"] = text
    report.table("phase_waves", _stacked(summaries), "Mean direction and median speeds of the waves.")
    report.table("phase_wave_windows", _stacked(tables), "Each window.", rows=6)
