"""From a window of samples to its recurrence matrix.

Distances are first taken between samples rounded to 15 bits, 32 at a time. These coarse distances
settle nearly every pair. The few that lie within rounding error of the threshold are taken again in
double precision, so the matrix is the one that exact arithmetic gives.

Coarse distances are stored in strips of 32 columns: `[strip, row, lane]`. The matrix is stored as bit
sets in blocks of 512 columns: `[block, row, word]`. Both are flat arrays.
"""

from typing import NamedTuple

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence import vectors as v
from rtlfp.methods.recurrence.vectors import BITS, LANES, WORDS

MAXIMUM, EUCLIDEAN, MANHATTAN = range(3)
NEVER = 2**15 - 1  # the coarse distance of padding, and of pairs inside the Theiler window
SPAN = NEVER - 256  # the longest real one, which leaves room for rounding
FEW = 200  # matrix entries; narrowing the search further costs more than taking these exactly


class Shape(NamedTuple):
    """What is the same for every window."""

    window: int
    states: int
    dim: int
    delay: int
    norm: int
    theiler: int
    entries: int  # of the matrix, outside the Theiler window, with the diagonal
    rank: int  # of the threshold among those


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
def coarse_distances(levels: np.ndarray, shape: Shape, coarse: np.ndarray) -> None:
    """Fill `coarse` with the distance between every two rounded states."""
    n, zero = shape.states, v.spread(np.int16(0))
    for column in range(0, n, LANES):
        for lane in range(LANES):
            coarse[column * n + lane] = 0 if column + lane < n else NEVER
        padding = v.load(coarse, column * n)
        for row in range(n):
            distance, squares = zero, v.to_floats(zero)
            for axis in range(shape.dim):
                lag = axis * shape.delay
                step = v.load(levels, column + lag) - v.spread(levels[np.uint64(row + lag)])
                if shape.norm == MAXIMUM:
                    distance = v.larger(distance, v.magnitude(step))
                elif shape.norm == MANHATTAN:
                    distance = distance + v.magnitude(step)
                else:
                    squares = squares + v.to_floats(step) * v.to_floats(step)
            if shape.norm == EUCLIDEAN:
                distance = v.whole_root(squares)
            v.store(coarse, column * n + row * LANES, v.larger(distance, padding))


@kernel
def exclude_neighbours_in_time(shape: Shape, coarse: np.ndarray) -> None:
    """Apply the Theiler window."""
    n = shape.states
    for row in range(n):
        for column in range(max(0, row - shape.theiler), min(n, row + shape.theiler + 1)):
            if column != row:
                coarse[(column // LANES * n + row) * LANES + column % LANES] = NEVER


@kernel
def count_below(coarse: np.ndarray, n: int, level: int) -> int:
    """Count the entries under `level`. Those above the diagonal's tiles stand for their mirror images."""
    limit, mirrored, single = v.spread(np.int16(level)), 0, 0
    for column in range(0, n, LANES):
        for row in range(column):
            mirrored += v.ones(v.below(v.load(coarse, column * n + row * LANES), limit))
        for row in range(column, min(n, column + LANES)):
            single += v.ones(v.below(v.load(coarse, column * n + row * LANES), limit))
    return 2 * mirrored + single


@kernel
def bracket(coarse: np.ndarray, shape: Shape, guess: int) -> tuple[int, int]:
    """Find close levels `low` and `high` such that the entry of the threshold's rank is in [low, high).

    The count grows roughly as a power of the level. Each trial aims a little past the rank, on the
    side where the bracket is still loose; if that is slow to close it, bisection takes over.
    """
    low, high, under_low, under_high = 0, NEVER, 0, shape.entries
    level, power, last_level, last_count, trials = guess, 2.0, 0, 0, 0
    while high - low > 1 and under_high - under_low > FEW:
        level = min(max(level, low + 1), high - 1) if trials < 8 else (low + high) // 2
        count = count_below(coarse, shape.states, level)
        if count <= shape.rank:
            low, under_low = level, count
        else:
            high, under_high = level, count
        if trials:
            power = min(max(np.log(count / last_count) / np.log(level / last_level), 0.5), 8.0)
        aim = shape.rank + (FEW // 4 if under_high - shape.rank > shape.rank - under_low else -FEW // 4)
        last_level, last_count, trials = level, count, trials + 1
        level = int(min(level * (max(aim, 1) / count) ** (1 / power) + 0.5, NEVER))
    return low, high


@kernel
def mark(coarse: np.ndarray, n: int, low: int, high: int, matrix: np.ndarray, doubts: np.ndarray) -> int:
    """Link the pairs under `low`. List those from there to `high`, once each, and return their count."""
    halves, count = matrix.view(np.uint32), 0
    sure, possible = v.spread(np.int16(low)), v.spread(np.int16(high))
    for column in range(0, n, LANES):
        first = column // BITS * n * 2 * WORDS + column % BITS // LANES
        for row in range(n):
            distances = v.load(coarse, column * n + row * LANES)
            linked = v.below(distances, sure)
            halves[np.uint64(first + row * 2 * WORDS)] = linked
            if row < column + LANES:
                doubtful = v.below(distances, possible) ^ linked
                while doubtful:
                    other = column + v.lowest_one(doubtful)
                    doubts[count] = row << 16 | other
                    count += other > row
                    doubtful &= doubtful - np.uint64(1)
    return count


@kernel
def exact_distances(x: np.ndarray, shape: Shape, pairs: np.ndarray) -> np.ndarray:
    distances = np.empty(len(pairs))
    for index in range(len(pairs)):
        i, j, distance = pairs[index] >> 16, pairs[index] & 0xFFFF, 0.0
        for axis in range(shape.dim):
            step = abs(np.float64(x[i + axis * shape.delay]) - np.float64(x[j + axis * shape.delay]))
            if shape.norm == MAXIMUM:
                distance = max(distance, step)
            else:
                distance += step * step if shape.norm == EUCLIDEAN else step
        distances[index] = np.sqrt(distance) if shape.norm == EUCLIDEAN else distance
    return distances


@kernel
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


@kernel
def link(matrix: np.ndarray, n: int, row: int, column: int) -> None:
    matrix[(column // BITS * n + row) * WORDS + column % BITS // 64] |= np.uint64(1) << np.uint64(column % 64)


@kernel
def count_ones(bits: np.ndarray, words: int) -> int:
    counts = v.spread(np.uint64(0))
    for offset in range(0, words, WORDS):
        counts = counts + v.ones_by_lane(v.load(bits, offset))
    return v.total(counts)


@kernel
def link_states(
    x: np.ndarray, shape: Shape, coarse: np.ndarray, guess: int, matrix: np.ndarray, doubts: np.ndarray
) -> tuple[float, int]:
    """Fill `matrix`, with its diagonal set. Return the threshold, and a guess for a similar window.

    The guess only decides where the search starts.
    """
    n = shape.states
    low, high = bracket(coarse, shape, guess)
    margin = 3 if shape.norm == MAXIMUM else 2 * shape.dim + 5  # over twice the rounding error
    pairs = doubts[: mark(coarse, n, low - margin, min(high + margin, NEVER), matrix, doubts)]
    for state in range(n):
        link(matrix, n, state, state)
    if shape.rank < n:  # the threshold is one of the diagonal's zeros
        return 0.0, low
    distances = exact_distances(x, shape, pairs)
    threshold = select(distances.copy(), (shape.rank - count_ones(matrix, len(matrix))) // 2)
    for index in range(len(pairs)):
        if distances[index] < threshold:
            i, j = pairs[index] >> 16, pairs[index] & 0xFFFF
            link(matrix, n, i, j)
            link(matrix, n, j, i)
    return threshold, low
