"""From coarse distances to the recurrence matrix.

The coarse distances settle nearly every pair. The few that lie within rounding error of the threshold are
taken again in double precision, so the matrix is the one that exact arithmetic gives.
"""

from typing import Any

import numpy as np

from rtlfp.jit import kernel, kernel_without_heap
from rtlfp.methods.recurrence.compute import distances
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.distances import (
    LOWEST,
    NEVER,
    TILE,
    WIDE_CENTRE,
    WIDE_SHIFT,
    tile_start,
)
from rtlfp.methods.recurrence.compute.shape import EUCLIDEAN, MAXIMUM, Shape, Workspace
from rtlfp.methods.recurrence.compute.vectors import BITS, BYTES, LANES, WORDS, U

FEW = 80  # matrix entries; narrowing the search further costs more than taking these exactly
_POWER = 2.2  # of the distance, with which the count of pairs usually grows


@kernel
def bracket(coarse: np.ndarray, shape: Shape, slope: float) -> tuple[int, int]:
    """Find close bytes `low` and `high` such that the entry of the threshold's rank is in [low, high).

    `slope` is a guess of the entries at each byte near 0. Each trial aims a little past the rank, on the
    side where the bracket is still loose; if that is slow to close it, bisection takes over.
    """
    low, high, under_low, under_high = LOWEST, NEVER, 0, shape.entries
    level, last_level, last_count, trials = 0, 0, 0, 0
    while high - low > 1 and under_high - under_low > FEW:
        level = min(max(level, low + 1), high - 1) if trials < 6 else (low + high) // 2
        count = distances.count_below(coarse, shape.rows, level)
        if count <= shape.rank:
            low, under_low = level, count
        else:
            high, under_high = level, count
        if trials and count != last_count:
            slope = (count - last_count) / (level - last_level)
        aim = shape.rank + (FEW // 4 if under_high - shape.rank > shape.rank - under_low else -FEW // 4)
        last_level, last_count, trials = level, count, trials + 1
        level += int(np.rint((aim - count) / slope))
    return low, high


@kernel_without_heap
def sort_out(shape: Shape, work: Workspace) -> tuple[int, int]:
    """Take the coarse distances. Return the bytes under which a link is sure, and under which it may be."""
    centre, shift = distances.estimate_threshold(work.points, shape, work.nodes, work.coarse), 0
    while NEVER << shift < centre // 4 + 2**WIDE_SHIFT:
        shift += 1
    error = 3 if shape.norm == MAXIMUM else 2 * shape.dim + 5  # over twice that of rounding, in levels
    while True:
        distances.coarse_distances(work.points, shape, work.nodes, centre, shift, work.coarse)
        low, high = bracket(work.coarse, shape, _POWER * (shape.rank + 1 << shift) / centre)
        margin = (error - 1 >> shift) + 1
        if LOWEST + 1 < high <= NEVER - margin or (centre, shift) == (WIDE_CENTRE, WIDE_SHIFT):
            return max(low - margin, LOWEST), min(high + margin, NEVER)
        centre, shift = WIDE_CENTRE, WIDE_SHIFT  # the estimate was far off


@kernel
def _bit(rows: int, row: int, column: int) -> int:
    """The place of an entry among the bits of the matrix."""
    return (column // BITS * rows + row) * BITS + column % BITS


@kernel
def _eight_rows(coarse: np.ndarray, at: int, sure: Any, matrix: np.ndarray, bit: int) -> Any:
    """A row's comparison is 32 bits of that row. Each lane also gathers 8 bits of its column."""
    columns = v.spread_half(np.int8(0))
    for row in range(7, -1, -1):
        distance = v.load_half(coarse, at + row * LANES)
        v.store_bytes(matrix, (bit >> 3) + row * BYTES, np.uint32(v.below(distance, sure)))
        columns = columns + columns + v.lower(distance, sure)
    return columns


@kernel_without_heap
def mark(coarse: np.ndarray, rows: int, low: int, matrix: np.ndarray, lanes: np.ndarray) -> None:
    """Link the pairs under `low`, in both triangles of the matrix. `lanes` is int32 working space."""
    sure = v.spread_half(np.int8(low))
    for column in range(0, rows, LANES):
        for top in range(0, column + LANES, LANES):
            at, bit = tile_start(rows, top, column), _bit(rows, top, column)
            a = _eight_rows(coarse, at, sure, matrix, bit)
            b = _eight_rows(coarse, at + 8 * LANES, sure, matrix, bit + 8 * BITS)
            c = _eight_rows(coarse, at + 16 * LANES, sure, matrix, bit + 16 * BITS)
            d = _eight_rows(coarse, at + 24 * LANES, sure, matrix, bit + 24 * BITS)
            v.store(lanes, 0, v.interleave(v.interleave(a, b), v.interleave(c, d)))
            byte = _bit(rows, column, top) >> 3
            for lane in range(LANES):
                v.store_bytes(matrix, byte + lane * BYTES, lanes[lane])


@kernel_without_heap
def list_doubts(coarse: np.ndarray, rows: int, low: int, high: int, doubts: np.ndarray) -> int:
    """List the pairs from `low` to `high`, once each, and return their count."""
    offset, limit, count = v.spread(np.int8(low - LOWEST)), v.spread(np.int8(high - low + LOWEST)), 0
    for column in range(0, rows, LANES):
        for top in range(0, column + LANES, LANES):
            at, places = tile_start(rows, top, column), U(0)
            for place in range(TILE // BYTES):
                found = v.below(v.load(coarse, at + place * BYTES) - offset, limit)
                places |= U(found != 0) << U(place)
            while places:
                place = v.lowest_one(places)
                found = v.below(v.load(coarse, at + place * BYTES) - offset, limit)
                while found:
                    entry = place * BYTES + v.lowest_one(found)
                    i, j = top + entry // LANES, column + entry % LANES
                    doubts[U(count)] = i << 16 | j
                    count += i < j
                    found &= found - U(1)
                places &= places - U(1)
    return count


@kernel_without_heap
def exact_distances(
    x: np.ndarray, shape: Shape, times: np.ndarray, pairs: np.ndarray, exact: np.ndarray
) -> None:
    for index in range(len(pairs)):
        i, j, distance = times[U(pairs[index] >> 16)], times[U(pairs[index] & 0xFFFF)], 0.0
        for axis in range(shape.dim):
            step = abs(np.float64(x[U(i + axis * shape.delay)]) - np.float64(x[U(j + axis * shape.delay)]))
            if shape.norm == MAXIMUM:
                distance = max(distance, step)
            else:
                distance += step * step if shape.norm == EUCLIDEAN else step
        exact[index] = np.sqrt(distance) if shape.norm == EUCLIDEAN else distance


@kernel_without_heap
def select(values: np.ndarray, rank: int) -> float:
    """The value of the given rank. `values` is overwritten."""
    count = len(values)
    while True:
        pivot, smaller, equal, kept = values[count // 2], 0, 0, 0
        for i in range(count):
            smaller += values[i] < pivot
            equal += values[i] == pivot
        if smaller <= rank < smaller + equal:
            return pivot
        side = -1.0 if rank < smaller else 1.0
        for i in range(count):
            value = values[kept] = values[i]
            kept += side * (value - pivot) > 0
        count, rank = kept, rank if rank < smaller else rank - smaller - equal


@kernel_without_heap
def count_ones(matrix: np.ndarray) -> int:
    counts = v.spread(U(0))
    for offset in range(0, matrix.size, WORDS):
        counts = counts + v.ones_by_lane(v.load(matrix, offset))
    return v.total(counts)


@kernel_without_heap
def _link(matrix: np.ndarray, row: int, column: int, linked: bool) -> None:
    matrix[U(column // BITS), U(row * WORDS + column % BITS // 64)] |= U(linked) << U(column % 64)


@kernel
def link_states(x: np.ndarray, shape: Shape, work: Workspace) -> tuple[float, int]:
    """Fill the matrix, with its diagonal set. Return the threshold, and the count of entries."""
    (low, high), matrix = sort_out(shape, work), work.matrix
    mark(work.coarse, shape.rows, low, matrix, work.doubts)
    for node in range(shape.states):
        _link(matrix, node, node, True)
    entries = count_ones(matrix)
    if shape.rank < shape.states:  # the threshold is one of the diagonal's zeros
        return 0.0, entries
    pairs = work.doubts[: list_doubts(work.coarse, shape.rows, low, high, work.doubts)]
    exact = np.empty(len(pairs))
    exact_distances(x, shape, work.times, pairs, exact)
    threshold = select(exact.copy(), (shape.rank - entries) // 2)
    for index in range(len(pairs)):
        i, j, linked = pairs[index] >> 16, pairs[index] & 0xFFFF, exact[index] < threshold
        _link(matrix, i, j, linked)
        _link(matrix, j, i, linked)
        entries += 2 * linked
    return threshold, entries
