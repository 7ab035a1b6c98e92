"""Cross-correlation links between channels, after Asher et al."""

from rtlfp.methods.links.compute.correlation import Peaks, correlation_peaks
from rtlfp.methods.links.compute.runs import FIRST, MIXED, SECOND, RunTracker, link_modes

__all__ = ["FIRST", "MIXED", "SECOND", "Peaks", "RunTracker", "correlation_peaks", "link_modes"]
