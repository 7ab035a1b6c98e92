"""Make arrays from a notebook safe to filter."""

import numpy as np


def bridged(samples: np.ndarray, damaged: np.ndarray | None, columns: slice) -> tuple[np.ndarray, np.ndarray]:
    """Some channels at zero mean with straight lines through what is not finite, and where they are spoiled.

    A channel that never changes is spoiled throughout.
    """
    values = np.array(samples[:, columns], float)
    spoiled = ~np.isfinite(values)
    for column, missing in zip(values.T, spoiled.T, strict=True):
        if missing.any():
            known = np.flatnonzero(~missing)
            column[missing] = np.interp(np.flatnonzero(missing), known, column[known]) if len(known) else 0
    spoiled |= np.ptp(values, axis=0) == 0
    return values - values.mean(axis=0), spoiled if damaged is None else spoiled | damaged[:, columns]
