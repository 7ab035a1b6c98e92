"""Fit a stretch of the run's recording, in a process of its own."""

import asyncio
import contextlib
import dataclasses
import math
import os
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp_services.supervision.child import CRASHED, Child
from rtlfp_services.supervision.plan import Job, Plan, Role
from rtlfp_services.supervision.priority import step_back
from rtlfp_services.supervision.process import ChildProcess

if TYPE_CHECKING:
    from rtlfp.files.formats.xdf.recorded import RecordedRun

_RECORDED_S = 20.0  # how long the recorder may take to write the stretch's end


@dataclasses.dataclass(frozen=True)
class FitTask:
    """Samples are counted as in the run."""

    recording: str
    start: int
    stop: int
    movements: list[tuple[int, float]]  # the onset of each, and its duration in seconds
    cues: list[str]  # the labels of the task's markers
    excluded: list[str]
    switch: str | None
    false_per_min: float
    output: str


class Fitter:
    """The process, from its parent's side. `outcome` comes at its end, with `error` or `result`."""

    def __init__(self, plan: Plan, task: FitTask) -> None:
        self.outcome: Fields | None = None
        self._cancelled = False
        job = Job("fit", Role(f"{__name__}:main", dataclasses.asdict(task)), plan, None)
        threading.Thread(target=lambda: asyncio.run(self._follow(job)), daemon=True).start()

    def cancel(self) -> None:
        self._cancelled = True

    async def _follow(self, job: Job) -> None:
        said: Fields = {}

        def on_event(event: Fields) -> None:
            said.update(event)
            if self._cancelled:  # it sends a heartbeat twice a second
                process.kill()

        try:
            process = await ChildProcess.start(job)
            ending = f"ended with code {await process.follow(on_event, math.inf, math.inf)}"
        except OSError as error:
            ending = f"could not be started ({error.strerror or error})"
        if not said.keys() & {"error", "result"}:
            said["error"] = f"The fitting process {ending}. Check the free memory, and the service's output."
        self.outcome = said


def main(child: Child) -> None:
    step_back()
    threading.Thread(target=lambda: child.stopping.wait() and os._exit(CRASHED), daemon=True).start()
    try:
        child.send(result=fit(child.plan, msgspec.convert(child.options, FitTask)))
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Check the folder and its free space."
        ) from None


def fit(plan: Plan, task: FitTask) -> Fields:
    """Calibrate as `rtlfp calibrate` does, write the file, and return what the operator is shown."""
    from rtlfp.calibration import rig
    from rtlfp.calibration.sessions import Movements, RecordingPart, merged_spans, no_movements

    whole, start, stop = _await_recording(task)
    recording, rate_hz = RecordingPart(whole, start, stop), whole.info.rate_hz
    onsets = whole.in_file(np.array([onset for onset, _ in task.movements], int)) - start
    spans_s = merged_spans(
        (onset / rate_hz, duration_s)
        for onset, (_, duration_s) in zip(onsets, task.movements, strict=True)
        if onset >= 0
    )
    movements = Movements(spans_s, cues=tuple(task.cues), bad_s=no_movements(recording).bad_s)
    channels = (
        dataclasses.replace(each, bad=each.bad or each.label in task.excluded) for each in whole.info.channels
    )
    recording.info = dataclasses.replace(whole.info, channels=tuple(channels))
    calibration = rig.calibrate([recording], plan.settings(), [movements], task.switch, task.false_per_min)
    span = f"{start / rate_hz:.1f} to {stop / rate_hz:.1f} s"
    calibration.save(task.output, heading=f"Calibrated on {Path(task.recording).name}, {span}")
    figures = calibration.score.figures()
    return {
        "figures": {name: value if math.isfinite(value) else None for name, value in figures.items()},
        "lines": [*calibration.findings, *next(iter(calibration.fits.values())).lines()],
        "warnings": calibration.warnings,
    }


def _await_recording(task: FitTask) -> "tuple[RecordedRun, int, int]":
    """The recording once it holds the stretch, and where that lies in it."""
    from rtlfp.files import open_recording
    from rtlfp.files.formats.xdf.recorded import RecordedRun

    deadline = time.monotonic() + _RECORDED_S
    while True:
        with contextlib.suppress(InputError):
            if isinstance(recording := open_recording(task.recording), RecordedRun):
                first, last = recording.in_file(np.array([task.start, task.stop - 1])).tolist()
                if 0 <= first < last:
                    return recording, first, last + 1
        if time.monotonic() > deadline:
            raise InputError(
                f"{task.recording} lacks the calibration's samples. Check its disk, and try again."
            )
        time.sleep(0.5)
