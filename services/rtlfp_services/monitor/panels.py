"""What each panel of the page is sent: a function of the run, and of what the viewer chose.

A panel with nothing to show gets None. Times are relative to the newest decision.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from rtlfp.model.message import Fields
from rtlfp_services.monitor.series import mean_known
from rtlfp_services.monitor.store import MEASURES, SPAN_S, Run

_SMOOTHED_S = 0.3  # of amplitude on the map
_SIGNAL_S = 1.0  # of the chosen electrode
_MOST_CELLS = 256  # along one side of a matrix; a larger one is thinned
_GRACE_S = 1.0  # by which a topic may be overdue before it is stale

Count = Annotated[int, Meta(ge=0)]


class Choice(Struct, frozen=True):
    """A browser's request for a frame."""

    panels: frozenset[str] = frozenset()
    electrode: str | None = None
    layer: Literal["amplitude", "bam", "lead", "clustering", "transitivity", "path_length"] = "amplitude"
    band: Count = 0
    first_trace: Count = 0
    trace_columns: Annotated[int, Meta(ge=1, le=4096)] = 400


def columns(run: Run, analyser: str) -> dict[str, int]:
    """Which of an analyser's columns belongs to each electrode. A bipolar pair belongs to its first."""
    electrodes, found = set(run.status.labels), {}
    for column, label in enumerate(run.status.describe.get(analyser, {}).get("labels", ())):
        firsts = (
            label[:at] for at, char in enumerate(label) if char == "-" and label[at + 1 :] in electrodes
        )
        found[label if label in electrodes else next(filter(electrodes.__contains__, firsts), "")] = column
    return found


def _column(run: Run, analyser: str, choice: Choice) -> int | None:
    return None if choice.electrode is None else columns(run, analyser).get(choice.electrode)


def staleness(run: Run, topic: str, now: float) -> Fields:
    """`stale_s` is set if the topic is overdue. Attenuation has no pace: it comes with the trials."""
    described = run.status.describe.get(topic, {})
    pace_s = math.inf if topic == "attenuation" else 1.5 * described.get("step_s", run.status.hop_s)
    age_s = run.age_s(topic, now)
    return {"stale_s": age_s if age_s > pace_s + _GRACE_S else None}


def _recent(run: Run, topic: str) -> tuple[np.ndarray, np.ndarray]:
    times_s, values = run.series[topic].since(run.now_s - SPAN_S)
    return times_s - run.now_s, values


def timeline(run: Run, choice: Choice, now: float) -> Fields:
    times_s, p_move = _recent(run, "state")
    while len(run.stretches) > 1 and run.stretches[1][0] < run.now_s - SPAN_S:
        run.stretches.popleft()
    markers = [(time_s - run.now_s, label) for time_s, label in run.markers if time_s > run.now_s - SPAN_S]
    fields = {"span_s": SPAN_S, "times_s": times_s, "p_move": p_move, "markers": markers}
    fields["stretches"] = [(time_s - run.now_s, state) for time_s, state in run.stretches]
    if "envelope" in run.series:
        times_s, amplitude = _recent(run, "envelope")
        column = _column(run, "envelope", choice)
        chosen = None if column is None else amplitude[:, column]
        fields["amplitude"] = {"times_s": times_s, "mean": amplitude[:, -1], "chosen": chosen}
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


def _layer(run: Run, choice: Choice) -> tuple[str, np.ndarray | None]:
    """The topic behind the chosen layer, and its values by column."""
    if choice.layer == "amplitude":
        if "envelope" not in run.series:
            return "envelope", None
        newest_s = run.seconds(run.newest["envelope"]["sample"])
        return "envelope", mean_known(run.series["envelope"].since(newest_s - _SMOOTHED_S)[1], axis=0)
    others = {"bam": ("attenuation", "map"), "lead": ("phase", "lead")}
    topic, field = others.get(choice.layer, ("recurrence", choice.layer))
    if topic not in run.newest:
        return topic, None
    values = np.atleast_2d(run.newest[topic][field])
    return topic, values[min(choice.band, len(values) - 1)]


def _arrows(run: Run, choice: Choice, now: float) -> dict[str, Fields]:
    """By array: the way that attenuation spreads on its own layer, and the wave on every other."""
    if choice.layer == "bam":
        topic, analyser, names = "attenuation", "attenuation", ("orientation", "speed", "orientation_r2")
    else:
        topic, analyser = "wave", "phase"
        names = ("array_direction", "array_speed", "array_directionality")
    if topic not in run.newest or (topic == "wave" and staleness(run, "phase", now)["stale_s"]):
        return {}
    arrays = run.status.describe.get(analyser, {}).get("arrays", ())
    return {
        array: {"direction_rad": direction, "speed_m_s": speed, "quality": quality}
        for array, direction, speed, quality in zip(
            arrays, *(run.newest[topic][name].tolist() for name in names), strict=False
        )
        if math.isfinite(direction)
    }


def array(run: Run, choice: Choice, now: float) -> Fields:
    topic, values = _layer(run, choice)
    fields: Fields = {
        "layer": choice.layer,
        "topic": topic,
        "values": None,
        "arrows": _arrows(run, choice, now),
    }
    if values is None:
        return fields
    places = columns(run, topic)
    fields["values"] = np.append(values, np.nan)[[places.get(label, -1) for label in run.status.labels]]
    return fields | {"trials": run.newest[topic].get("trials")} | staleness(run, topic, now)


def signal(run: Run, choice: Choice, now: float) -> Fields | None:
    if not run.traces or choice.electrode not in run.status.labels:
        return None
    count = max(2, round(_SIGNAL_S * run.status.rate))
    samples = run.traces.window()[-count:, run.status.labels.index(choice.electrode)]
    fields = {"samples": samples - mean_known(samples), "span_s": len(samples) / run.status.rate}
    return fields | staleness(run, "signal", now)


def spectrum(run: Run, choice: Choice, now: float) -> Fields | None:
    if not (message := run.newest.get("spectrum")):
        return None
    column, power = _column(run, "spectrum", choice), message["power"]
    power_db = 10 * np.log10(np.where(power > 0, power, np.nan))
    return {
        "frequencies_hz": message["frequencies_hz"],
        "mean_db": mean_known(power_db),
        "chosen_db": None if column is None else power_db[:, column],
        "peak_hz": message["beta_hz"] if column is None else float(message["peak_hz"][column]),
    } | staleness(run, "spectrum", now)


def recurrence(run: Run, choice: Choice, now: float) -> Fields | None:
    if "recurrence" not in run.series:
        return None
    column, (times_s, values) = _column(run, "recurrence", choice), _recent(run, "recurrence")
    by_measure = values[..., -1 if column is None else column].transpose(1, 2, 0)  # each as (band, time)
    fields = {"span_s": SPAN_S, "times_s": times_s, "chosen": column is not None}
    return fields | dict(zip(MEASURES, by_measure, strict=True)) | staleness(run, "recurrence", now)


def _matrix(values: np.ndarray, rows: Sequence[str], columns: Sequence[str]) -> Fields:
    down, across = (-(-size // _MOST_CELLS) for size in values.shape)
    return {"values": values[::down, ::across], "rows": rows[::down], "columns": columns[::across]}


def lags(run: Run, choice: Choice, now: float) -> Fields | None:
    if "phase" not in run.newest or "phase" not in run.status.describe:
        return None
    labels = run.status.describe["phase"]["labels"]
    return _matrix(run.newest["phase"]["lag"], labels, labels) | staleness(run, "phase", now)


def links(run: Run, choice: Choice, now: float) -> Fields | None:
    if "links" not in run.newest or "links" not in run.status.describe:
        return None
    described, mode = run.status.describe["links"], run.newest["links"]["mode"]
    rows, across = described["labels"], described["column_labels"]
    counts = [int((mode == number).sum()) // (2 if rows == across else 1) for number in (1, 2)]
    return _matrix(mode, rows, across) | {"counts": counts} | staleness(run, "links", now)


PANELS: dict[str, Callable[[Run, Choice, float], Fields | None]] = {
    panel.__name__: panel for panel in (timeline, traces, array, signal, spectrum, recurrence, lags, links)
}
