"""Cross-validated areas under the ROC curve around movements' onsets, and their block-permutation test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

FOLDS = 5
MIN_MOVEMENTS = 5  # that a score must rest on
MIN_BLOCK_S = 10.0
_MIN_REST = 10  # rows of a fold
_MAX_REST = 6000  # rows of a recording; more are thinned
_LEVELS = 512  # to which ranks are rounded


@dataclass(frozen=True)
class Design:
    """The labels of one recording, as rows of its (time, feature) table."""

    cases: np.ndarray  # (movement, lag): the row at that time from the onset, or -1 for none
    case_folds: np.ndarray  # (movement,)
    rest: np.ndarray  # the rows at rest
    rest_folds: np.ndarray
    rest_rows: int  # before they were thinned
    block: float  # the mean length of a permuted block, in rows


def make_design(times_s: np.ndarray, onsets_s: np.ndarray, cases: np.ndarray, resting: np.ndarray) -> Design:
    """Cut a recording into folds that are runs of time with equal numbers of movements."""
    case_folds = np.arange(len(onsets_s)) * FOLDS // len(onsets_s)
    firsts = 1 + np.flatnonzero(np.diff(case_folds))
    borders_s = (onsets_s[firsts - 1] + onsets_s[firsts]) / 2
    rest = np.flatnonzero(resting)[:: 1 + resting.sum() // _MAX_REST]
    rest_folds = case_folds[[0, *firsts]][np.searchsorted(borders_s, times_s[rest])]
    spacing = np.median(np.diff(np.searchsorted(times_s, onsets_s))) if len(onsets_s) > 1 else 0.0
    block = max(MIN_BLOCK_S / np.median(np.diff(times_s)), 2 * spacing)
    return Design(cases, case_folds, rest, rest_folds, int(resting.sum()), float(block))


def shuffled_blocks(length: int, block: float, rng: np.random.Generator) -> np.ndarray:
    """The rows, rotated and cut into blocks, in a new order.

    The blocks' lengths are random, since blocks of one length could stay in step with a regular task.
    """
    cuts = np.cumsum(rng.uniform(0.5, 1.5, int(2 * length / block) + 1) * block).astype(int)
    blocks = np.split(np.roll(np.arange(length), rng.integers(length)), cuts[cuts < length])
    return np.concatenate([blocks[index] for index in rng.permutation(len(blocks))])


def quantiles(values: np.ndarray) -> np.ndarray:
    """Each value's place among the known ones of its column, between 0 and 1."""
    ranks = scipy.stats.rankdata(values, axis=0, nan_policy="omit")
    return (ranks - 0.5) / np.maximum(np.isfinite(values).sum(axis=0), 1)


def _codes(values: np.ndarray) -> np.ndarray:
    """Each value's bin in a histogram of (feature, level), whose last level is for NaN."""
    levels = np.nan_to_num(quantiles(values) * _LEVELS, nan=_LEVELS).astype(np.intp)
    return levels + np.arange(values.shape[1]) * (_LEVELS + 1)


def _fold_sums(codes: np.ndarray, design: Design, order: np.ndarray) -> np.ndarray:
    """The sums over each fold's cases of their place among its rest values, less 0.5, and their counts.

    The result is (2, fold, lag, feature). A mean place is an area under the ROC curve.
    """
    sums = np.zeros((2, FOLDS, design.cases.shape[1], codes.shape[1]))
    for fold in np.unique(design.case_folds):
        rest = codes[order[design.rest[design.rest_folds == fold]]]
        counts = np.bincount(rest.ravel(), minlength=codes.shape[1] * (_LEVELS + 1)).reshape(-1, _LEVELS + 1)
        counts[:, -1] = 0
        below = counts.cumsum(axis=1)
        total = np.where(below[:, -1:] >= _MIN_REST, below[:, -1:], np.nan)
        places = (below - counts / 2) / total - 0.5
        places[:, -1] = np.nan
        cases = design.cases[design.case_folds == fold]
        found = places.ravel()[codes[order[cases]]]
        known = np.isfinite(found) & (cases >= 0)[..., None]
        sums[:, fold] = found.sum(axis=0, where=known), known.sum(axis=0)
    return sums


def _cross_validated(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The area less 0.5, with each fold's direction taken from the others, and the count of movements."""
    places, count = sums[0], sums[1].sum(axis=0)
    directions = np.sign(np.round(places.sum(axis=0) - places, 9))
    return (directions * places).sum(axis=0) / np.where(count >= MIN_MOVEMENTS, count, np.nan), count


@dataclass(frozen=True)
class Areas:
    """Each is (lag, feature), and NaN where too few movements have a value."""

    auc: np.ndarray
    direction: np.ndarray  # 1 where the feature is higher than at rest, and -1 where lower
    movements: np.ndarray
    p: np.ndarray


def tested_areas(
    tables: Sequence[np.ndarray], designs: Sequence[Design], permutations: int, seed: int
) -> Areas:
    """Score every feature at every lag. A p compares with the best of them all in each permutation.

    That is the maximum statistic of Nichols and Holmes (2002), which bounds the chance of any false find.
    The statistic is (area - 0.5) * sqrt(movements), so that scores of few movements do not rule it.
    """
    codes, rng = [_codes(table) for table in tables], np.random.default_rng(seed)

    def sums(permuted: bool) -> np.ndarray:
        orders = (
            shuffled_blocks(len(one), design.block, rng) if permuted else np.arange(len(one))
            for one, design in zip(codes, designs, strict=True)
        )
        return np.sum(list(map(_fold_sums, codes, designs, orders)), axis=0)

    def best() -> float:
        excess, count = _cross_validated(sums(permuted=True))
        return np.fmax.reduce(excess * np.sqrt(count), axis=None, initial=-np.inf)

    excess, count = _cross_validated(observed := sums(permuted=False))
    evidence, null = excess * np.sqrt(count), np.sort([best() for _ in range(permutations)])
    p = (1 + permutations - np.searchsorted(null, evidence - 1e-9)) / (1 + permutations)
    direction = np.sign(observed[0].sum(axis=0))
    return Areas(0.5 + excess, direction + 0 * excess, count.astype(int), p + 0 * excess)


def discriminant_auc(tables: Sequence[np.ndarray], designs: Sequence[Design]) -> np.ndarray:
    """For each lag, the cross-validated area of a linear discriminant of all columns.

    Rows that hold a NaN are left out. The covariance is that of rest, since movements are few.
    """
    parts = []  # the fold, its rest as (row, column), and its cases as (movement, lag, column)
    for table, design in zip(tables, designs, strict=True):
        table = np.vstack([table, np.full(table.shape[1], np.nan)])  # which the row -1 stands for
        table[np.isnan(table).any(axis=1)] = np.nan
        for fold in np.unique(design.case_folds):
            rest = table[design.rest[design.rest_folds == fold]]
            if len(rest := rest[np.isfinite(rest[:, 0])]) >= _MIN_REST:
                cases = table[design.cases[design.case_folds == fold]]
                parts.append((fold, rest - rest.mean(axis=0), cases - rest.mean(axis=0)))
    total, count = np.zeros((2, designs[0].cases.shape[1]))
    for fold, rest, cases in parts:
        if not (training := [part for part in parts if part[0] != fold]):
            break
        trained = np.vstack([part[1] for part in training])
        shift = np.nansum(np.concatenate([part[2] for part in training]), axis=0)
        weights = shift @ np.linalg.pinv(trained.T @ trained, 1e-6)  # (lag, column)
        scores, at_rest = (cases * weights).sum(axis=2), rest @ weights.T
        total += np.nansum(0.5 + np.sign(scores[:, None] - at_rest).mean(axis=1) / 2, axis=0)
        count += np.isfinite(scores).sum(axis=0)
    return total / np.where(count >= MIN_MOVEMENTS, count, np.nan)
