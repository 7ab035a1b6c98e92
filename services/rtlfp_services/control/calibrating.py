"""A calibration within the run: cue and record it, have it fitted, and keep the result for the operator."""

import contextlib
import fnmatch
import math
import random
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from rtlfp.errors import InputError, listing
from rtlfp.model.message import Fields
from rtlfp_services.control.fitting import FitTask, Fitter
from rtlfp_services.control.folder import SessionFolder
from rtlfp_services.control.link import LoopLink
from rtlfp_services.control.requests import CalibrationProtocol
from rtlfp_services.supervision.plan import Plan

CUE = "cue.move"
IDLE: Fields = {
    "phase": "idle",
    "progress": 0.0,
    "trial": 0,
    "trials": 0,
    "cue": None,
    "markers": None,
    "file": None,
    "figures": {},
    "lines": [],
    "warnings": [],
    "reason": None,
}

MARKER_WAIT_S = 120.0  # for the task's next movement
_STALL_S = 3.0
_PATIENCE_S = 5.0  # for the loop to take one of our commands
_JITTER = 0.25  # of a pause, so that the subject cannot prepare for the cue
_LAST_REST_S = 1.0
_REBOUND_S = 0.5  # after a movement, until beta is back
_INSTANT_S = 0.05  # a marker that is shorter tells only the onset


class LiveCalibration:
    """`step` is called often, and never waits for more than the loop's answer."""

    def __init__(
        self, plan: Plan, link: LoopLink, folder: SessionFolder, protocol: CalibrationProtocol, until: float
    ) -> None:
        self._plan, self._link, self.protocol = plan, link, protocol
        self.output = folder.new("calibration-{time}", ".toml")
        self.start: int = link.command({"command": "note", "text": "A calibration begins."}, until)["sample"]
        self._records = not link.standing["recording"]  # the recording is ours to start and to stop
        if self._records:
            path = folder.new("calibration-{time}", ".xdf")
            self.start = link.command({"command": "record", "path": str(path)}, until, lasting=False)[
                "sample"
            ]
            folder.reserve(path)
        folder.reserve(self.output)
        self.state = IDLE | {"phase": "rest", "trials": protocol.trials, "markers": protocol.markers or None}
        self._first = self.start + link.hop  # of the samples to fit; a change of file is made by then
        self._warm_up_s = plan.settings().switch_named(protocol.switch).warm_up_s
        self._movements: list[tuple[int, float]] = []
        self._cues: set[str] = set()
        self._others: Counter[str] = Counter()  # the markers that are no movements
        self._flowed = time.monotonic()
        self._steps = self._run()

    @property
    def collecting(self) -> bool:
        return self.state["phase"] in ("rest", "movements")

    @property
    def busy(self) -> bool:
        return self.collecting or self.state["phase"] == "fitting"

    def step(self) -> None:
        try:
            next(self._steps, None)
        except InputError as error:
            self.state |= {"phase": "failed", "cue": None, "reason": str(error)}
            self._stop_recording()

    def cancel(self) -> None:
        self._steps.close()
        self._stop_recording()
        if self.state["phase"] == "ready":
            with contextlib.suppress(OSError):
                self.output.unlink()

    def _run(self) -> Generator[None, None, None]:
        protocol, began = self.protocol, time.monotonic()
        self.state["cue"] = "rest"
        while (rested_s := time.monotonic() - began) < protocol.rest_s:
            self.state["progress"] = round(rested_s / protocol.rest_s, 2)
            self._watch()
            yield
        self.state |= {"phase": "movements", "progress": 0.0}
        yield from self._follow_task() if protocol.markers else self._cue()
        stop = self._command(command="note", text="The calibration's recording ends.")["sample"]
        recorder = self._link.status["services"].get("recorder", {})
        self._stop_recording()
        if not recorder.get("path"):
            raise InputError(f"Nothing was recorded. {recorder.get('problem') or 'Check the recorder.'}")
        self.state |= {"phase": "fitting", "progress": 0.0, "cue": None}
        task = FitTask(
            recorder["path"],
            self._first,
            stop,
            sorted(self._movements),
            sorted(self._cues),
            self._link.standing["excluded"],
            protocol.switch,
            protocol.false_per_min,
            str(self.output),
        )
        fitter = Fitter(self._plan, task)
        try:
            while not (outcome := fitter.outcome):
                yield
        finally:
            fitter.cancel()
        if "error" in outcome:
            raise InputError(f"{outcome['error']} The data are in {Path(task.recording).name}.")
        self.state |= {"phase": "ready", "progress": 1.0, "file": self.output.name} | outcome["result"]

    def _cue(self) -> Iterator[None]:
        protocol = self.protocol
        for _ in range(protocol.trials):
            yield from self._wait(protocol.pause_s * random.uniform(1 - _JITTER, 1 + _JITTER))
            mark = self._command(command="mark", label=CUE, duration_s=protocol.move_s)
            self._add_movement(mark["sample"], protocol.move_s)
            self.state["cue"] = "move"
            yield from self._wait(protocol.move_s)
            self.state["cue"] = "rest"
        yield from self._wait(_LAST_REST_S)

    def _follow_task(self) -> Iterator[None]:
        self.state["cue"] = None
        while (count := len(self._movements)) < self.protocol.trials:
            yield from self._wait(MARKER_WAIT_S, lambda: len(self._movements) > count)
            if len(self._movements) == count:
                others = listing(f"{label} ({times})" for label, times in self._others.most_common())
                raise InputError(
                    f"No marker like {self.protocol.markers!r} came for {MARKER_WAIT_S:g} s; others: "
                    f"{others}. Start the task and name its markers, or calibrate without markers."
                )
        yield from self._wait(self._movements[-1][1] + _LAST_REST_S)

    def _wait(self, span_s: float, done: Callable[[], bool] = lambda: False) -> Iterator[None]:
        deadline = time.monotonic() + span_s
        while time.monotonic() < deadline and not done():
            self._watch()
            yield

    def _watch(self) -> None:
        """Take in the task's markers, and give up on a source that is silent."""
        while self._link.markers:
            marker = self._link.markers.popleft()
            if self.protocol.markers and _is_like(marker["label"], self.protocol.markers):
                self._take_marker(marker)
            elif marker["sample"] >= self.start:
                self._others[marker["label"][:40]] += 1
        if not self._link.status["stalled"]:
            self._flowed = time.monotonic()
        elif time.monotonic() - self._flowed > _STALL_S:
            raise InputError(f"The source was silent for {_STALL_S:g} s. Bring it back, and calibrate again.")

    def _take_marker(self, marker: Fields) -> None:
        """The fit warms up on its first seconds, so it begins after a movement that would fall into them."""
        onset, marked_s, rate_hz = (
            marker["sample"],
            marker["duration_s"] or 0.0,
            self._link.status["input_rate"],
        )
        duration_s = marked_s if _INSTANT_S <= marked_s < math.inf else self.protocol.move_s
        if onset < self.start + self._warm_up_s * rate_hz:
            self._first = max(self._first, onset + round((duration_s + _REBOUND_S) * rate_hz))
        else:
            self._cues.add(marker["label"])
            self._add_movement(onset, duration_s)

    def _add_movement(self, sample: int, duration_s: float) -> None:
        self._movements.append((sample, duration_s))
        trial = min(len(self._movements), self.protocol.trials)
        self.state["trial"] = trial
        if self.state["phase"] == "movements":
            self.state["progress"] = round(trial / self.protocol.trials, 3)

    def _stop_recording(self) -> None:
        if self._records:
            self._records = False
            with contextlib.suppress(InputError):  # then it shows in the status, and `stop` ends it
                self._command(command="stop")

    def _command(self, **fields: object) -> Fields:
        return self._link.command(fields, time.monotonic() + _PATIENCE_S)


def _is_like(label: str, spec: str) -> bool:
    """As `rtlfp calibrate --move` takes labels: case and spaces do not count, and rest is no movement."""
    key, *patterns = ("".join(text.casefold().split()) for text in (label, spec, *spec.split(",")))
    if key == "rest" or key.startswith("bad"):
        return False
    return any(key == pattern or fnmatch.fnmatchcase(key, pattern) for pattern in patterns)
