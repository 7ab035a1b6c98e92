"""Each node's list of neighbours, laid out so that loops over them are cheap.

All lists share one array of 16-bit `items`. A list is padded with its own node to whole quads of four
items, so one 64-bit load gives four neighbours. A visit packs a node and the place of its list into one
word. Visits are sorted by the length of the list, which lets the CPU foresee where each loop ends.
"""

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.vectors import BITS, CAN_COMPRESS, LANES, WORDS, U

NODE, QUAD = range(2)  # the columns of the rest that `split_quads` gives
_BIT_NUMBERS = np.arange(64, dtype=np.uint8)
_LENGTHS = 32  # in quads; longer lists are not told apart
_BATCH = 8  # bits listed at a time without `compress`; a branch for each one is mispredicted too often


@kernel
def visit_of(node: int, start: int, stop: int) -> np.uint64:
    """Pack a node with the items from `start` to `stop`, both multiples of four."""
    return U(node | (stop - start) << 14 | start << 30)


@kernel
def unpack(visit: np.uint64) -> tuple[np.uint64, np.uint64, np.uint64]:
    """The node, its first quad, and the quad after its last."""
    first = visit >> U(32)
    return visit & U(0xFFFF), first, first + (visit >> U(16) & U(0xFFFF))


@kernel
def sort_visits(visits: np.ndarray) -> np.ndarray:
    ordered, places = np.empty_like(visits), np.zeros(_LENGTHS + 2, np.uint32)
    for i in range(len(visits)):
        places[min(visits[i] >> U(16) & U(0xFFFF), U(_LENGTHS)) + U(1)] += 1
    for shorter in range(_LENGTHS):
        places[shorter + 1] += places[shorter]
    for i in range(len(visits)):
        length = min(visits[i] >> U(16) & U(0xFFFF), U(_LENGTHS))
        ordered[places[length]] = visits[i]
        places[length] += 1
    return ordered


@kernel
def _list_bits(bits: np.uint64, column: int, items: np.ndarray, at: int) -> None:
    """Write the columns of the set bits from `at` on, and up to `_BATCH` spare items after them."""
    while True:
        for k in range(_BATCH):
            items[U(at + k)] = column + v.lowest_one(bits)
            bits &= bits - U(1)
        if not bits:
            return
        at += _BATCH


@kernel
def list_neighbours(matrix: np.ndarray, items: np.ndarray, visits: np.ndarray, sizes: np.ndarray) -> None:
    """List the bits of each row, and count them in `sizes`."""
    n, stop, numbers = len(visits), 0, v.load(_BIT_NUMBERS, 0)
    for node in range(n):
        start = stop
        for block in range(len(matrix)):
            column, word = block * BITS, U(node * WORDS)
            columns, end = v.spread(np.uint16(column)), min(n, column + BITS)
            while column < end:
                bits = matrix[block, word]
                if CAN_COMPRESS:
                    found = v.compress(numbers, bits)
                    v.store(items, stop, columns + v.first_half(found))
                    if v.ones(bits) > LANES:
                        v.store(items, stop + LANES, columns + v.second_half(found))
                else:
                    _list_bits(bits, column, items, stop)
                stop += v.ones(bits)
                column, word, columns = column + 64, word + U(1), columns + v.spread(np.uint16(64))
        v.store(items, stop, v.spread(np.uint16(node)))
        sizes[node], stop = stop - start, stop + 3 & ~3
        visits[node] = visit_of(node, start, stop)


@kernel
def keep_useful(items: np.ndarray, useful: np.ndarray, visits: np.ndarray, kept: np.ndarray) -> None:
    """Copy the items marked `useful` to `kept`, in reverse order, and point `visits` at the new lists."""
    start = len(kept) - LANES
    for i in range(len(visits)):
        node, first, last = unpack(visits[i])
        stop = start
        if CAN_COMPRESS:
            at, end = int(4 * np.int64(first)), int(4 * np.int64(last))
            while at < end:
                marked = v.differing(v.load(useful, at), v.spread(np.uint8(0)))
                bits = marked & U((1 << min(end - at, LANES)) - 1)
                v.store(kept, start - LANES, v.backwards(v.compress(v.load(items, at), bits)))
                start, at = start - v.ones(bits), at + LANES
        else:
            for quad in range(first, last):
                for k in range(4):
                    kept[U(start - 1)] = items[U(4) * quad + U(k)]
                    start -= useful[U(4) * quad + U(k)] != 0
        v.store(kept, start - LANES, v.spread(np.uint16(node)))
        start = min(start, stop - 1) & ~3
        visits[i] = visit_of(int(np.int64(node)), start, stop)


@kernel
def split_quads(quads: np.ndarray, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lay the lists out for loops with no branch: each node's first quad, and (node, quad) for the rest."""
    firsts, rest, count = np.empty(len(visits), U), np.empty((len(quads), 2), U), 0
    for i in range(len(visits)):
        node, first, last = unpack(visits[i])
        firsts[node] = quads[first]
        rest[U(count), NODE], rest[U(count), QUAD] = node, quads[first + U(1)]  # kept only if it is there
        count += int(last > first + U(1))
        for at in range(first + U(2), last):
            rest[U(count), NODE], rest[U(count), QUAD] = node, quads[at]
            count += 1
    return firsts, rest[:count]
