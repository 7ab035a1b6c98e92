"""From the pooled log power to a state: a two-state hidden Markov filter around a baseline that adapts."""

import math

import numpy as np

from rtlfp.jit import kernel
from rtlfp.signal import MOVE, REST, UNKNOWN

REASONS = (
    "",
    "warming up",
    "a gap, or over half of the channels are damaged",
    "the channels that carry the evidence are damaged",
    "recovering from a gap or damage",
    "power fell at all frequencies",
)
SOUND, WARMING_UP, DAMAGED, NO_EVIDENCE, RECOVERING, GAIN_FELL = range(len(REASONS))

SWITCHES_PER_S = 0.3  # the prior chance of a change, the same at every moment
EVIDENCE_PER_S = 20.0  # how many independent looks a second of log power counts as
MOST_EVIDENCE_PER_S = 250.0  # log odds, so that no single step decides
ENTER, LEAVE = 1.8, -2.2  # log odds of `move`, at a caution of 1
ENTER_PER_DOUBLING = 1.5  # of the caution
SPREADS = 5.0  # a fall of this many standard deviations is enough, though movement goes deeper
LEAST_FALL = 0.2  # as a share of the depth
DEPTH_S = 2.0  # the start of a movement tells its depth; what changes later is drift
RECOVER_S = 0.5
STEP_S = 1.0  # a change of gain must be steady for this long to be accepted
STEP_SPREADS, LEAST_STEP, CERTAIN_STEP = 4.0, 0.3, 1.0  # the witness's change that is a step, in log power

DETECTOR = np.dtype(
    [
        ("step_s", "f8"),
        ("adapt_s", "f8"),
        ("min_move_s", "f8"),
        ("min_rest_s", "f8"),
        ("caution", "f8"),
        ("model_depth", "f8"),
        ("depth", "f8"),  # as seen in this run
        ("variance", "f8"),
        ("baseline", "f8"),  # the log power at rest
        ("learnt_s", "f8"),
        ("warm", "i8"),  # whether the warm-up is over
        ("odds", "f8"),  # their logarithm
        ("moving", "i8"),
        ("dwell_s", "f8"),
        ("recover_s", "f8"),
        ("witness_variance", "f8"),
        ("pending_s", "f8"),  # how long the witness has been near `anchor`
        ("anchor", "f8"),
        ("mean_change", "f8"),  # means over the latter part of that time
        ("mean_power", "f8"),
        ("was_moving", "i8"),  # when the witness left its level
        ("lost", "f8"),  # by how much the last step lowered the baseline
    ]
)


@kernel
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def restart(detector: np.void) -> None:
    """Forget the state, and keep the baseline."""
    detector["odds"], detector["moving"], detector["dwell_s"] = -5.0, 0, np.inf


@kernel
def interrupt(detector: np.void) -> None:
    """Note a step without evidence."""
    restart(detector)
    detector["recover_s"], detector["pending_s"] = RECOVER_S, 0.0


@kernel
def _rebase(detector: np.void) -> float:
    """Move the baseline by the part of a steady step that beta shares. Returns the witness's new level."""
    change, rise = detector["mean_change"], detector["mean_power"] - detector["baseline"]
    if change < 0:
        detector["lost"] = -_clip(1.5 * rise, change, 0.0)
        detector["baseline"] -= detector["lost"]
        return change
    undone = detector["was_moving"] and detector["lost"] > 0.7 * change
    rise += detector["depth"] if undone else 0.0
    if rise < 0.7 * change:  # muscle, or the gamma of a movement
        return 0.0
    detector["baseline"] += change if undone else min(change, rise)
    detector["lost"] = 0.0
    return change


@kernel
def track_gain(detector: np.void, power: float, change: float) -> float:
    """Follow the witness's `change` until it is steady. Returns how much of it is accepted, mostly 0."""
    step_s = detector["step_s"]
    limit = _clip(STEP_SPREADS * math.sqrt(detector["witness_variance"]), LEAST_STEP, CERTAIN_STEP)
    if abs(change) < (0.5 * limit if detector["pending_s"] else limit):
        weight = step_s / detector["learnt_s"]  # falls only: bursts of muscle must not blunt the veto
        detector["witness_variance"] += weight * (2 * min(change, 0.0) ** 2 - detector["witness_variance"])
        detector["pending_s"] = 0.0
        return 0.0
    if not detector["pending_s"]:
        detector["was_moving"] = detector["moving"]
    if not detector["pending_s"] or abs(change - detector["anchor"]) > limit:
        detector["pending_s"], detector["anchor"] = 0.0, change
    detector["pending_s"] += step_s
    weight = step_s / max(detector["pending_s"] - 0.3 * STEP_S, step_s)
    detector["mean_change"] += weight * (change - detector["mean_change"])
    detector["mean_power"] += weight * (power - detector["mean_power"])
    if detector["pending_s"] < STEP_S - step_s / 2:
        return 0.0
    detector["pending_s"] = 0.0
    return _rebase(detector)


@kernel
def gain_is_falling(detector: np.void) -> bool:
    return detector["pending_s"] > 0 and detector["anchor"] < 0


@kernel
def _weigh(detector: np.void, fall: float) -> None:
    """One step of the filter: let the state change with its prior chance, then add the evidence."""
    step_s, depth, variance = detector["step_s"], detector["model_depth"], detector["variance"]
    enough = max(SPREADS * math.sqrt(variance), LEAST_FALL * depth)
    border = min(detector["caution"] * enough, depth / 2)
    rate = EVIDENCE_PER_S * 2 * border * (fall - border) / variance
    odds, chance = math.exp(detector["odds"]), SWITCHES_PER_S * step_s
    prior = math.log((odds * (1 - chance) + chance) / (1 - chance + odds * chance))
    detector["odds"] = prior + step_s * _clip(rate, -MOST_EVIDENCE_PER_S, MOST_EVIDENCE_PER_S)


@kernel
def _choose(detector: np.void) -> None:
    """Apply the hysteresis and the dwell times."""
    detector["dwell_s"] += detector["step_s"]
    dwell_s = detector["dwell_s"] + detector["step_s"] / 2
    if detector["moving"]:
        changes = detector["odds"] < LEAVE and dwell_s >= detector["min_move_s"]
    else:
        enter = max(ENTER + ENTER_PER_DOUBLING * math.log2(detector["caution"]), LEAVE + 1)
        changes = detector["odds"] > enter and dwell_s >= detector["min_rest_s"]
    if changes:
        detector["moving"], detector["dwell_s"] = 1 - detector["moving"], 0.0


@kernel
def _adapt(detector: np.void, fall: float) -> None:
    """Learn from what the state leaves unexplained, so that a long rest or movement stays what it is."""
    step_s, depth = detector["step_s"], detector["model_depth"]
    detector["learnt_s"] = min(detector["learnt_s"] + step_s, detector["adapt_s"])
    weight, chance = step_s / detector["learnt_s"], 1 / (1 + math.exp(-detector["odds"]))
    error = _clip(fall - chance * detector["depth"], -1.5 * depth, 1.5 * depth)
    detector["baseline"] -= weight * error
    if detector["moving"] and detector["min_move_s"] < detector["dwell_s"] < DEPTH_S:
        detector["depth"] = max(detector["depth"] + DEPTH_GAIN * weight * chance * error, DEPTH_LOW * depth)
    if not detector["moving"]:
        squared = min(fall**2, VCLIP * detector["variance"])
        detector["variance"] = max(
            detector["variance"] + VGAIN * weight * (squared - detector["variance"]), 1e-4
        )


@kernel
def decide(detector: np.void, power: float, change: float) -> tuple[int, int]:
    """Take one step's pooled log power and the witness's change; return the state and the reason."""
    fall = detector["baseline"] - power
    shared = max(-change - DEAD * math.sqrt(detector["witness_variance"]), 0.0)
    _weigh(detector, fall - shared)
    detector["recover_s"] -= detector["step_s"]
    if gain_is_falling(detector):
        if fall > -change / 2:
            detector["recover_s"] = max(detector["recover_s"], 0.1)
            restart(detector)
            return UNKNOWN, GAIN_FELL
    _choose(detector)
    if detector["recover_s"] > detector["step_s"] / 2:
        return UNKNOWN, RECOVERING
    if not gain_is_falling(detector):
        _adapt(detector, fall)
    return (MOVE if detector["moving"] else REST), SOUND


DEPTH_GAIN, DEPTH_LOW, VCLIP, VGAIN, DEAD = 2.0, 0.7, 9.0, 1.0, 1.0
