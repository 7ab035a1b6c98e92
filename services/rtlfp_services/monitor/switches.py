"""A switch's newest decision, as the monitor shows it."""

from typing import NamedTuple

from rtlfp.client.staleness import Decision, NewestDecision

_TIMER_S = 0.05  # between two messages while the source is silent


class Reading(NamedTuple):
    """What a decoder's gate would make of the newest decision."""

    state: str  # "rest", "move", "unknown" or "stale"
    p_move: float | None
    reason: str


class WatchedSwitch:
    """The monitor takes messages in batches, so it does not see them arrive.

    It counts the hops of a batch from the time of the batch before. That way what waited while the monitor
    was held up does not look new.
    """

    def __init__(self, max_age_s: float) -> None:
        self.max_age_s, self._newest = max_age_s, NewestDecision(max_age_s)

    def take(self, decision: Decision, hop_s: float, since: float, now: float) -> None:
        """Take a decision that arrived between `since` and `now`."""
        arrival = max(self._newest.arrival, since) + (_TIMER_S if decision.timer else hop_s)
        self._newest = self._newest.replaced_by(decision, min(now, arrival))

    def age_s(self, now: float) -> float:
        return self._newest.age_s(now)

    def read(self, now: float) -> Reading:
        if decision := self._newest.fresh(now):
            return Reading(decision.state, decision.p_move, decision.reason)
        heard = self._newest.decision
        return Reading(
            "stale", None, self._newest.why_stale(now) if heard else "no message from the service yet"
        )
