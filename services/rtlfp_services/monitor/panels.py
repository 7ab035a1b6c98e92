"""What each panel of the page is sent: a function of the run, and of what the viewer chose.

A panel with nothing to show gets None. Times are relative to the end of the span that is shown.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from rtlfp import registry
from rtlfp.model.message import Fields
from rtlfp.registry import LOOP_TOPICS, Layer, Quantity
from rtlfp.registry.declarations import CHANNEL_AXES
from rtlfp_services.monitor.series import HISTORY_S, mean_known, slot_starts
from rtlfp_services.monitor.store import AMPLITUDE, EVIDENCE, Run

_SMOOTHED_S = 0.3  # of amplitude on the map
_SIGNAL_S = 1.0  # of the chosen electrode
_GRACE_S = 1.0  # by which a topic may be overdue before it is stale
_MAX_POINTS = 1000  # of a line over time
_MAX_LABELS = 300  # markers or commands on the timeline

_AMPLITUDE_LAYER = Layer("amplitude", AMPLITUDE, zero="from")

Count = Annotated[int, Meta(ge=0)]


class Choice(Struct, frozen=True):
    """A browser's request for a frame."""

    panels: frozenset[str] = frozenset()
    electrode: str | None = None
    layer: str = "amplitude"
    series: str = ""  # the method whose quantities are drawn over time. Default: the first
    band: Count = 0
    first_trace: Count = 0
    trace_columns: Annotated[int, Meta(ge=1, le=4096)] = 400
    span_s: Annotated[float, Meta(ge=1, le=HISTORY_S)] = 30.0  # of the plots over time
    paused: bool = False
    end_s: float | None = None  # of that span, while paused. Default: the moment of the pause
    control_token: str = ""

    def __post_init__(self) -> None:
        built_in = (layer.name for method in registry.built_in().values() for layer in method.panel.layers)
        if "." not in self.layer and self.layer not in (_AMPLITUDE_LAYER.name, *built_in):
            raise ValueError("there is no such layer")  # those of plug-ins have a dot, and come and go


def columns(run: Run, analyser: str) -> dict[str, int]:
    """Which of an analyser's columns belongs to each electrode. A bipolar pair belongs to its first."""
    electrodes, found = set(run.status.labels), {}
    for column, label in enumerate(run.status.describe.get(analyser, {}).get("labels", ())):
        firsts = (
            label[:at] for at, char in enumerate(label) if char == "-" and label[at + 1 :] in electrodes
        )
        found[label if label in electrodes else next(filter(electrodes.__contains__, firsts), "")] = column
    return found


def chosen_column(run: Run, analyser: str, choice: Choice) -> int | None:
    return None if choice.electrode is None else columns(run, analyser).get(choice.electrode)


def staleness(run: Run, topic: str, now: float) -> Fields:
    """`stale_s` is set if the topic is overdue. A method that describes no `step_s` has no pace."""
    step_s = run.status.hop_s if topic in LOOP_TOPICS else math.inf
    pace_s = 1.5 * run.described(topic).get("step_s", step_s)
    age_s = run.age_s(topic, now)
    return {"stale_s": age_s if age_s > pace_s + _GRACE_S else None}


def _span(run: Run, choice: Choice) -> Fields:
    """The stretch of the run that the plots over time show, and the limits of its end."""
    earliest_s = min(max(run.first_s, run.now_s - HISTORY_S) + choice.span_s, run.now_s)
    wanted_s = choice.end_s if choice.paused and choice.end_s is not None else run.now_s
    end_s = min(max(wanted_s, earliest_s), run.now_s)
    return {"span_s": choice.span_s, "end_s": end_s, "ends_s": (earliest_s, run.now_s)}


def _over_time(
    run: Run, choice: Choice, key: str | Quantity, columns: int | list[int] | slice
) -> tuple[np.ndarray, np.ndarray]:
    """A long span is thinned. The log odds keep their peaks, which are what switched."""
    end_s = _span(run, choice)["end_s"]
    times_s, values = run.series[key].between(end_s - choice.span_s, end_s, columns)
    starts = slot_starts(times_s, choice.span_s / _MAX_POINTS)
    thinned = values[starts]
    if key == "evidence" and len(starts):
        thinned[:, EVIDENCE.index("odds")] = np.fmax.reduceat(values[:, EVIDENCE.index("odds")], starts)
    return times_s[starts] - end_s, thinned


def _labels(events: Iterable[tuple[float, str]], start_s: float, end_s: float) -> list[tuple[float, str]]:
    return [(time_s - end_s, text) for time_s, text in events if start_s <= time_s <= end_s][-_MAX_LABELS:]


def timeline(run: Run, choice: Choice, now: float) -> Fields:
    fields = _span(run, choice)
    start_s, end_s = fields["end_s"] - choice.span_s, fields["end_s"]
    fields["times_s"], fields["p_move"] = _over_time(run, choice, "state", 0)
    begun = [(time_s - end_s, state) for time_s, state in run.stretches if time_s <= end_s]
    fields["stretches"] = begun[max(sum(time_s < -choice.span_s for time_s, _ in begun) - 1, 0) :]
    fields["markers"] = _labels(run.markers, start_s, end_s)
    fields["commands"] = _labels(run.commands, start_s, end_s)
    if "evidence" in run.series:
        times_s, values = _over_time(run, choice, "evidence", slice(None))
        fields["evidence"] = {"times_s": times_s} | dict(zip(EVIDENCE, values.T, strict=True))
    if AMPLITUDE in run.series:
        column = chosen_column(run, "envelope", choice)
        times_s, amplitude = _over_time(run, choice, AMPLITUDE, [-1, column or 0])
        chosen = None if column is None else amplitude[:, 0, 1]
        fields["amplitude"] = {"times_s": times_s, "mean": amplitude[:, 0, 0], "chosen": chosen}
    return fields


def traces_a_page(channels: int) -> int:
    return channels if channels <= 12 else 8


def traces(run: Run, choice: Choice, now: float) -> Fields | None:
    """The least and the greatest sample in each column of pixels, around each channel's mean."""
    if not run.traces:
        return None
    channels = len(run.status.labels)
    first = choice.first_trace if choice.first_trace < channels else 0
    rows = np.ascontiguousarray(run.traces.window()[:, first : first + traces_a_page(channels)].T)
    rows = rows - mean_known(rows)[:, None].astype(np.float32)
    edges = np.arange(choice.trace_columns) * rows.shape[1] // choice.trace_columns
    low, high = np.fmin.reduceat(rows, edges, axis=1), np.fmax.reduceat(rows, edges, axis=1)
    fields = {"first": first, "low": low, "high": high, "span_s": rows.shape[1] / run.status.rate}
    return fields | staleness(run, "signal", now)


def _layers(run: Run) -> dict[str, Layer]:
    declared = (layer for panel in run.panels.values() for layer in panel.layers)
    return {layer.name: layer for layer in (_AMPLITUDE_LAYER, *declared)}


def _rows(run: Run, quantity: Quantity) -> list[str]:
    """The names of a quantity's entries beside the channels, such as its bands."""
    described = run.described(quantity.topic)
    axes = [described.get(axis, ()) for axis in quantity.axes if axis not in CHANNEL_AXES]
    return [" ".join(map(str, names)) for names in itertools.product(*axes)]


def menus(run: Run) -> Fields:
    """A viewer's choices, as (value, text). The bands are those of the first layer that has any."""
    layers = _layers(run)
    bands = (rows for layer in layers.values() if any(rows := _rows(run, layer.quantity)))
    return {
        "layers": [(name, layer.quantity.title) for name, layer in layers.items()],
        "series": [(name, panel.title) for name, panel in run.panels.items() if panel.series],
        "bands": next(bands, ["beta"]),
    }


def _arrows(run: Run, layer: Layer, now: float) -> dict[str, Fields]:
    arrow = layer.arrow or next((panel.arrow for panel in run.panels.values() if panel.arrow), None)
    if not arrow or arrow.topic not in run.newest or staleness(run, arrow.topic, now)["stale_s"]:
        return {}
    values = (
        run.newest[arrow.topic][name].tolist() for name in (arrow.direction, arrow.speed, arrow.quality)
    )
    arrays = run.described(arrow.topic).get("arrays", ())
    return {
        array: {"direction_rad": direction, "speed_m_s": speed, "quality": quality, "titles": arrow.titles}
        for array, direction, speed, quality in zip(arrays, *values, strict=False)
        if math.isfinite(direction)
    }


def array(run: Run, choice: Choice, now: float) -> Fields:
    layer = _layers(run).get(choice.layer, _AMPLITUDE_LAYER)
    quantity, topic = layer.quantity, layer.quantity.topic
    fields: Fields = {"layer": layer, "topic": topic, "values": None, "arrows": _arrows(run, layer, now)}
    if not (message := run.newest.get(topic)):
        return fields
    rows = np.atleast_2d(message[quantity.field])
    if quantity == AMPLITUDE:
        time_s = run.seconds(message["sample"])
        rows = mean_known(run.series[quantity].between(time_s - _SMOOTHED_S, time_s)[1], axis=0)
    row, places = min(choice.band, len(rows) - 1), columns(run, run.owner(topic))
    fields["values"] = np.append(rows[row], np.nan)[[places.get(label, -1) for label in run.status.labels]]
    fields |= {"row": "".join(_rows(run, quantity)[row : row + 1]), "trials": message.get("trials")}
    return fields | staleness(run, topic, now)


def signal(run: Run, choice: Choice, now: float) -> Fields | None:
    if not run.traces or choice.electrode not in run.status.labels:
        return None
    count = max(2, round(_SIGNAL_S * run.status.rate))
    samples = run.traces.window()[-count:, run.status.labels.index(choice.electrode)]
    fields = {"samples": samples - mean_known(samples), "span_s": len(samples) / run.status.rate}
    return fields | staleness(run, "signal", now)


def series(run: Run, choice: Choice, now: float) -> Fields:
    """One method's quantities over time: the chosen electrode's, or the mean over channels."""
    offered = [name for name, panel in run.panels.items() if panel.series]
    name = choice.series if choice.series in offered else offered[0]
    column, quantities, charts = chosen_column(run, name, choice), run.panels[name].series, []
    for quantity in filter(run.series.__contains__, quantities):
        at = column if column is not None and "labels" in quantity.axes else -1
        times_s, values = _over_time(run, choice, quantity, at)
        chart = {"quantity": quantity, "rows": _rows(run, quantity), "times_s": times_s}
        newest = run.newest[quantity.topic]
        waited = np.subtract(newest["sample"], newest.get("last_sample", newest["sample"]))
        chart["look_ahead_s"] = np.resize(waited / run.status.input_rate, values.shape[1]).tolist()
        charts.append(chart | {"values": values.T})  # as (row, time)
    fields = {"name": name, "topic": quantities[0].topic, "charts": charts} | _span(run, choice)
    return (
        fields | {"chosen": column is not None} | (staleness(run, quantities[0].topic, now) if charts else {})
    )


PANELS: dict[str, Callable[[Run, Choice, float], Fields | None]] = {
    panel.__name__: panel for panel in (timeline, traces, array, signal, series)
}
