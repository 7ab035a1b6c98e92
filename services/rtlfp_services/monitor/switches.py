"""A switch's newest decision, and how old it is."""

import math
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

_TIMER_S = 0.05  # between two messages while the source is silent


class Decision(Struct):
    """A message of a `state` topic."""

    run: str
    sample: int
    state: Literal["rest", "move", "unknown"]
    backlog_s: Annotated[float, Meta(ge=0)]
    p_move: float | None = None
    reason: str = ""
    timer: bool = False


class Reading(NamedTuple):
    """What a decoder's gate would make of the newest decision."""

    state: str  # "rest", "move", "unknown" or "stale"
    p_move: float | None
    reason: str


class Switch:
    """Ages decisions as `rtlfp.Gate` does: the time since one arrived, plus the service's backlog.

    The monitor takes messages in batches, so it does not see them arrive. It counts the hops of a batch
    from the time of the batch before. That way what waited while the monitor was held up does not look new.
    """

    def __init__(self, max_age_s: float) -> None:
        self.max_age_s = max_age_s
        self.decision: Decision | None = None
        self._arrival = -math.inf

    def take(self, decision: Decision, hop_s: float, since: float, now: float) -> None:
        """Take a decision that arrived between `since` and `now`."""
        self.decision = decision
        self._arrival = min(now, max(self._arrival, since) + (_TIMER_S if decision.timer else hop_s))

    def age_s(self, now: float) -> float:
        return now - self._arrival + self.decision.backlog_s if self.decision else math.inf

    def read(self, now: float) -> Reading:
        if not (decision := self.decision):
            return Reading("stale", None, "no message from the service yet")
        if (age_s := self.age_s(now)) <= self.max_age_s:
            return Reading(decision.state, decision.p_move, decision.reason)
        if decision.backlog_s > age_s / 2:
            return Reading("stale", None, f"the service is {_duration(decision.backlog_s)} behind")
        last_words = f" ({decision.reason})" if decision.reason else ""
        return Reading("stale", None, f"no decision for {_duration(age_s)}{last_words}")


def _duration(time_s: float) -> str:
    return (
        f"{time_s:.1f} s" if time_s < 3 else f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.0f} min"
    )
