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
NOISE_SPREADS = 2.5  # of the high band's fall, that are put down to chance
CONFIRM = 1.5  # the low band confirms a fall of this many times its own
AGREE = 0.35  # the share of a step by which the bands may differ, up to 1 in log power
STEADY_S = 0.5  # for which they must agree
MAX_RISE = 0.25  # of a band above its usual level, as far as it moves that: bursts must not lift it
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
def _change(gain: np.void, band: int) -> float:
    return gain["trend"][band] - gain["usual"][band]


@kernel
def smooth(gain: np.void, powers: np.ndarray, step_s: float, parameters: Parameters) -> None:
    for band in range(len(powers)):
        gain["trend"][band] += step_s / parameters.trend_s * (powers[band] - gain["trend"][band])


@kernel
def shared_fall(gain: np.void, powers: np.ndarray) -> float:
    """The high band's fall beyond chance, less the lasting part of it that the low band does not confirm."""
    if gain["usual"][HIGH] < gain["usual"][BETA] + LEAK:
        return 0.0
    unconfirmed = max(CONFIRM * min(_change(gain, LOW), 0.0) - _change(gain, HIGH), 0.0)
    return max(
        gain["usual"][HIGH] - powers[HIGH] - unconfirmed - NOISE_SPREADS * math.sqrt(gain["noise"]), 0.0
    )


@kernel
def signal_is_lost(gain: np.void, parameters: Parameters) -> bool:
    """Whether the low band and beta have collapsed, or have fallen to leave white noise."""
    low, beta = _change(gain, LOW), _change(gain, BETA)
    whitened = low - _change(gain, HIGH) < -2 * parameters.flatness and max(low, beta) < 0
    return max(low, beta) < -parameters.collapse or (whitened and is_flat(gain["trend"], parameters.flatness))


@kernel
def find_step(gain: np.void, powers: np.ndarray, rise: float, step_s: float, parameters: Parameters) -> float:
    """Accept a steady step on which all bands agree, and return it. `rise` is the features' over rest."""
    step = _change(gain, HIGH)
    agreed = max(abs(_change(gain, LOW) - step), abs(rise - step)) < min(AGREE * abs(step), 1.0)
    chance = parameters.gain_step + 3 * math.sqrt(gain["noise"])
    steady = abs(powers[HIGH] - gain["trend"][HIGH]) < chance
    gain["steady_s"] = gain["steady_s"] + step_s if agreed and steady and abs(step) > chance else 0.0
    if gain["steady_s"] < STEADY_S:
        return 0.0
    gain["steady_s"] = 0.0
    for band in range(len(powers)):
        gain["usual"][band] += step
    return step


@kernel
def follow(gain: np.void, powers: np.ndarray, weight: float, moving: bool) -> float:
    """Move the usual levels by one step. Returns the drift on which the low and the high band agree."""
    fall = max(gain["trend"][HIGH] - powers[HIGH], 0.0)
    gain["noise"] += weight * (2 * min(fall**2, 4 * gain["noise"] + 1e-4) - gain["noise"])
    low, high = _change(gain, LOW), _change(gain, HIGH)
    for band in range(LOW if moving else BETA, len(powers)):
        gain["usual"][band] += weight * min(_change(gain, band), MAX_RISE)
    return weight * min(max(low, min(high, 0.0)), max(high, 0.0))
