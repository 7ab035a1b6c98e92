"""Recurrence networks (Subramaniam et al.) in their zero-phase form, as functions on arrays."""

from rtlfp_replay.analyses.recurrence.compute import (
    Courses,
    EventNetworks,
    continuous_networks,
    event_networks,
)
from rtlfp_replay.analyses.recurrence.statistics import Peak

__all__ = ["Courses", "EventNetworks", "Peak", "continuous_networks", "event_networks"]
