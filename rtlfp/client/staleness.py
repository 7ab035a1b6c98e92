"""When a decision is stale. The gate, the bridges and the monitor all go by this, and it reads no clock."""

import math
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

STALE = "the newest decision is stale"
NO_MESSAGE = "no message yet"


class Decision(Struct):
    """A message of a `state` topic."""

    state: Literal["rest", "move", "unknown"]
    backlog_s: Annotated[float, Meta(ge=0, lt=1e300)]
    p_move: float | None = None
    reason: str = ""
    run: str = ""
    sample: int = -1
    time: float | None = None
    timer: bool = False


class NewestDecision(NamedTuple):
    """A decision's age is the time since it arrived, plus the backlog that the service had."""

    max_age_s: float
    decision: Decision | None = None
    arrival: float = -math.inf

    def replaced_by(self, decision: Decision, arrival: float) -> "NewestDecision":
        return NewestDecision(self.max_age_s, decision, arrival)

    def age_s(self, now: float) -> float:
        return now - self.arrival + self.decision.backlog_s if self.decision else math.inf

    def fresh(self, now: float) -> Decision | None:
        """The decision, unless it is stale."""
        return self.decision if self.age_s(now) <= self.max_age_s else None

    def why_stale(self, now: float) -> str:
        if not (decision := self.decision):
            return NO_MESSAGE
        if decision.backlog_s > (age_s := self.age_s(now)) / 2:
            return f"the service is {_duration(decision.backlog_s)} behind"
        return f"no decision for {_duration(age_s)}" + (f" ({decision.reason})" if decision.reason else "")


def _duration(time_s: float) -> str:
    return (
        f"{time_s:.1f} s" if time_s < 3 else f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.0f} min"
    )
