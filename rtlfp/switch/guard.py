"""Which channels may vote, and whether their gain has changed.

Power above beta is the witness. Movement does not lower it, so where it falls the cause is the amplifier
or a contact. It can only take a channel out or hold a `move` back.
"""

import math

import numpy as np

from rtlfp.jit import kernel

SETTLE_S = 0.2  # for the filters to forget the start, a gap or damage
SMOOTHING_S = 0.05
ODD = 3.4  # log power by which a channel may stray from the others: a factor of 30
LEAK = 1e-5  # under this share of beta's power, the witness may be only beta leaking through its filter
MOST_FALL, MOST_RISE = 1.5, 0.5  # of a change, as far as it moves the level: bursts must not lift that
TINY = 1e-200

CHANNEL = np.dtype(
    [
        ("column", "i8"),
        ("wait", "i8"),  # steps until it may vote; negative if it never will
        ("hit", "?"),  # damaged in this step
        ("power", "f8"),  # of the witness, smoothed
        ("level", "f8"),  # its usual logarithm
        ("change", "f8"),  # its logarithm now, less the usual one
        ("seen", "i8"),  # steps that went into the level
    ],
    align=True,
)

GUARD = np.dtype(
    [
        ("settle", "i8"),  # steps
        ("learn", "i8"),  # steps after which a level is known
        ("smoothing", "f8"),  # weights of one step
        ("adapt", "f8"),
        ("centre", "f8"),  # a robust middle of the channels' changes
        ("beta", "f8"),  # the smoothed power in the band, over all channels
        ("change", "f8"),  # the mean over the voting channels; 0 where the witness cannot tell
        ("voting", "i8"),  # counts of channels
        ("settling", "i8"),  # sound, but not yet for long enough
    ]
)


def design_witness(rate_hz: float) -> np.ndarray:
    """The sections of an 8th-order Butterworth high-pass, well above beta; none if the rate is too low."""
    edge_hz = min(65.0, max(0.3 * rate_hz, 45.0))
    if edge_hz > 0.4 * rate_hz:
        return np.zeros((0, 6))
    angle = 2 * np.pi * edge_hz / rate_hz
    gain, damping = (1 + np.cos(angle)) / 2, np.sin(angle) * np.cos(np.pi * np.arange(1, 8, 2) / 16)
    sections = np.array([[gain, -2 * gain, gain, 1 + d, -2 * np.cos(angle), 1 - d] for d in damping])
    return sections / sections[:, 3:4]


@kernel
def _listen(guard: np.void, channels: np.ndarray, energy: np.ndarray) -> float:
    """Update the witness of each channel with sound samples, and their middle. Returns the mean change."""
    pull, total, count = 0.0, 0.0, 0
    for c in range(len(channels)):
        channel = channels[c]
        if channel["hit"] or channel["wait"] < 0:
            continue
        weight = guard["smoothing"] if channel["power"] else 1.0
        channel["power"] += weight * (energy[c] - channel["power"])
        channel["change"] = math.log(channel["power"] + TINY) - channel["level"]
        if channel["seen"] >= guard["learn"]:
            pull += min(max(channel["change"] - guard["centre"], -1.0), 1.0)
            total += channel["change"]
            count += 1
    guard["centre"] += pull / max(count, 1)
    return total / max(count, 1)


@kernel
def watch(guard: np.void, channels: np.ndarray, energy: np.ndarray, beta: np.ndarray) -> None:
    """Take one step's witness energy and band samples; set each channel's `wait` and the common change."""
    mean = _listen(guard, channels, energy)  # it follows a click on all channels at once
    lowest, highest = min(guard["centre"], 0.0) - ODD, max(guard["centre"], mean, 0.0) + ODD
    change, known, voting, settling, witness, band = 0.0, 0, 0, 0, 0.0, 0.0
    for c in range(len(channels)):
        channel = channels[c]
        if channel["wait"] < 0:
            continue
        learnt = channel["seen"] >= guard["learn"]
        odd = learnt and not lowest <= channel["change"] <= highest
        channel["wait"] = guard["settle"] if channel["hit"] or odd else max(channel["wait"] - 1, 0)
        settling += channel["wait"] > 0 and not (channel["hit"] or odd)
        if channel["wait"] == 0:
            voting += 1
            witness += channel["power"]
            band += beta[c] ** 2
            change += channel["change"] if learnt else 0.0
            known += learnt
    guard["beta"] += guard["smoothing"] * (band - guard["beta"])
    guard["change"] = change / known if known and witness > LEAK * guard["beta"] else 0.0
    guard["voting"], guard["settling"] = voting, settling


@kernel
def follow(guard: np.void, channels: np.ndarray) -> None:
    """Let the levels learn, and then follow drift."""
    for c in range(len(channels)):
        channel = channels[c]
        if channel["wait"] == 0:
            channel["seen"] += 1
            change = channel["change"]
            if channel["seen"] > guard["learn"]:
                change = min(max(change, -MOST_FALL), MOST_RISE)
            channel["level"] += max(1 / channel["seen"], guard["adapt"]) * change


@kernel
def shift(guard: np.void, channels: np.ndarray, by: float) -> None:
    """Accept a change that all channels share."""
    guard["centre"] -= by
    for c in range(len(channels)):
        channels[c]["level"] += by
        channels[c]["change"] -= by
