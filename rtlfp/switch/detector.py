"""From a step's pooled log powers to a decision: the warm-up, the gain, the baseline and the state model."""

import math
from typing import NamedTuple

import numpy as np

from rtlfp.dsp.sorting import median
from rtlfp.jit import kernel, kernel_without_heap
from rtlfp.model.signal import MOVE, REST, UNKNOWN
from rtlfp.settings.switch import Model, SwitchSettings
from rtlfp.switch import baseline as baselines
from rtlfp.switch import gain as gains
from rtlfp.switch import hmm
from rtlfp.switch.gain import HIGH, LOW, POWER
from rtlfp.switch.parameters import Parameters

REASONS = (
    "",
    "warming up",
    "a gap, or over half of the channels are damaged",
    "the channels that carry the evidence are damaged",
    "recovering from a gap or damage",
    "power fell at all frequencies",
    "no brain signal, only the amplifier's noise",
    "move outlasted longest_move_s; taking a new baseline",
    "power fell right after the warm-up; taking a new baseline",
)
GOOD, WARMING_UP, DAMAGED, NO_EVIDENCE, RECOVERING, GAIN_FELL, NO_SIGNAL, TOO_LONG, BAD_START = range(
    len(REASONS)
)

OBSERVATION = np.dtype(
    [
        ("reason", "i8"),  # the rest holds only where this is `GOOD`
        ("powers", "f8", 4),  # at `gain.POWER` and so on
        ("depth", "f8"),  # that the beta peaks lead one to expect, where there is no model
    ]
)
DECISION = np.dtype([("state", "i8"), ("reason", "i8"), ("odds", "f8"), ("fall", "f8"), ("boundary", "f8")])

_PROGRESS = np.dtype(
    [
        ("cause", "i8"),  # of the warm-up under way, or `GOOD`
        ("steps", "i8"),  # of that
        ("warm", "?"),  # a warm-up has ended
        ("flat", "?"),  # the last one saw white noise
        ("disagreement", "f8"),  # by which its power lay above what the calibration expects
        ("recover_s", "f8"),
        ("moved_s", "f8"),  # the time in `move` since the last warm-up
        ("lost_s", "f8"),  # the time with evidence since the last known state
    ],
    align=True,
)


class Detector(NamedTuple):
    """The settings, and then the state: the last four are arrays of one record."""

    parameters: Parameters
    model: hmm.StateModel
    adapt_s: float
    longest_move_s: float
    depth: float
    missed_depth: float  # the same where it was measured on movements, and else a cautious guess
    boundary: float  # NaN without a model
    spread: float  # NaN to measure it
    over_background: float  # as the model's; NaN if it does not apply
    warm_up: np.ndarray  # (step, 4): the log powers of a warm-up
    work: np.ndarray  # (step,)
    progress: np.ndarray
    gain: np.ndarray
    baseline: np.ndarray
    state: np.ndarray


def make_detector(
    settings: SwitchSettings, rate_hz: float, step_s: float, warm_up: int, parameters: Parameters
) -> Detector:
    model = settings.model or Model()
    enter = parameters.enter + parameters.enter_per_doubling * math.log2(settings.caution)
    samples_per_s = parameters.plain_samples_per_s
    if (
        fitted := bool(model.parts) and not model.by_peak
    ):  # power that is smoothed less tells something new more often
        samples_per_s = parameters.samples_per_s * max(0.05 / (0.015 + model.smoothing_s), 1.0)
    state_model = hmm.StateModel(
        step_s,
        samples_per_s * model.pace,
        parameters.switches_per_s,
        enter,
        min(parameters.leave, enter - 0.5),
        float(settings.min_move_s),
        float(settings.min_rest_s),
    )
    comparable = model.over_background is not None and math.isclose(model.rate_hz, rate_hz, rel_tol=0.01)
    progress = np.zeros(1, _PROGRESS)
    progress["cause"] = WARMING_UP
    return Detector(
        parameters,
        state_model,
        float(settings.adapt_s),
        float(settings.move_limit_s),
        float(model.depth),
        float(model.depth) if fitted else parameters.missed_depth,
        float(model.decision_boundary) if settings.model else math.nan,
        float(model.spread) if settings.model else math.nan,
        float(model.over_background or 0) if comparable else math.nan,
        np.zeros((warm_up, 4)),
        np.zeros(warm_up),
        progress,
        *(np.zeros(1, dtype) for dtype in (gains.GAIN, baselines.BASELINE, hmm.STATE)),
    )


@kernel
def begin_warm_up(detector: Detector, cause: int) -> int:
    """Take a new baseline."""
    progress = detector.progress[0]
    progress["cause"], progress["steps"], progress["lost_s"], progress["moved_s"] = cause, 0, 0.0, 0.0
    return cause


@kernel
def _expected(detector: Detector) -> float:
    """The calibration's level of rest at the present gain, or NaN."""
    usual = detector.gain[0]["usual"]
    return (usual[LOW] + usual[HIGH]) / 2 + detector.over_background


@kernel
def _slack(detector: Detector) -> float:
    """The unit of the margins: the standard deviation, and less where the power is steady."""
    spread = math.sqrt(detector.baseline[0]["variance"])
    return spread * min(spread / detector.parameters.noisy_spread, 1.0)


@kernel
def _median_from(gathered: np.ndarray, first: int, band: int, work: np.ndarray) -> float:
    for step in range(first, len(gathered)):
        work[step] = gathered[step, band]
    return median(work[first:])


@kernel
def _warm_up(detector: Detector, powers: np.ndarray) -> None:
    """Gather the log powers, and in the end start from their medians, which a brief artefact leaves."""
    progress, gain, baseline = detector.progress[0], detector.gain[0], detector.baseline[0]
    gathered, work = detector.warm_up, detector.work
    for band in range(len(powers)):
        gathered[progress["steps"], band] = powers[band]
    progress["steps"] += 1
    steps, usual, step_s = progress["steps"], gain["usual"], detector.model.step_s
    if steps < len(gathered):
        return
    for band in range(len(powers)):
        usual[band] = _median_from(gathered, 0, band, work)
        gain["trend"][band] = _median_from(gathered, -(steps // 3) % steps, band, work)
    shortfall = 0.0
    for step in range(steps):
        shortfall += min(gathered[step, POWER] - usual[POWER], 0.0) ** 2
        if step:
            work[step - 1] = (gathered[step, HIGH] - gathered[step - 1, HIGH]) ** 2
    spread = math.sqrt(2 * (shortfall / steps)) if math.isnan(detector.spread) else detector.spread
    baseline["variance"] = max(spread**2, baselines.MIN_VARIANCE)
    doubt, before = detector.parameters.doubt * _slack(detector), baseline["level"]
    progress["disagreement"] = usual[POWER] - _expected(detector)
    ceiling = (usual[POWER] if math.isnan(progress["disagreement"]) else _expected(detector)) + doubt
    baseline["level"] = baseline["mean"] = min(usual[POWER], ceiling)
    baseline["ceiling"], baseline["ceiling_s"] = ceiling, detector.adapt_s
    if progress["cause"] == TOO_LONG:
        baseline["ceiling"], baseline["ceiling_s"] = before, detector.parameters.memory_s
    baseline["seen_s"], baseline["above_s"] = steps * step_s, 0.0
    # The variance of a running average that jumps so from step to step
    gain["noise"] = median(work[:-1]) * detector.parameters.band_smoothing_s / step_s
    gain["steady_s"] = 0.0
    progress["flat"] = gains.is_flat(usual, detector.parameters.flatness)
    progress["cause"], progress["warm"], progress["recover_s"] = GOOD, True, 0.0


@kernel
def _check_gain(detector: Detector, powers: np.ndarray) -> tuple[int, float]:
    """Returns the reason, and the part of the power's fall that is no evidence."""
    progress, gain, baseline = detector.progress[0], detector.gain[0], detector.baseline[0]
    parameters, step_s = detector.parameters, detector.model.step_s
    progress["lost_s"] += step_s
    gains.smooth(gain, powers, step_s, parameters)
    rise = gain["trend"][POWER] - baseline["mean"]
    step = gains.find_step(gain, powers, rise, detector.depth, step_s, parameters)
    if step:
        over_level = gain["trend"][POWER] - baseline["level"]
        baselines.shift(baseline, min(max(step, 1.5 * rise), 0.0) if step < 0 else min(step, over_level))
    if progress["flat"] and gain["trend"][gains.BETA] - gain["usual"][gains.BETA] > parameters.collapse:
        return begin_warm_up(detector, WARMING_UP), 0.0
    shared, lost = gains.shared_fall(gain, powers), gains.signal_is_lost(gain, parameters)
    falling = shared > gains.step_limit(gain, parameters)
    if not lost and not (falling and baseline["level"] - powers[POWER] > shared / 2):
        return GOOD, shared
    if not lost:
        baselines.shift(baseline, gains.follow(gain, powers, rise, 0.0, step_s * parameters.drift_per_s))
    flat = gains.is_flat(gain["trend"], 2 * parameters.flatness)
    if baseline["seen_s"] < min(progress["lost_s"], detector.adapt_s) and not flat:
        return begin_warm_up(detector, BAD_START), 0.0
    tilted = gain["trend"][LOW] - gain["usual"][LOW] < gain["trend"][HIGH] - gain["usual"][HIGH] - 1
    return (NO_SIGNAL if lost and tilted else GAIN_FELL), 0.0


@kernel
def _follow(detector: Detector, powers: np.ndarray) -> int:
    """Learn from a step whose state is known. Returns `GOOD`, unless a `move` has lasted too long."""
    progress = detector.progress[0]
    gain, baseline, state = detector.gain[0], detector.baseline[0], detector.state[0]
    parameters, step_s = detector.parameters, detector.model.step_s
    weight, fastest = step_s / min(baseline["seen_s"], detector.adapt_s), step_s * parameters.drift_per_s
    rise = np.nan if state["moving"] else gain["trend"][POWER] - baseline["mean"]
    baselines.shift(baseline, gains.follow(gain, powers, rise, 0.0 if state["moving"] else weight, fastest))
    progress["lost_s"] = 0.0
    if not state["moving"]:
        missed = detector.missed_depth / (1 + math.exp(-parameters.trust * state["even_odds"]))
        expected = _expected(detector) + parameters.doubt * _slack(detector)
        power, trend = powers[POWER], gain["trend"][POWER]
        if math.isnan(detector.spread) and not gains.in_burst(gain):
            baselines.learn_variance(baseline, power - trend, weight)
        baselines.learn(baseline, power, trend, missed, expected, step_s, detector.adapt_s, parameters)
        return GOOD
    progress["moved_s"] += step_s
    warm_up_s = len(detector.warm_up) * step_s
    if state["dwell_s"] > detector.longest_move_s:
        return begin_warm_up(detector, TOO_LONG)
    unconfirmed = baseline["seen_s"] < warm_up_s + 2 * parameters.recover_s
    if unconfirmed and progress["moved_s"] > 2 * warm_up_s and detector.longest_move_s < np.inf:
        return begin_warm_up(detector, BAD_START)
    return GOOD


@kernel
def decide(detector: Detector, observation: np.void, decision: np.void) -> None:
    """Take one step."""
    progress, baseline, state = detector.progress[0], detector.baseline[0], detector.state[0]
    reason, powers, shared = observation["reason"], observation["powers"], 0.0
    if reason == RECOVERING and not progress["warm"]:
        reason = WARMING_UP
    elif reason == GOOD and progress["cause"]:
        _warm_up(detector, powers)
        reason = progress["cause"]
    elif reason == GOOD:
        reason, shared = _check_gain(detector, powers)
    decision["fall"] = decision["boundary"] = decision["odds"] = np.nan
    if reason:
        hmm.restart(state)
        progress["recover_s"] = detector.parameters.recover_s
    else:
        spread, depth, boundary = math.sqrt(baseline["variance"]), detector.depth, detector.boundary
        if math.isnan(boundary):
            boundary = max(observation["depth"] / 2, detector.parameters.boundary_spreads * spread)
            depth = 2 * boundary
        if state["moving"]:
            relief = (
                detector.parameters.hold * spread * math.exp(-state["dwell_s"] / detector.parameters.hold_s)
            )
            boundary = max(min(boundary, depth / 2), boundary - relief)
        fall = (
            0.0
            if progress["flat"]
            else baseline["level"]
            - powers[POWER]
            - max(shared - detector.parameters.tolerance * _slack(detector), 0.0)
        )
        hmm.update(state, detector.model, fall, boundary, depth, baseline["variance"])
        progress["recover_s"] -= detector.model.step_s
        reason = (
            RECOVERING if progress["recover_s"] > detector.model.step_s / 2 else _follow(detector, powers)
        )
        if not reason:
            decision["fall"], decision["boundary"], decision["odds"] = fall, boundary, state["odds"]
    decision["state"], decision["reason"] = UNKNOWN if reason else MOVE if state["moving"] else REST, reason


@kernel_without_heap
def decide_all(detector: Detector, observations: np.ndarray, decisions: np.ndarray) -> None:
    for step in range(len(observations)):
        decide(detector, observations[step], decisions[step])
