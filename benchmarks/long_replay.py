"""The soak's checks on eight simulated hours at full speed, with every analyser on."""

from collections.abc import Iterable

from benchmarks.harness import Row
from benchmarks.soak import soak


def measure(seconds: int = 28_800) -> Iterable[Row]:
    work = f"{seconds / 3600:.3g} hours at full speed, 4 channels"
    return soak(work, f"utah,channels=4,seconds={seconds}", seconds, "replay", "--speed", "max")
