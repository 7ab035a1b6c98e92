"""Recurrence networks: delay-embed a window, link the states that lie close, and measure the graph."""

from rtlfp.methods.recurrence.compute.networks import Networks, recurrence_matrix, rolling_recurrence

__all__ = ["Networks", "recurrence_matrix", "rolling_recurrence"]
