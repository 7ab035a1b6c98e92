"""From coarse distances to the recurrence matrix.

The coarse distances settle nearly every pair. The few that lie within rounding error of the threshold are
taken again in double precision, so the matrix is the one that exact arithmetic gives.
"""

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.distances import NEVER, count_below, strip_start
from rtlfp.methods.recurrence.compute.shape import EUCLIDEAN, MAXIMUM, Shape
from rtlfp.methods.recurrence.compute.vectors import BITS, LANES, WORDS, U

FEW = 200  # matrix entries; narrowing the search further costs more than taking these exactly
_HALF = LANES // 2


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
        count = count_below(coarse, shape.rows, level)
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
def _bit(rows: int, row: int, column: int) -> int:
    """The place of an entry among the bits of the matrix."""
    return (column // BITS * rows + row) * BITS + column % BITS


@kernel
def mark(coarse: np.ndarray, rows: int, low: int, high: int, matrix: np.ndarray, doubts: np.ndarray) -> int:
    """Link the pairs under `low`. List those from there to `high`, once each, and return their count.

    A row's comparison is 32 bits of that row. Over 16 rows, each lane also gathers 16 bits of its
    column, which belong to the other triangle of the matrix.
    """
    halves, quarters = matrix.reshape(-1).view(np.uint32), matrix.reshape(-1).view(np.int16)
    sure, possible, zero = v.spread(np.int16(low)), v.spread(np.int16(high)), v.spread(np.int16(0))
    lanes, count = np.empty(2 * LANES, np.int16), 0
    for column in range(0, rows, LANES):
        for top in range(0, column + LANES, _HALF):
            at, half = strip_start(column) + top * LANES, _bit(rows, top, column) // LANES
            linked = maybe = zero
            for row in range(_HALF - 1, -1, -1):
                distances = v.load(coarse, at + row * LANES)
                halves[U(half + row * BITS // LANES)] = v.below(distances, sure)
                linked = linked + linked + v.lower(distances, sure)
                maybe = maybe + maybe + v.lower(distances, possible)
            v.store(lanes, 0, linked)
            v.store(lanes, LANES, maybe - linked)
            quarter = _bit(rows, column, top) // _HALF
            for lane in range(LANES):
                quarters[U(quarter + lane * BITS // _HALF)] = lanes[lane]
            doubtful = v.differing(linked, maybe)
            while doubtful:
                lane = v.lowest_one(doubtful)
                bits = U(np.uint16(lanes[U(LANES + lane)]))
                while bits:
                    row = top + v.lowest_one(bits)
                    doubts[U(count)] = row << 16 | column + lane
                    count += row < column + lane
                    bits &= bits - U(1)
                doubtful &= doubtful - U(1)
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
def count_ones(matrix: np.ndarray) -> int:
    counts = v.spread(U(0))
    for offset in range(0, matrix.size, WORDS):
        counts = counts + v.ones_by_lane(v.load(matrix, offset))
    return v.total(counts)


@kernel
def link_states(
    x: np.ndarray, shape: Shape, coarse: np.ndarray, guess: int, matrix: np.ndarray, doubts: np.ndarray
) -> tuple[float, int]:
    """Fill `matrix`, with its diagonal set. Return the threshold, and a guess for a similar window.

    The guess only decides where the search starts.
    """
    low, high = bracket(coarse, shape, guess)
    margin = 3 if shape.norm == MAXIMUM else 2 * shape.dim + 5  # over twice the rounding error
    sure = max(low - margin, 0)
    pairs = doubts[: mark(coarse, shape.rows, sure, min(high + margin, NEVER), matrix, doubts)]
    words = matrix.reshape(-1)
    for state in range(0 if sure else shape.states):
        bit = _bit(shape.rows, state, state)
        words[bit // 64] |= U(1) << U(bit % 64)
    if shape.rank < shape.states:  # the threshold is one of the diagonal's zeros
        return 0.0, low
    distances = exact_distances(x, shape, pairs)
    threshold = select(distances.copy(), (shape.rank - count_ones(matrix)) // 2)
    for index in range(len(pairs)):
        i, j = pairs[index] >> 16, pairs[index] & 0xFFFF
        for bit in (_bit(shape.rows, i, j), _bit(shape.rows, j, i)):
            words[U(bit // 64)] |= U(distances[index] < threshold) << U(bit % 64)
    return threshold, low
