"""What the benchmarks share: a row of the table, and a fair way to time rivals."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measurement. `met` is None where there is no target."""

    work: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


def race(*rivals: Callable[[], object], rounds: int = 7) -> list[float]:
    """Run each rival once to warm it up, then in turns; return each one's least CPU time in seconds."""
    for rival in rivals:
        rival()
    best = [float("inf")] * len(rivals)
    for _ in range(rounds):
        for index, rival in enumerate(rivals):
            start = time.process_time()
            rival()
            best[index] = min(best[index], time.process_time() - start)
    return best
