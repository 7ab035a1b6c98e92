"""The state model: a two-state hidden Markov filter, with hysteresis and dwell times."""

import math
from typing import NamedTuple

import numpy as np

from rtlfp.jit import kernel

MAX_EVIDENCE_PER_S = 500.0  # log odds, so that no single step decides

MIN_CONTRAST = 0.8  # depth over standard deviation; under it the filter would be too slow to use

STATE = np.dtype(
    [
        ("odds", "f8"),  # their logarithm, for `move` at the decision boundary
        ("even_odds", "f8"),  # and at half of the depth, which favours neither state
        ("moving", "?"),
        ("dwell_s", "f8"),
    ],
    align=True,
)


class StateModel(NamedTuple):
    step_s: float
    samples_per_s: float  # effective samples: how many independent ones a second of log power counts as
    switches_per_s: float
    enter: float  # log odds
    leave: float
    min_move_s: float
    min_rest_s: float


@kernel
def restart(state: np.void) -> None:
    state["odds"], state["even_odds"], state["moving"], state["dwell_s"] = -5.0, -5.0, False, np.inf


@kernel
def _filter(odds: float, evidence_per_s: float, model: StateModel) -> float:
    """Let the state change with its prior chance, and then add the evidence."""
    ratio, chance = math.exp(odds), model.switches_per_s * model.step_s
    prior = math.log((ratio * (1 - chance) + chance) / (1 - chance + ratio * chance))
    return prior + model.step_s * min(max(evidence_per_s, -MAX_EVIDENCE_PER_S), MAX_EVIDENCE_PER_S)


@kernel
def update(
    state: np.void, model: StateModel, fall: float, boundary: float, depth: float, variance: float
) -> None:
    """Take a step's fall of log power: Gaussian around 0 at rest, and around `depth` in movement."""
    slope = model.samples_per_s * max(depth, MIN_CONTRAST * math.sqrt(variance)) / variance
    state["odds"] = _filter(state["odds"], slope * (fall - boundary), model)
    state["even_odds"] = _filter(state["even_odds"], slope * (fall - depth / 2), model)
    state["dwell_s"] += model.step_s
    dwell_s = state["dwell_s"] + model.step_s / 2
    if state["moving"]:
        changes = state["odds"] < model.leave and dwell_s >= model.min_move_s
    else:
        changes = state["odds"] > model.enter and dwell_s >= model.min_rest_s
    if changes:
        state["moving"], state["dwell_s"] = not state["moving"], 0.0
