"""Clustering, transitivity and path length of a graph held as bit sets.

The matrix is laid out as `linking` leaves it, and every node counts as its own neighbour. Lists for
all nodes share one array: node i has `items[starts[i]:starts[i + 1]]`. Indices in inner loops are
unsigned, which spares Numba's test for negative ones.
"""

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence import vectors as v
from rtlfp.methods.recurrence.vectors import BITS, CAN_COMPRESS, LANES, WORDS

_LANE_NUMBERS = np.arange(LANES, dtype=np.uint16)


@kernel
def list_neighbours(matrix: np.ndarray, n: int, entries: int) -> tuple[np.ndarray, np.ndarray]:
    starts, neighbours = np.empty(n + 1, np.uint32), np.empty(entries + LANES, np.uint16)
    halves, count = matrix.view(np.uint32), 0
    for node in range(n):
        starts[node] = count
        for first in range(0, n, BITS):
            row = (first // BITS * n + node) * WORDS
            if CAN_COMPRESS:
                columns = v.load(_LANE_NUMBERS, 0) + v.spread(np.uint16(first))
                for half in range((min(n - first, BITS) + LANES - 1) // LANES):
                    bits = np.uint64(halves[np.uint64(2 * row + half)])
                    v.store(neighbours, count, v.compress(columns, bits))
                    count += v.ones(bits)
                    columns = columns + v.spread(np.uint16(LANES))
            else:
                for word in range(WORDS):
                    bits = matrix[np.uint64(row + word)]
                    while bits:
                        neighbours[np.uint64(count)] = first + 64 * word + v.lowest_one(bits)
                        count += 1
                        bits &= bits - np.uint64(1)
    starts[n] = count
    return starts, neighbours


@kernel
def triangle_measures(matrix: np.ndarray, starts: np.ndarray, neighbours: np.ndarray) -> tuple[float, float]:
    """Mean local clustering and transitivity. Triangles on a link are the bits that its ends share."""
    n = len(starts) - 1
    clustering, all_closed, all_triples = 0.0, 0, 0
    for node in range(n):
        shared = v.spread(np.uint64(0))
        for block in range(0, len(matrix), n * WORDS):
            own = v.load(matrix, block + node * WORDS)
            for edge in range(starts[node], starts[node + 1]):
                shared = shared + v.ones_by_lane(own & v.load(matrix, block + neighbours[edge] * WORDS))
        degree = np.int64(starts[node + 1]) - np.int64(starts[node]) - 1
        closed, triples = v.total(shared) - 3 * degree - 1, degree * (degree - 1)  # less the self-loops' part
        clustering += closed / max(triples, 1)
        all_closed += closed
        all_triples += triples
    return clustering / n, all_closed / all_triples if all_triples else np.nan


@kernel
def choose_relays(
    matrix: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, scratch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each node, list a few neighbours that between them touch all that lies within two links of it.

    Every longer shortest path can start through one of these, so the search needs no others. A forward
    pass notes what each neighbour is the first to touch; a backward pass keeps a neighbour only if
    those kept so far miss some of that.
    """
    n = len(starts) - 1
    relay_starts, relays = np.empty(n + 1, np.uint32), np.empty(len(neighbours), np.uint16)
    useful, count = np.empty(n + 1, np.uint16), np.uint64(0)
    one = np.uint64(1)
    for node in range(n):
        relay_starts[node] = count
        touched, found = v.spread(np.uint64(0)), np.uint64(0)
        for edge in range(starts[node], starts[node + 1]):
            row = v.load(matrix, neighbours[edge] * WORDS)
            news = row & ~touched
            v.store(scratch, np.int64(found) * WORDS, news)
            useful[found] = neighbours[edge]
            found += np.uint64(v.occupied(news))
            touched = touched | row
        touched = v.spread(np.uint64(0))
        while found:
            found -= one
            needed = v.occupied(v.load(scratch, np.int64(found) * WORDS) & ~touched)
            touched = touched | v.when(needed, v.load(matrix, useful[found] * WORDS))
            relays[count] = useful[found]
            count += np.uint64(needed)
    relay_starts[n] = count
    return relay_starts, relays


@kernel
def plan_unions(starts: np.ndarray, relays: np.ndarray) -> np.ndarray:
    """Write one level of the search as unions of exactly four rows, so that it runs without a branch.

    Union i, for i < n, gives node i's next row. A node with more than four relays draws on partial
    unions, which take the rows from n on. The plan holds each row's offset.
    """
    n = len(starts) - 1
    plan, partial = np.empty((n + starts[n] // 3, 4), np.uint32), n
    for node in range(n):
        at, last = np.int64(starts[node]), np.int64(starts[node + 1]) - 1
        carried = relays[at] * WORDS
        while last - at > 3:
            plan[partial, 0] = carried
            for k in range(1, 4):
                plan[partial, k] = relays[at + k] * WORDS
            carried, partial, at = partial * WORDS, partial + 1, at + 3
        plan[node, 0] = carried
        for k in range(1, 4):
            plan[node, k] = relays[min(at + k, last)] * WORDS
    return plan[:partial]


@kernel
def widen(plan: np.ndarray, n: int, rows: np.ndarray, wider: np.ndarray) -> int:
    """Extend what each node reaches by one link, from `rows` into `wider`. Return the pairs reached."""
    for i in range(np.uint64(n), np.uint64(len(plan))):
        union = v.load(rows, plan[i, 0]) | v.load(rows, plan[i, 1])
        v.store(rows, np.int64(i) * WORDS, union | v.load(rows, plan[i, 2]) | v.load(rows, plan[i, 3]))
    reached = v.spread(np.uint64(0))
    for i in range(np.uint64(n)):
        union = v.load(rows, plan[i, 0]) | v.load(rows, plan[i, 1])
        union = union | v.load(rows, plan[i, 2]) | v.load(rows, plan[i, 3])
        v.store(wider, np.int64(i) * WORDS, union)
        reached = reached + v.ones_by_lane(union)
    return v.total(reached)


@kernel
def path_lengths(matrix: np.ndarray, n: int, plan: np.ndarray) -> tuple[int, int]:
    """Search from 512 nodes at once. Return the sum of distances and the count of connected ordered pairs."""
    size = len(plan) * WORDS
    memory = np.empty(2 * size + WORDS, np.uint64)
    skip = -np.int64(memory.ctypes.data) % v.BYTES // 8
    rows, wider = memory[skip:], memory[skip + size :]
    length, pairs = 0, 0
    for block in range(0, len(matrix), n * WORDS):
        counts = v.spread(np.uint64(0))
        for offset in range(0, n * WORDS, WORDS):
            row = v.load(matrix, block + offset)
            v.store(rows, offset, row)
            counts = counts + v.ones_by_lane(row)
        sources = min(BITS, n - block // (n * WORDS) * BITS)
        level, before, reached = 1, sources, v.total(counts)
        while reached > before:
            length += level * (reached - before)
            level, before = level + 1, reached
            if reached < sources * n:
                reached = widen(plan, n, rows, wider)
                rows, wider = wider, rows
        pairs += reached - sources
    return length, pairs
