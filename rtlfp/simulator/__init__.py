"""A simulated Utah array with known ground truth."""

from rtlfp.simulator.recording import Simulation, simulate
from rtlfp.simulator.truth import Truth

__all__ = ["Simulation", "Truth", "simulate"]
