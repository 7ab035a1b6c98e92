"""The store in Prometheus's text format."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from rtlfp.model.signal import STATE_NAMES, Fault
from rtlfp_services.monitor.store import Run, Store

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_HEALTH = ["ok" if fault is Fault.NONE else fault.name.lower() for fault in Fault]
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})


def _metric(name: str, meaning: str, values: float | Mapping, *labels: str) -> str:
    """One family. `values` is a number, or a mapping whose keys hold a value for each of `labels`."""
    kind = "counter" if name.endswith("_total") else "gauge"
    lines = [f"# HELP rtlfp_{name} {meaning}", f"# TYPE rtlfp_{name} {kind}"]
    for key, value in values.items() if isinstance(values, Mapping) else [((), values)]:
        pairs = zip(labels, key if isinstance(key, tuple) else [key], strict=True)
        tags = ",".join(f'{label}="{text.translate(_ESCAPES)}"' for label, text in pairs)
        number = math.nan if value is None else float(value)
        text = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}.get(repr(number), repr(number))
        lines.append(f"rtlfp_{name}{{{tags}}} {text}" if tags else f"rtlfp_{name} {text}")
    return "\n".join(lines) + "\n"


def _of_switches(store: Store, now: float) -> Iterator[str]:
    readings = {topic: switch.read(now) for topic, switch in store.switches.items()}
    states = {
        (topic, state): reading.state == state
        for topic, reading in readings.items()
        for state in (*STATE_NAMES, "stale")
    }
    ages_s = {topic: switch.age_s(now) for topic, switch in store.switches.items()}
    yield _metric("healthy", "1 if the health route finds no problem.", not store.problems(now))
    yield _metric("state", "1 for the state that a switch is in.", states, "switch", "state")
    yield _metric(
        "p_move", "The probability of movement.", {t: r.p_move for t, r in readings.items()}, "switch"
    )
    yield _metric("state_age_seconds", "The newest decision's age, with the backlog.", ages_s, "switch")


def _of_loop(run: Run) -> Iterator[str]:
    status, latency = run.status, run.status.latency
    entered = {state: run.entered[state] for state in STATE_NAMES}
    channels = dict.fromkeys(_HEALTH, 0) | Counter(status.health)
    yield _metric("run_info", "The run and its source.", {(status.run, status.source): 1}, "run", "source")
    yield _metric("samples_total", "Input samples taken.", status.sample + 1)
    yield _metric("state_changes_total", "Changes of the main switch into each state.", entered, "state")
    yield _metric("compute_median_seconds", "The usual time to decide.", latency.compute_ms / 1000)
    yield _metric("compute_p99_seconds", "Its 99th percentile.", latency.compute_p99_ms / 1000)
    yield _metric("backlog_seconds", "The largest backlog of the last second.", latency.backlog_s)
    yield _metric("source_stalled", "1 while the source is silent or lost.", status.stalled)
    yield _metric("gaps_total", "Gaps in the input.", status.gaps)
    yield _metric("backward_jumps_total", "Times that the source's clock went back.", status.backward_jumps)
    yield _metric("reconnections_total", "Times that the source was opened again.", status.reconnections)
    yield _metric("source_events_total", "The source's own counters.", status.counters, "event")
    yield _metric("channels", "Channels by their health.", channels, "health")


def _of_services(run: Run) -> Iterator[str]:
    services = {name: entry for name, entry in run.status.services.items() if entry.state != "left out"}
    running = {name: entry.state == "running" for name, entry in services.items()}
    troubled = {name: bool(entry.problem) for name, entry in services.items()}
    restarts = {name: entry.restarts for name, entry in services.items()}
    yield _metric("service_up", "1 while a process runs.", running, "service")
    yield _metric("service_problem", "1 while a process reports a problem.", troubled, "service")
    yield _metric("service_restarts_total", "Times that a process was started again.", restarts, "service")
    yield _metric(
        "skipped_windows_total", "Windows that an analyser skipped.", run.status.skipped, "analyser"
    )
    if recorder := services.get("recorder"):
        yield _metric("recording_bytes", "The size of the recording.", recorder.bytes or 0)
        if recorder.free_bytes is not None:
            yield _metric(
                "disk_free_bytes", "Free space where the recording is written.", recorder.free_bytes
            )


def metrics(store: Store, now: float) -> str:
    """What comes from `status` is left out once that is old, so that a dead service does not look well."""
    families = list(_of_switches(store, now))
    if store.run and store.has_fresh_status(now):
        families += [*_of_loop(store.run), *_of_services(store.run)]
    return "".join(families)
