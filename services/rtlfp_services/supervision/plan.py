"""What a run is asked to do. The supervisor hands it to every process."""

from dataclasses import dataclass, field
from typing import Any

from rtlfp.model.commands import Command
from rtlfp.settings import Settings, parse_settings
from rtlfp_services.transport.addresses import Addresses
from rtlfp_services.transport.curve import Access


@dataclass(frozen=True)
class Role:
    """A process beside the loop."""

    target: str  # module:function, which is called with a `Child`
    options: dict[str, Any] = field(default_factory=dict)
    shared: bool = False  # it is a thread in the one process of the built-in analysers


@dataclass(frozen=True)
class Consumer:
    """A reader that the loop keeps frames for, from sample 0 on, until it has taken them.

    Beside the published topics it may read `raw` (the input blocks), `event` (gaps, snapshots, and where an
    analyser started or skipped) and `file` (where a recording ends or begins).
    """

    reads: tuple[str, ...]
    writes: tuple[str, ...] = ()  # the topics that it may hand in to be published
    first: bool = False  # the loop reads no sample before this consumer has attached
    max_bytes: int = 64 * 2**20  # past this the oldest frames are dropped, and the consumer is told


@dataclass(frozen=True)
class Plan:
    source: str
    config: str  # the settings, as TOML
    topics: tuple[str, ...]
    required: tuple[str, ...] = ()  # topics that the user named; leaving one out is an error
    publish: str | None = None
    access: Access = field(default_factory=Access)  # who may connect there
    rate_hz: float | None = None
    stream: str | None = None
    seconds: float | None = None
    speed: float | None = 1.0  # of a file or a simulation; None for no pacing
    lossless: bool = False  # the loop waits for its consumers, nothing is skipped and nothing restarted
    chunk_seed: int | None = None  # deliver a recording in chunks of random sizes
    as_recorded: bool = False  # begin in the state that the source file holds, and apply its commands
    record: str | None = None  # the file that the recorder begins with
    notes: tuple[str, ...] = ()  # for the user, from the making of the plan
    consumers: dict[str, Consumer] = field(default_factory=dict)
    roles: dict[str, Role] = field(default_factory=dict)  # one that is a consumer restarts with the loop

    def settings(self) -> Settings:
        return parse_settings(self.config)


@dataclass(frozen=True)
class Job:
    """What one process is started with."""

    name: str
    role: Role
    plan: Plan
    addresses: Addresses | None  # None for a process that starts before the loop is ready
    starts: int = 0  # how many processes have had this name before
    device: dict[str, Any] | None = None  # that an earlier loop read, and a new one must keep to
    commands: tuple[Command, ...] = ()  # that an earlier loop applied, and that still stand
