"""Coarse distances between the nodes, and how many lie under a level.

A distance is kept as a signed byte: the steps of 2**shift levels by which it lies above a centre, clipped.
With the centre near the threshold, little is lost that matters. They are stored in tiles of 32 rows by 32
columns, first those above the diagonal and then those on it.
"""

from typing import Any

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.shape import EUCLIDEAN, MAXIMUM, SAMPLED, Shape
from rtlfp.methods.recurrence.compute.states import sampled_state
from rtlfp.methods.recurrence.compute.vectors import BYTES, LANES

LOWEST = -128
NEVER = 127  # the byte of padding, and of pairs inside the Theiler window
WIDE_CENTRE, WIDE_SHIFT = 2**14, 7  # with these, no distance is clipped or reaches `NEVER`
TILE = LANES * LANES
_FLOORS = np.repeat(np.array([LOWEST, NEVER], np.int8), LANES)
_COUNTED = 252 * BYTES  # at a time, so that no byte overflows


@kernel
def tile_start(rows: int, top: int, column: int) -> int:
    """Where the tile is stored whose first row is `top`, and whose first column is `column`."""
    if top < column:
        return column * (column - LANES) // 2 + top * LANES
    return rows * (rows - LANES) // 2 + top * LANES


@kernel
def _extend(norm: int, distance: Any, step: Any) -> Any:
    return v.larger(distance, v.magnitude(step)) if norm == MAXIMUM else distance + v.magnitude(step)


@kernel
def _fill(
    points: np.ndarray, shape: Shape, rows: range, column: int, centre: int, shift: int, out: np.ndarray
) -> None:
    """Write the distances of `rows` to the 32 nodes from `column` on. Four rows at a time is fastest."""
    norm, zero, width, at = shape.norm, v.spread(np.int16(0)), points.shape[1], 0
    centres, shifts = v.spread(np.int16(centre)), v.spread(np.int16(shift))
    if norm == EUCLIDEAN:
        for row in rows:
            squares = v.to_floats(zero)
            for first in range(0, points.size, width):
                step = v.to_floats(v.load(points, first + column) - v.load_spread(points, first + row))
                squares = squares + step * step
            v.store(out, at, v.to_bytes(v.whole_root(squares) - centres, shifts))
            at += LANES
        return
    for row in range(rows.start, rows.stop, 4):
        others, first = v.load(points, column), width
        a = v.magnitude(others - v.load_spread(points, row))
        b = v.magnitude(others - v.load_spread(points, row + 1))
        c = v.magnitude(others - v.load_spread(points, row + 2))
        d = v.magnitude(others - v.load_spread(points, row + 3))
        while first < points.size:
            others = v.load(points, first + column)
            a = _extend(norm, a, others - v.load_spread(points, first + row))
            b = _extend(norm, b, others - v.load_spread(points, first + row + 1))
            c = _extend(norm, c, others - v.load_spread(points, first + row + 2))
            d = _extend(norm, d, others - v.load_spread(points, first + row + 3))
            first += width
        v.store(out, at, v.to_bytes(a - centres, shifts))
        v.store(out, at + LANES, v.to_bytes(b - centres, shifts))
        v.store(out, at + 2 * LANES, v.to_bytes(c - centres, shifts))
        v.store(out, at + 3 * LANES, v.to_bytes(d - centres, shifts))
        at += 4 * LANES


@kernel
def _pad_columns(shape: Shape, coarse: np.ndarray, start: int, count: int) -> None:
    """Put `NEVER` past the last node, in so many stored rows of the last 32 columns."""
    floor = v.load_half(_FLOORS, shape.rows - shape.states)
    for row in range(count):
        v.store(coarse, start + row * LANES, v.larger(v.load_half(coarse, start + row * LANES), floor))


@kernel
def coarse_distances(
    points: np.ndarray, shape: Shape, nodes: np.ndarray, centre: int, shift: int, coarse: np.ndarray
) -> None:
    n, rows = shape.states, shape.rows
    for column in range(0, rows, LANES):
        for top, stop in ((0, column), (column, column + LANES)):
            _fill(
                points,
                shape,
                range(top, stop),
                column,
                centre,
                shift,
                coarse[tile_start(rows, top, column) :],
            )
    _pad_columns(shape, coarse, tile_start(rows, 0, rows - LANES), rows - LANES)
    _pad_columns(shape, coarse, len(coarse) - TILE, LANES)
    for at in range(len(coarse) - (rows - n) * LANES, len(coarse)):
        coarse[at] = NEVER
    for state in range(n if shape.theiler else 0):
        for other in range(max(0, state - shape.theiler), min(n, state + shape.theiler + 1)):
            row, column = int(nodes[state]), int(nodes[other])
            if row != column and row // LANES <= column // LANES:
                at = tile_start(rows, row & -LANES, column & -LANES)
                coarse[at + row % LANES * LANES + column % LANES] = NEVER


@kernel
def _count(coarse: np.ndarray, start: int, stop: int, level: int) -> int:
    limit, count = v.spread(np.int8(level)), 0
    for first in range(start, stop, _COUNTED):
        even = odd = v.spread(np.int8(0))
        for pair in range((min(first + _COUNTED, stop) - first) // (2 * BYTES)):
            even = even + v.lower(v.load(coarse, first + 2 * pair * BYTES), limit)
            odd = odd + v.lower(v.load(coarse, first + (2 * pair + 1) * BYTES), limit)
        count += v.total(even + odd)
    return count


@kernel
def count_below(coarse: np.ndarray, rows: int, level: int) -> int:
    """Count the matrix entries under a byte's `level`. Those above the diagonal's tiles stand for two."""
    diagonal = len(coarse) - rows * LANES
    return 2 * _count(coarse, 0, diagonal, level) + _count(coarse, diagonal, len(coarse), level)


@kernel
def estimate_threshold(points: np.ndarray, shape: Shape, nodes: np.ndarray, coarse: np.ndarray) -> int:
    """In levels, from the rows of a few states."""
    n, sampled = shape.states, range(shape.rows, shape.rows + SAMPLED)
    for column in range(0, shape.rows, LANES):
        _fill(points, shape, sampled, column, WIDE_CENTRE, WIDE_SHIFT, coarse[column * SAMPLED :])
    _pad_columns(shape, coarse, (shape.rows - LANES) * SAMPLED, SAMPLED)
    for index in range(SAMPLED if shape.theiler else 0):
        state = sampled_state(n, index)
        for other in range(max(0, state - shape.theiler), min(n, state + shape.theiler + 1)):
            if other != state:
                column = int(nodes[other])
                coarse[(column & -LANES) * SAMPLED + index * LANES + column % LANES] = NEVER
    level, step = LOWEST, -LOWEST
    while step:
        level += step * (_count(coarse, 0, shape.rows * SAMPLED, level + step) * n <= shape.rank * SAMPLED)
        step //= 2
    return WIDE_CENTRE + ((2 * level + 1) << WIDE_SHIFT - 1)
