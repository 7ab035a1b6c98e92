"""The `status` topic, as far as the monitor reads it."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from rtlfp import limits
from rtlfp.registry import Panel

Rate = Annotated[float, Meta(ge=limits.MIN_RATE_HZ, le=limits.MAX_RATE_HZ)]


class Service(Struct):
    state: str = "running"
    restarts: int = 0
    problem: str | None = None
    findings: dict[str, Any] = {}  # an analyser's
    topics: tuple[str, ...] = ()  # this and the next are a plug-in's
    panel: Panel | None = None
    calibration: dict[str, Any] | None = None  # this and the next are the control process's
    calibrations: list[str] = []
    path: str | None = None  # this and the rest are the recorder's
    bytes: int | None = None
    free_bytes: int | None = None


class Latency(Struct):
    compute_ms: float
    compute_p99_ms: float
    backlog_s: float


class Standing(Struct):
    """What the operator's commands have left in force."""

    held: bool = False
    excluded: list[str] = []
    caution: float | None = None
    calibration: str | None = None
    recording: str | None = None


class StatusMessage(Struct):
    run: str
    sample: int
    source: str
    topics: list[str]
    labels: Annotated[list[str], Meta(min_length=1, max_length=limits.MAX_CHANNELS)]
    groups: list[str]
    positions_mm: list[tuple[float, float, float] | None]
    health: list[str]
    rate: Rate
    input_rate: Rate
    hop_s: float
    states: dict[str, Any]
    stalled: bool
    source_problem: str
    reconnections: int
    gaps: int
    backward_jumps: int
    counters: dict[str, float]
    skipped: dict[str, int]
    latency: Latency
    services: dict[str, Service]
    describe: dict[str, dict[str, Any]]
    notes: list[str]
    control: Standing | None = None

    def __post_init__(self) -> None:
        if not len(self.labels) == len(self.groups) == len(self.positions_mm) == len(self.health):
            raise ValueError("its lists of channels differ in length")

    def problems(self) -> list[str]:
        """What needs somebody's attention."""
        found = [f"source: {self.source_problem or 'it is silent'}"] if self.stalled else []
        for name, service in self.services.items():
            if service.problem:
                found.append(f"{name}: {service.problem}")
            elif service.state == "down":
                found.append(f"{name}: it is down")
        return found
