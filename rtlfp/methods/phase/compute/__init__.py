"""Phase lag between channels, after Patil et al."""

from rtlfp.methods.phase.compute.filters import PhaseFilter, design_causal, design_remez
from rtlfp.methods.phase.compute.lags import LagHistograms, Lags, phase_lags
from rtlfp.methods.phase.compute.ranks import Ranking, rank_channels

__all__ = [
    "LagHistograms",
    "Lags",
    "PhaseFilter",
    "Ranking",
    "design_causal",
    "design_remez",
    "phase_lags",
    "rank_channels",
]
