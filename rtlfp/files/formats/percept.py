"""The time-domain recordings in a session report of Medtronic's Percept, in microvolts."""

import json
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import choose
from rtlfp.files.formats.runs import FlatRecording
from rtlfp.files.formats.spool import Spool
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp.text import read_legacy_text

_SECTIONS = ("BrainSenseTimeDomain", "IndefiniteStreaming")
_TICK_WRAP_MS = 2**16 * 50
_MAX_REPORT_BYTES = 8 * limits.MAX_TEXT_BYTES

Trace = dict[str, Any]


def open_percept(path: Path, *, stream: str | None) -> FlatRecording:
    spool = Spool(partial(_convert, path.absolute(), stream))
    info, length, runs = spool.result
    recording = FlatRecording(info, spool, float, length)
    recording.set_runs(runs)
    return recording


def _recordings(path: Path) -> dict[str, list[Trace]]:
    """The channels that began together, under the time at which they did."""
    try:
        report = json.loads(read_legacy_text(path, _MAX_REPORT_BYTES)[0])
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is no whole Medtronic Percept report ({error}). Export it again.") from None
    found: dict[str, list[Trace]] = defaultdict(list)
    for section in _SECTIONS if isinstance(report, dict) else ():
        traces = report.get(section) or []
        for trace in traces if isinstance(traces, list) else [traces]:  # MATLAB unwraps a list of one
            if trace.get("TimeDomainData"):
                name = began = f"{section}/{trace.get('FirstPacketDateTime', '')}"
                while any(other["Channel"] == trace["Channel"] for other in found[name]):
                    name = f"{began}#{len(found) + 1}"
                found[name].append(trace)
    if not found:
        raise InputError(
            f"{path} has no {' or '.join(_SECTIONS)} samples. rtlfp reads JSON only as a Medtronic Percept "
            "report with such a recording; for a side file, name the signal beside it."
        )
    return found


def _convert(
    path: Path, stream: str | None, out: IO[bytes]
) -> tuple[StreamInfo, int, list[tuple[int, float]]]:
    name, traces = choose(path, _recordings(path), stream)
    labels, rate_hz = [str(trace["Channel"]) for trace in traces], float(traces[0]["SampleRateInHz"])
    sizes = {len(trace["TimeDomainData"]) for trace in traces}
    channels, notes = describe(labels, ["µV"] * len(labels), ["dbs"] * len(labels))
    packets = {(trace.get("TicksInMses"), trace["SampleRateInHz"]) for trace in traces}
    runs, exact = _runs(traces[0], min(sizes))
    if len(packets) > 1 and any(_runs(trace, min(sizes))[0] != runs for trace in traces):
        raise InputError(f"The channels of {name} in {path} lost different packets. Choose another --stream.")
    if len(sizes) > 1:
        notes += (
            f"The channels differ in length, so the last {max(sizes) - min(sizes)} samples are left out.",
        )
    if len(runs) > 1 and not exact:
        notes += (
            "Packets were lost, and their sizes do not add up, so the places of the gaps are estimates.",
        )
    out.write(np.array([trace["TimeDomainData"][: min(sizes)] for trace in traces], float).T.tobytes())
    return StreamInfo(f"{path.name}/{name}", rate_hz, channels, notes=notes), min(sizes), runs


def _integers(value: Any) -> np.ndarray:
    cells = value if isinstance(value, list) else str(value or "").strip("[]").split(",")
    return np.array([int(cell) for cell in cells if str(cell).strip()], int)


def _runs(trace: Trace, length: int) -> tuple[list[tuple[int, float]], bool]:
    """Packets that leave together share a tick. A step over the usual one shows that some were lost."""
    ticks, sizes = _integers(trace.get("TicksInMses")), _integers(trace.get("GlobalPacketSizes"))
    steps, rate_hz = np.diff(ticks) % _TICK_WRAP_MS, float(trace["SampleRateInHz"])
    exact = len(sizes) == len(ticks) and sizes.sum() == len(trace["TimeDomainData"])
    runs, lost_s = [(0, 0.0)], 0.0
    if steps.any():
        usual = np.quantile(steps[steps > 0], 0.5, method="lower")
        ends = np.cumsum(sizes) if exact else np.arange(1, len(ticks) + 1) * length // len(ticks)
        for packet in np.flatnonzero(steps > 1.5 * usual).tolist():
            lost_s += float(steps[packet] - usual) / 1000
            if runs[-1][0] < (sample := int(ends[packet])) < length:
                runs.append((sample, sample / rate_hz + lost_s))
    return runs, bool(exact)
