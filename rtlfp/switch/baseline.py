"""The baseline: the log power that counts as rest. It learns only at rest, and believes a rise slowly."""

import numpy as np

from rtlfp.jit import kernel
from rtlfp.switch.parameters import Parameters

OUTLIER = 3.0  # standard deviations, past which a step counts no more
AROUND_TREND = 1.5  # the whole variance over that about the trend, for beta at rest
MIN_VARIANCE = 0.01
MIN_ADAPT = 0.4  # the share of `adapt_s` that is left for the steadiest power

BASELINE = np.dtype(
    [
        ("level", "f8"),
        ("mean", "f8"),  # of the recent rest; the level is never above it
        ("variance", "f8"),
        ("seen_s", "f8"),  # the rest that it is learnt from
        ("above_s", "f8"),  # for how long the power has stayed above the level
        ("ceiling", "f8"),  # up to which the level may rise at once,
        ("ceiling_s", "f8"),  # and for how much more rest
    ]
)


@kernel
def shift(baseline: np.void, by: float) -> None:
    """Allow for a change of gain."""
    baseline["level"] += by
    baseline["mean"] += by
    baseline["ceiling"] += by


@kernel
def learn_variance(baseline: np.void, deviation: float, weight: float) -> None:
    """From the power's deviation from its trend, so that no missed movement blunts the switch."""
    variance = baseline["variance"]
    variance += weight * (min(AROUND_TREND * deviation**2, 4 * variance) - variance)
    baseline["variance"] = max(variance, MIN_VARIANCE)


@kernel
def learn(
    baseline: np.void,
    power: float,
    trend: float,
    missed: float,
    expected: float,
    step_s: float,
    adapt_s: float,
    parameters: Parameters,
) -> None:
    """Take one step of rest. `trend` is the power, smoothed.

    `missed` is the fall that a movement too weak for `move` probably explains, and `expected` the highest
    level that agrees with the calibration, or NaN.
    """
    baseline["seen_s"] += step_s
    weight = step_s / min(baseline["seen_s"], adapt_s)
    spread = np.sqrt(baseline["variance"])
    weight = max(weight, step_s / (adapt_s * max(spread / parameters.noisy_spread, MIN_ADAPT)))
    baseline["mean"] += weight * min(
        max(power + missed - baseline["mean"], -OUTLIER * spread), OUTLIER * spread
    )
    above = trend > baseline["level"] + (spread if baseline["level"] >= expected else 0.0)
    baseline["above_s"] = max(baseline["above_s"] + (step_s if above else -3 * step_s), 0.0)
    highest = baseline["level"]
    if above:
        highest += step_s * (parameters.rise_per_s + parameters.rise_per_s2 * baseline["above_s"])
    if highest < expected:
        quickest = baseline["level"] + step_s * parameters.noisy_rise_per_s * baseline["variance"]
        highest = max(highest, min(quickest, expected))
    baseline["ceiling_s"] -= step_s
    if baseline["ceiling_s"] > 0:
        highest = max(highest, baseline["ceiling"])
    baseline["level"] = min(baseline["mean"], highest)
