"""Phase lags (Patil et al.) and travelling waves in their zero-phase form, as functions on arrays."""

from rtlfp.methods.phase.offline.compute import SegmentLags, band_phase, segment_lags, window_waves

__all__ = ["SegmentLags", "band_phase", "segment_lags", "window_waves"]
