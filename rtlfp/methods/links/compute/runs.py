"""Which pairs are linked, in which mode, and for how long."""

import numpy as np

FIRST, SECOND, MIXED = 1, 2, 3  # bits, so that a run's mode is the OR of its windows'


def link_modes(
    w: np.ndarray, delay_s: np.ndarray, threshold: float, max_delay_s: float, split_s: float
) -> np.ndarray:
    """0 where there is no link, `FIRST` for a link with a delay under `split_s`, else `SECOND`."""
    size_s = np.abs(delay_s, dtype=np.float32)  # so that a delay of exactly a limit compares as equal
    linked = (w > threshold) & (size_s <= np.float32(max_delay_s))
    return (linked * np.where(size_s < np.float32(split_s), FIRST, SECOND)).astype(np.uint8)


class RunTracker:
    """Follows each pair's run of consecutive linked windows."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.lifetime = np.zeros(shape, np.int32)  # windows so far
        self.mode = np.zeros(shape, np.uint8)  # `FIRST`, `SECOND` or `MIXED`

    def push(self, modes: np.ndarray) -> None:
        """Take the next window's `link_modes`. Both attributes become fresh arrays."""
        self.lifetime = (self.lifetime + 1) * (modes > 0)
        self.mode = (self.mode | modes) * (modes > 0)
