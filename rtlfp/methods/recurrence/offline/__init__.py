"""Recurrence networks (Subramaniam et al.) in their zero-phase form, as functions on arrays."""

from rtlfp.methods.recurrence.offline.compute import (
    Courses,
    EventNetworks,
    continuous_networks,
    event_networks,
)
from rtlfp.methods.recurrence.offline.statistics import PeakChange

__all__ = ["Courses", "EventNetworks", "PeakChange", "continuous_networks", "event_networks"]
