"""Compare a value between groups of electrodes: ANOVA or Kruskal-Wallis, then Tukey's test."""

import itertools
import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

MAX_GROUPS = 12  # beyond which pairs are not compared


class Pair(NamedTuple):
    """Tukey's test of two groups: the second's mean less the first's, with its 95 % interval."""

    first: str
    second: str
    difference: float
    low: float
    high: float
    p: float


class Comparison(NamedTuple):
    """A test across the groups that have at least two values. NaN if under two do, or none varies."""

    groups: tuple[str, ...]
    statistic: float  # F, or H
    freedom: tuple[int, ...]
    p: float
    pairs: tuple[Pair, ...]


def _testable(values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(members, float) for name, members in values.items()}
    return {name: array[np.isfinite(array)] for name, array in arrays.items() if np.isfinite(array).sum() > 1}


def compare_groups(values: Mapping[str, ArrayLike]) -> Comparison:
    """One-way ANOVA and Tukey's test, given each group's values. NaN is left out."""
    groups = _testable(values)
    names, members = tuple(groups), list(groups.values())
    if len(groups) < 2 or not any(map(np.ptp, members)):
        return Comparison(names, math.nan, (), math.nan, ())
    anova, freedom = scipy.stats.f_oneway(*members), (len(names) - 1, sum(map(len, members)) - len(names))
    pairs = _tukey(names, members) if len(names) <= MAX_GROUPS else ()
    return Comparison(names, float(anova.statistic), freedom, float(anova.pvalue), pairs)


def _tukey(names: tuple[str, ...], members: list[np.ndarray]) -> tuple[Pair, ...]:
    with warnings.catch_warnings(
        action="ignore", category=scipy.integrate.IntegrationWarning
    ):  # far in the tail
        test = scipy.stats.tukey_hsd(*members)
        interval = test.confidence_interval()
    tables = (test.statistic, interval.low, interval.high, test.pvalue)
    return tuple(
        Pair(names[a], names[b], *(float(table[b, a]) for table in tables))
        for a, b in itertools.combinations(range(len(names)), 2)
    )


def compare_ranks(values: Mapping[str, ArrayLike]) -> Comparison:
    """The Kruskal-Wallis test, with Tukey's test on the ranks. NaN is left out."""
    groups = _testable(values)
    if len(groups) < 2 or not np.ptp(everything := np.concatenate(list(groups.values()))):
        return Comparison(tuple(groups), math.nan, (), math.nan, ())
    test = scipy.stats.kruskal(*groups.values())
    ranks = np.split(
        scipy.stats.rankdata(everything), np.cumsum([len(group) for group in groups.values()])[:-1]
    )
    pairs = compare_groups(dict(zip(groups, ranks, strict=True))).pairs
    return Comparison(tuple(groups), float(test.statistic), (len(groups) - 1,), float(test.pvalue), pairs)
