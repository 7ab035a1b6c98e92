"""From the pooled log power to a state: a two-state hidden Markov filter around a baseline that adapts."""

import math

import numpy as np

from rtlfp.jit import kernel
from rtlfp.model.signal import MOVE, REST, UNKNOWN
from rtlfp.switch.guard import SMOOTHING_S

REASONS = (
    "",
    "warming up",
    "a gap, or over half of the channels are damaged",
    "the channels that carry the evidence are damaged",
    "recovering from a gap or damage",
    "power fell at all frequencies",
)
SOUND, WARMING_UP, DAMAGED, NO_EVIDENCE, RECOVERING, GAIN_FELL = range(len(REASONS))

SWITCHES_PER_S = 0.45  # the prior chance of a change, the same at every moment
LOOKS_PER_S = 18.0  # how many independent looks a second of log power counts as, at least
BAND_MEMORY_S, LOOK_S = (
    0.015,
    0.05,
)  # it counts as more where the first plus the smoothing is under the second
MOST_EVIDENCE_PER_S = 500.0  # log odds, so that no single step decides
LEAST_CONTRAST = 0.8  # a contrast is depth over spread; under this one the switch would be too slow to use
MOST_ERROR = 2.0  # depths or spreads, whichever is more, that one step may pull the baseline by
OVERLAPPING, APART = 1.2, 1.8  # contrasts of a model, for which these two have their first and second values:
BORDER = 0.45, 0.55  # the share of the depth at which the evidence turns
TRUST = 0.4, 1.0  # the factor on the log odds when the baseline adapts
ENTER, LEAVE = 1.8, -2.4  # log odds of `move`, at a caution of 1
ENTER_PER_DOUBLING = 1.5  # of the caution
DEPTH_S = 5.0  # the start of a movement tells its depth; what changes later is drift
OUTLIER = 3.0  # standard deviations, past which a step counts no more toward the variance
RECOVER_S = 0.5
DRIFT_S = 1.0  # over which slow changes are averaged
MOST_DRIFT_PER_S = 0.05  # of log power: a gain that doubles in half a minute
QUICK_SPREADS, SLOW_SPREADS = 2.5, 0.5  # the part of the witness's fall, now and on average, that is noise
STEADY_S = 1.0  # a change of gain must be steady for this long to be accepted
PATIENCE_S, MOST_PATIENCE_S = 3.0, 0.2  # the witness is smoothed for this long for each unit of its noise
FIRST_NOISE = 0.006  # as a variance of log power
MOST_JUMP = 25.0  # times the noise, past which a jump counts no more
NOISE_HASTE = 3.0  # how much quicker than the baseline that noise is learnt
STEP_SPREADS, LEAST_STEP, CERTAIN_STEP = 5.5, 0.3, 1.0  # the witness's change that is a step, in log power

DETECTOR = np.dtype(
    [
        ("step_s", "f8"),
        ("adapt_s", "f8"),
        ("min_move_s", "f8"),
        ("min_rest_s", "f8"),
        ("enter", "f8"),  # log odds
        ("leave", "f8"),
        ("depth", "f8"),  # the fall of log power that a movement is expected to bring,
        ("own_depth", "f8"),  # and the one that the present movement began with
        ("looks_per_s", "f8"),
        ("border", "f8"),
        ("trust", "f8"),
        ("variance", "f8"),
        ("baseline", "f8"),  # the log power at rest
        ("learnt_s", "f8"),
        ("warm", "i8"),  # whether the warm-up is over
        ("odds", "f8"),  # their logarithm
        ("moving", "i8"),
        ("dwell_s", "f8"),
        ("recover_s", "f8"),
        ("last_change", "f8"),  # of the witness,
        ("witness", "f8"),  # and that, smoothed
        ("noise", "f8"),  # its variance, from step to step
        ("wander", "f8"),  # and over longer times
        ("drift_s", "f8"),
        ("witness_drift", "f8"),  # slow means of its change,
        ("power_drift", "f8"),  # and of the rise of beta that the state does not explain
        ("pending", "i8"),  # for how many steps the witness has been near `anchor`
        ("anchor", "f8"),
        ("mean_change", "f8"),  # means over the latter part of that time
        ("mean_power", "f8"),
        ("was_moving", "i8"),  # when the witness left its level
        ("lost", "f8"),  # by how much the last step lowered the baseline
    ]
)


def temperament(depth: float, spread: float) -> tuple[float, float]:
    """The fall at which the evidence turns, and how far the baseline trusts the state.

    Where the states lie apart, the baseline believes the state and doubt resolves to rest, so that a long
    rest stays rest. Where they overlap the state is too often wrong for that, and the baseline stays
    nearer to the running mean. That is more accurate in a task, but cannot hold a long rest.
    """
    border, trust = (np.interp(depth / spread, (OVERLAPPING, APART), ends) for ends in (BORDER, TRUST))
    return float(border) * depth, float(trust)


def looks_per_s(smoothing_s: float) -> float:
    """Power that is smoothed less is noisier, but tells something new more often."""
    return LOOKS_PER_S * max(LOOK_S / (BAND_MEMORY_S + smoothing_s), 1.0)


def thresholds(caution: float) -> tuple[float, float]:
    """The log odds over which `move` begins, and under which it ends."""
    enter = ENTER + ENTER_PER_DOUBLING * math.log2(caution)
    return enter, min(LEAVE, enter - 0.5)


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
    detector["recover_s"], detector["pending"] = RECOVER_S, 0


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
def _learn_witness(detector: np.void, jump: float) -> None:
    """Learn how much the witness varies, from falls only, so that bursts of muscle do not blunt the veto.

    Its jumps from step to step show quick noise at once. Slow wander is believed only bit by bit, since
    it may be the start of a fall of gain.
    """
    step_s, noise, wander = detector["step_s"], detector["noise"], detector["wander"]
    implied = min(jump, 0.0) ** 2 * SMOOTHING_S / step_s  # the variance of an average that jumps so
    noise += NOISE_HASTE * step_s / detector["learnt_s"] * (min(implied, MOST_JUMP * noise) - noise)
    squared = 2 * min(min(detector["witness"], 0.0) ** 2, 4 * max(noise, wander))
    detector["noise"] = max(noise, 1e-4)
    detector["wander"] += step_s / detector["adapt_s"] * (squared - wander)


@kernel
def _follow_drift(detector: np.void) -> float:
    """Move the baseline by a slow change as far as beta and the witness agree on it. Returns how far."""
    witness, power = detector["witness_drift"], detector["power_drift"]
    agreed = _clip(power, min(witness, 0.0), max(witness, 0.0))
    accepted = detector["step_s"] * _clip(agreed / DRIFT_S, -MOST_DRIFT_PER_S, MOST_DRIFT_PER_S)
    detector["baseline"] += accepted
    return accepted


@kernel
def track_gain(detector: np.void, power: float, change: float) -> float:
    """Follow the witness's `change`, a drift or a step. Returns how much of it is accepted as gain."""
    step_s, jump = detector["step_s"], change - detector["last_change"]
    smoothing_s = min(PATIENCE_S * detector["noise"], MOST_PATIENCE_S)
    detector["witness"] += step_s / max(smoothing_s, step_s) * (change - detector["witness"])
    detector["last_change"], change = change, detector["witness"]
    spread = math.sqrt(max(detector["noise"], detector["wander"]))
    limit = _clip(STEP_SPREADS * spread, LEAST_STEP, CERTAIN_STEP)
    if abs(change) < (0.5 * limit if detector["pending"] else limit):
        _learn_witness(detector, jump)
        detector["pending"] = 0
        detector["drift_s"] = min(detector["drift_s"] + step_s, DRIFT_S)
        detector["witness_drift"] += step_s / detector["drift_s"] * (change - detector["witness_drift"])
        return _follow_drift(detector)
    if not detector["pending"]:
        detector["was_moving"] = detector["moving"]
    if not detector["pending"] or abs(change - detector["anchor"]) > limit:
        detector["pending"], detector["anchor"] = 0, change
    detector["pending"] += 1
    steps = round(STEADY_S / step_s)
    weight = 1 / max(detector["pending"] - steps // 3, 1)
    detector["mean_change"] += weight * (change - detector["mean_change"])
    detector["mean_power"] += weight * (power - detector["mean_power"])
    if detector["pending"] < steps:
        return 0.0
    accepted = _rebase(detector)
    detector["pending"], detector["witness"] = 0, change - accepted
    detector["last_change"] -= accepted
    detector["witness_drift"] = detector["power_drift"] = 0.0
    return accepted


@kernel
def gain_is_falling(detector: np.void) -> bool:
    return detector["pending"] > 0 and detector["anchor"] < 0


@kernel
def _weigh(detector: np.void, fall: float) -> None:
    """One step of the filter: let the state change with its prior chance, then add the evidence."""
    step_s, depth, spread = detector["step_s"], detector["depth"], math.sqrt(detector["variance"])
    rate = (
        detector["looks_per_s"] * max(depth / spread, LEAST_CONTRAST) * (fall - detector["border"]) / spread
    )
    odds, chance = math.exp(detector["odds"]), SWITCHES_PER_S * step_s
    prior = math.log((odds * (1 - chance) + chance) / (1 - chance + odds * chance))
    detector["odds"] = prior + step_s * _clip(rate, -MOST_EVIDENCE_PER_S, MOST_EVIDENCE_PER_S)


@kernel
def _choose(detector: np.void) -> None:
    """Apply the hysteresis and the dwell times."""
    detector["dwell_s"] += detector["step_s"]
    dwell_s = detector["dwell_s"] + detector["step_s"] / 2
    if detector["moving"]:
        changes = detector["odds"] < detector["leave"] and dwell_s >= detector["min_move_s"]
    else:
        changes = detector["odds"] > detector["enter"] and dwell_s >= detector["min_rest_s"]
    if changes:
        detector["moving"], detector["dwell_s"] = 1 - detector["moving"], 0.0


@kernel
def _adapt(detector: np.void, fall: float) -> None:
    """Learn from what the state leaves unexplained, so that a long rest or movement stays what it is."""
    step_s, depth, dwell_s = detector["step_s"], detector["depth"], detector["dwell_s"]
    detector["learnt_s"] = min(detector["learnt_s"] + step_s, detector["adapt_s"])
    weight, expected = step_s / detector["learnt_s"], depth
    if not detector["moving"]:
        squared = min(fall**2, OUTLIER**2 * detector["variance"])
        detector["variance"] = max(detector["variance"] + weight * (squared - detector["variance"]), 1e-4)
    elif dwell_s < DEPTH_S:
        share = step_s / max(dwell_s - DEPTH_S / 4, step_s)
        detector["own_depth"] += share * (fall - detector["own_depth"])
    else:
        expected = detector["own_depth"]
    error = fall - expected / (1 + math.exp(-detector["trust"] * detector["odds"]))
    most = MOST_ERROR * max(depth, math.sqrt(detector["variance"]))
    error = _clip(error, -most, most)
    detector["baseline"] -= weight * error
    detector["power_drift"] -= step_s / DRIFT_S * (error + detector["power_drift"])


@kernel
def decide(detector: np.void, power: float) -> tuple[int, int]:
    """Take one step's pooled log power, after `track_gain`; return the state and the reason."""
    fall, change = detector["baseline"] - power, detector["witness"]
    falling = gain_is_falling(detector)
    if falling and fall > -change / 2:
        restart(detector)
        detector["recover_s"] = max(detector["recover_s"], RECOVER_S / 2)
        return UNKNOWN, GAIN_FELL
    noise = math.sqrt(detector["noise"])
    quick = detector["last_change"] + QUICK_SPREADS * noise
    slow = detector["witness_drift"] + SLOW_SPREADS * noise
    _weigh(detector, fall + min(quick, slow, 0.0))  # what the witness shares of the fall is no evidence
    _choose(detector)
    detector["recover_s"] -= detector["step_s"]
    if detector["recover_s"] > detector["step_s"] / 2:
        return UNKNOWN, RECOVERING
    if not falling:
        _adapt(detector, fall)
    return (MOVE if detector["moving"] else REST), SOUND
