"""Gain tracking: tell a fall of beta from a fall of the whole signal, by the bands below and above it.

A change of gain moves all bands alike, and a lost signal takes the low band and beta away. Movement does
neither. These bands can only hold a `move` back; they are never evidence for one.
"""

import math

import numpy as np
import scipy

from rtlfp.jit import kernel
from rtlfp.switch.parameters import Parameters

POWER, BETA, LOW, HIGH = range(4)  # the pooled log powers of a step: the features', and three bands'
SUDDEN_SPREADS, LASTING_SPREADS = 2.5, 1.25  # of the high band's fall, that are put down to chance
CONFIRM, UNCONFIRMED = (
    1.5,
    0.25,
)  # the low band confirms a fall of this many times its own, and this much more
AGREE = 0.35  # the share of a step by which the bands may differ
STEADY_S = 0.5  # for which they must agree
MAX_RISE = 0.25  # of a band above its usual level, as far as it moves that: bursts must not lift it
FULL_DRIFT = 0.02  # a shared change from which on it is followed at full speed
QUIET = 0.02  # a noisier high band than this slows that in proportion
BURST = 1.0  # a rise of the high band past this is no drift, and no time to learn the variance
LEAK = -14.0  # this far under beta, the high band may be only beta leaking through its filter

GAIN = np.dtype(
    [
        ("trend", "f8", 4),  # the log powers, smoothed
        ("usual", "f8", 4),
        ("noise", "f8"),  # the variance of the high band around its trend
        ("steady_s", "f8"),  # for how long the bands have agreed on a step
    ]
)


def usual_level(trend: np.ndarray) -> float:
    """The level at which `follow` settles on a band's trend."""
    return scipy.optimize.brentq(
        lambda at: np.minimum(trend - at, MAX_RISE).mean(), trend.min() - 1, trend.max() + 1
    )


@kernel
def is_flat(powers: np.ndarray, flatness: float) -> bool:
    """Whether the spectrum is that of white noise. The low band has few samples, so its logarithm is low."""
    return abs(powers[BETA] - powers[HIGH]) < flatness and abs(powers[LOW] + 0.3 - powers[HIGH]) < flatness


@kernel
def _has_high_band(gain: np.void) -> bool:
    return gain["usual"][HIGH] > gain["usual"][BETA] + LEAK


@kernel
def _change(gain: np.void, band: int) -> float:
    return gain["trend"][band] - gain["usual"][band] if band != HIGH or _has_high_band(gain) else 0.0


@kernel
def smooth(gain: np.void, powers: np.ndarray, step_s: float, parameters: Parameters) -> None:
    for band in range(len(powers)):
        gain["trend"][band] += step_s / parameters.trend_s * (powers[band] - gain["trend"][band])


@kernel
def shared_fall(gain: np.void, powers: np.ndarray) -> float:
    """The high band's fall beyond chance, less the lasting part of it that the low band does not confirm."""
    if not _has_high_band(gain):
        return 0.0
    lasting = -max(CONFIRM * min(_change(gain, LOW), 0.0) - UNCONFIRMED, _change(gain, HIGH))
    chance, sudden = math.sqrt(gain["noise"]), gain["trend"][HIGH] - powers[HIGH]
    return max(lasting + sudden - SUDDEN_SPREADS * chance, lasting - LASTING_SPREADS * chance, 0.0)


@kernel
def step_limit(gain: np.void, parameters: Parameters) -> float:
    """The change of the high band past which it is no chance."""
    return parameters.gain_step + 3 * math.sqrt(gain["noise"])


@kernel
def signal_is_lost(gain: np.void, parameters: Parameters) -> bool:
    """Whether the low band and beta have collapsed, or have fallen to leave white noise."""
    low, beta = _change(gain, LOW), _change(gain, BETA)
    whitened = low - _change(gain, HIGH) < -2 * parameters.flatness and max(low, beta) < 0
    return max(low, beta) < -parameters.collapse or (whitened and is_flat(gain["trend"], parameters.flatness))


@kernel
def find_step(
    gain: np.void, powers: np.ndarray, rise: float, depth: float, step_s: float, parameters: Parameters
) -> float:
    """Accept a steady step that the bands share, and return it.

    `rise` is the features' over rest. It must look like rest at the new gain, or the step waits.
    """
    step, low, limit = _change(gain, HIGH), _change(gain, LOW), step_limit(gain, parameters)
    margin = AGREE * abs(step)  # the low band is slow to ring down, so it may trail by that much
    agreed = -min(margin, 1.0) < low - step < margin and rise > step - min(margin, depth / 2)
    steady = abs(powers[HIGH] - gain["trend"][HIGH]) < limit < abs(step)
    gain["steady_s"] = gain["steady_s"] + step_s if agreed and steady else 0.0
    if gain["steady_s"] < STEADY_S:
        return 0.0
    gain["steady_s"] = 0.0
    for band in range(len(powers)):
        gain["usual"][band] += step
    return step


@kernel
def in_burst(gain: np.void) -> bool:
    """Whether muscle or the like has lifted the high band."""
    return _change(gain, HIGH) > BURST


@kernel
def _agreed(one: float, other: float) -> float:
    """The part of a change that two share."""
    return min(max(one, min(other, 0.0)), max(other, 0.0))


@kernel
def follow(gain: np.void, powers: np.ndarray, rise: float, weight: float, fastest: float) -> float:
    """Move the usual levels by one step, and return the drift on which the bands agree.

    `rise` is the features' over rest, or NaN in `move`, where beta tells nothing of the gain. With a
    `weight` of 0 the levels move by the drift alone.
    """
    fall = max(gain["trend"][HIGH] - powers[HIGH], 0.0)
    gain["noise"] += weight * (2 * min(fall**2, 4 * gain["noise"] + 1e-4) - gain["noise"])
    agreed = _agreed(_change(gain, LOW), _change(gain, HIGH))
    agreed = agreed if math.isnan(rise) else _agreed(agreed, rise)
    agreed = 0.0 if in_burst(gain) else agreed
    drift = fastest * min(max(agreed / FULL_DRIFT, -1.0), 1.0) * min(QUIET / (gain["noise"] + 1e-12), 1.0)
    for band in range(BETA, len(powers)):
        gain["usual"][band] += drift + weight * min(gain["trend"][band] - gain["usual"][band], MAX_RISE)
    return drift
