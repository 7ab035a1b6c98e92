"""Links by pair of electrode groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtlfp.methods.links.compute import FIRST, MIXED, SECOND
from rtlfp.methods.links.offline.compute import Links
from rtlfp.methods.links.offline.fits import PowerLaw, fit_power_law

MODE_NAMES = {FIRST: "first", SECOND: "second", MIXED: "mixed"}


@dataclass(frozen=True)
class GroupLinks:
    """The links between two groups, or within one."""

    row: str
    column: str
    pairs: int
    windows: int  # without damage, over all pairs
    delays_s: np.ndarray  # of each linked window, positive where the row's group leads
    lifetimes: np.ndarray  # of each run
    run_modes: np.ndarray
    law: PowerLaw

    def mean_delay_s(self, sign: int) -> float:
        """The mean size of the delays in which the row (1) or the column (-1) leads."""
        sizes_s = sign * self.delays_s[sign * self.delays_s > 0]
        return round(float(sizes_s.mean()), 8) if len(sizes_s) else np.nan

    def fields(self) -> dict[str, Any]:
        """One row of the table."""
        return {
            "row_group": self.row,
            "column_group": self.column,
            "pairs": self.pairs,
            "windows": self.windows,
            "links": len(self.delays_s),
            "row_leads": np.count_nonzero(self.delays_s > 0),
            "row_delay": self.mean_delay_s(1),
            "column_leads": np.count_nonzero(self.delays_s < 0),
            "column_delay": self.mean_delay_s(-1),
            **{f"{name}_runs": np.count_nonzero(self.run_modes == mode) for mode, name in MODE_NAMES.items()},
            "exponent": self.law.exponent,
            "exponent_error": self.law.error,
        }


def by_groups(links: Links, groups: Sequence[str], ordered: bool) -> list[GroupLinks]:
    """Pool the pairs by their channels' groups. Unless `ordered`, B with A is turned round into A with B."""
    names = list(dict.fromkeys(groups))
    numbers = np.array([names.index(group) for group in groups])[links.pairs]
    signs = np.where((numbers[:, 0] > numbers[:, 1]) & (not ordered), -1, 1)
    numbers = np.where(signs[:, None] < 0, numbers[:, ::-1], numbers)
    found = []
    for row, column in np.unique(numbers, axis=0):
        own = (numbers == (row, column)).all(axis=1)
        runs, windows = own[links.runs.pair], int(np.isfinite(links.w[:, own]).sum())
        delays_s = (signs[own] * links.delay_s[:, own])[links.modes[:, own] > 0]
        lifetimes, modes = links.runs.lifetime[runs], links.runs.mode[runs]
        law = fit_power_law(lifetimes, len(links.w))
        found.append(
            GroupLinks(names[row], names[column], own.sum(), windows, delays_s, lifetimes, modes, law)
        )
    return found
