"""Beta attenuation in its published form (Tobaa et al.), as functions on arrays."""

from rtlfp.methods.attenuation.offline.groups import Comparison, compare_groups, compare_ranks
from rtlfp.methods.attenuation.offline.somatotopy import Borders, find_borders
from rtlfp.methods.attenuation.offline.timing import Attenuation, Timing, beta_attenuation

__all__ = [
    "Attenuation",
    "Borders",
    "Comparison",
    "Timing",
    "beta_attenuation",
    "compare_groups",
    "compare_ranks",
    "find_borders",
]
