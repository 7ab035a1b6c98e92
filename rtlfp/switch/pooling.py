"""The weighted mean of many log powers, which makes no step when one of them leaves or joins."""

import math

import numpy as np

from rtlfp.jit import kernel

TINY = 1e-200

MEMBER = np.dtype(
    [
        ("weight", "f8"),  # 0 while it is out
        ("power", "f8"),  # smoothed
        ("change", "f8"),  # the logarithm of that, less the offset
        ("offset", "f8"),  # by which it usually lies above the pooled log power
        ("seen", "i8"),  # steps that went into the offset
    ]
)


@kernel
def observe(member: np.void, energy: float, smoothing: float) -> None:
    member["power"] += (smoothing if member["power"] else 1.0) * (energy - member["power"])
    member["change"] = math.log(member["power"] + TINY) - member["offset"]


@kernel
def pool(members: np.ndarray, adapt: float) -> float:
    """Return the pooled log power, and move each offset toward it. A newcomer counts from its second step."""
    known = known_weight = new = new_weight = 0.0
    for m in range(len(members)):
        weight, change = members[m]["weight"], members[m]["change"]
        if members[m]["seen"]:
            known, known_weight = known + weight * change, known_weight + weight
        else:
            new, new_weight = new + weight * change, new_weight + weight
    pooled = known / known_weight if known_weight else new / new_weight
    for m in range(len(members)):
        member = members[m]
        if member["weight"]:
            member["seen"] += 1
            member["offset"] += max(1 / member["seen"], adapt) * (member["change"] - pooled)
    return pooled
