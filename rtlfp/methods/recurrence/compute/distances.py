"""Coarse distances between the states of a window, and how many lie under a level.

They are taken between samples rounded to 15 bits, 32 at a time. They are stored in strips of 32 columns,
one vector for each row, and a strip ends with the tile of 32 rows that lies on the diagonal.
"""

from typing import Any

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.shape import EUCLIDEAN, MAXIMUM, Shape
from rtlfp.methods.recurrence.compute.vectors import LANES

NEVER = 2**15 - 1  # the coarse distance of padding, and of pairs inside the Theiler window
SPAN = NEVER - 256  # the longest real one, which leaves room for rounding
_LANE_NUMBERS = np.arange(LANES, dtype=np.int16)


@kernel
def strip_start(column: int) -> int:
    """Where the strip that begins with `column` is stored."""
    return column * (column + LANES) // 2


@kernel
def round_samples(x: np.ndarray, shape: Shape, levels: np.ndarray) -> bool:
    """Round `x` to `levels` so that no distance exceeds `SPAN`. False if it is not all finite."""
    low, high, finite = x[0], x[0], True
    for i in range(len(x)):
        low, high = min(low, x[i]), max(high, x[i])
        finite &= abs(x[i]) < np.inf
    if not finite:
        return False
    longest = (np.float64(high) - np.float64(low)) * (1 if shape.norm == MAXIMUM else shape.dim)
    scale = SPAN / longest if longest > 0 else 0.0
    for i in range(len(x)):
        levels[i] = np.int32((np.float64(x[i]) - np.float64(low)) * scale)
    return True


@kernel
def _extend(norm: int, distance: Any, step: Any) -> Any:
    return v.larger(distance, v.magnitude(step)) if norm == MAXIMUM else distance + v.magnitude(step)


@kernel
def _fill_strip(levels: np.ndarray, shape: Shape, column: int, coarse: np.ndarray) -> None:
    """Four rows at a time, in the maximum or the Manhattan norm."""
    norm, at = shape.norm, strip_start(column)
    for row in range(0, min(column + LANES, shape.states), 4):
        others = v.load(levels, column)
        a = v.magnitude(others - v.spread(levels[np.uint64(row)]))
        b = v.magnitude(others - v.spread(levels[np.uint64(row + 1)]))
        c = v.magnitude(others - v.spread(levels[np.uint64(row + 2)]))
        d = v.magnitude(others - v.spread(levels[np.uint64(row + 3)]))
        lag = shape.delay
        while lag <= shape.window - shape.states:
            others = v.load(levels, column + lag)
            a = _extend(norm, a, others - v.spread(levels[np.uint64(row + lag)]))
            b = _extend(norm, b, others - v.spread(levels[np.uint64(row + lag + 1)]))
            c = _extend(norm, c, others - v.spread(levels[np.uint64(row + lag + 2)]))
            d = _extend(norm, d, others - v.spread(levels[np.uint64(row + lag + 3)]))
            lag += shape.delay
        v.store(coarse, at + row * LANES, a)
        v.store(coarse, at + (row + 1) * LANES, b)
        v.store(coarse, at + (row + 2) * LANES, c)
        v.store(coarse, at + (row + 3) * LANES, d)


@kernel
def _fill_euclidean_strip(levels: np.ndarray, shape: Shape, column: int, coarse: np.ndarray) -> None:
    for row in range(min(column + LANES, shape.states)):
        squares = v.to_floats(v.spread(np.int16(0)))
        for axis in range(shape.dim):
            lag = axis * shape.delay
            step = v.to_floats(v.load(levels, column + lag) - v.spread(levels[np.uint64(row + lag)]))
            squares = squares + step * step
        v.store(coarse, strip_start(column) + row * LANES, v.whole_root(squares))


@kernel
def _rule_out(shape: Shape, coarse: np.ndarray) -> None:
    """Put `NEVER` past the last state, and inside the Theiler window."""
    n, last, never = shape.states, shape.rows - LANES, v.spread(np.int16(NEVER))
    padding = v.lower(v.spread(np.int16(n - 1 - last)), v.load(_LANE_NUMBERS, 0)) * never
    for row in range(shape.rows):
        at = strip_start(last) + row * LANES
        v.store(coarse, at, v.larger(v.load(coarse, at), padding) if row < n else never)
    for column in range(n if shape.theiler else 0):
        first = column // LANES * LANES
        for row in range(max(0, column - shape.theiler), min(first + LANES, column + shape.theiler + 1)):
            if row != column:
                coarse[strip_start(first) + row * LANES + column - first] = NEVER


@kernel
def coarse_distances(levels: np.ndarray, shape: Shape, coarse: np.ndarray) -> None:
    for column in range(0, shape.rows, LANES):
        if shape.norm == EUCLIDEAN:
            _fill_euclidean_strip(levels, shape, column, coarse)
        else:
            _fill_strip(levels, shape, column, coarse)
    _rule_out(shape, coarse)


@kernel
def count_below(coarse: np.ndarray, rows: int, level: int) -> int:
    """Count the matrix entries under `level`. Those above the diagonal's tiles stand for two."""
    limit, count = v.spread(np.int16(level)), 0
    for column in range(0, rows, LANES):
        counts = v.spread(np.int16(0))
        for top in range(0, column + LANES, LANES):
            if top == column:
                counts = counts + counts
            at = strip_start(column) + top * LANES
            for row in range(LANES):
                counts = counts + v.lower(v.load(coarse, at + row * LANES), limit)
        count += v.total(counts)
    return count
