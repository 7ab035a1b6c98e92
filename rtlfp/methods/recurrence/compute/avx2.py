"""The search of `graph` for a CPU with AVX2 alone, and up to 512 states. It gives the same integers.

Such a CPU can neither count the bits of a vector nor compress one. So bits are listed and counted through
tables, a row is taken as two halves of 256 bits, and an item of a list is its row's offset in words.
"""

from typing import Any

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence.compute import lists
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.graph import THINNED_LEVELS, triangle_measures
from rtlfp.methods.recurrence.compute.vectors import WORDS, U

HALF = WORDS // 2
_BATCH = 8  # bytes listed at a time; a branch for each one is mispredicted too often
_SLACK = 8 * _BATCH + 16  # items that may be written past the lists
_ITEMS_OF_BYTE = np.array(
    [([WORDS * bit for bit in range(8) if byte >> bit & 1] + 8 * [0])[:8] for byte in range(256)], np.uint16
).reshape(-1)
_FIRST_ITEMS = np.repeat(8 * WORDS * np.arange(v.BYTES + 1, dtype=np.uint16), 8)  # of each byte of a row
_IN_ALL_FOUR = U(0x0001_0001_0001_0001)


@kernel
def list_neighbours(matrix: np.ndarray, items: np.ndarray, visits: np.ndarray, sizes: np.ndarray) -> None:
    """As in `lists`. Only the bytes that are not 0 are looked up."""
    octets, start = matrix.view(np.uint8), 0
    for node in range(len(visits)):
        row, at, size = U(node * v.BYTES), U(start), 0
        places = v.differing(v.load(octets, row), v.spread(np.uint8(0)))
        while places:
            for _ in range(_BATCH):
                place = U(v.lowest_one(places))  # once they run out, the next row's first byte
                octet = U(octets[row + place])
                found = v.load_quarter(_ITEMS_OF_BYTE, U(8) * octet)
                v.store(items, at, found + v.load_quarter(_FIRST_ITEMS, U(8) * place))
                at, places = at + U(v.ones(octet)), places & places - U(1)
        for word in range(WORDS):
            size += v.ones(matrix[U(node * WORDS + word)])
        v.store(items, start + size, v.spread_half(np.uint16(node * WORDS)))
        sizes[node], stop = size, start + size + 3 & ~3
        visits[node], start = lists.visit_of(node, start, stop), stop


@kernel
def thin(
    rows: np.ndarray,
    wider: np.ndarray,
    items: np.ndarray,
    visits: np.ndarray,
    kept: np.ndarray,
    shared: np.ndarray | None,
) -> int:
    """As in `graph`, in one pass. The nodes go in the order of time, in which they share neighbours."""
    zero, low_nibbles = v.spread_half(U(0)), v.spread_half(U(0x0F0F_0F0F_0F0F_0F0F))
    reached, end = zero, U(len(kept))
    for i in range(len(visits)):
        node, first, last = lists.unpack(visits[i])
        own = node * U(WORDS)
        left, right = v.load_half(rows, own), v.load_half(rows, own + U(HALF))
        left_low, right_low = left & low_nibbles, right & low_nibbles
        left_high, right_high = left ^ left_low, right ^ right_low
        common, start = zero, end
        for quad in range(first, last):
            counts = v.spread_half(np.uint8(0))
            for k in range(4):
                item = U(items[U(4) * quad + U(k)])
                a, b = v.load_half(rows, item), v.load_half(rows, item + U(HALF))
                kept[start - U(1)] = item
                start -= v.any_one(v.without(a, left) | v.without(b, right))
                left, right = left | a, right | b
                if shared is not None:
                    counts = counts + v.low_nibble_ones(a & left_low) + v.high_nibble_ones(a & left_high)
                    counts = counts + v.low_nibble_ones(b & right_low) + v.high_nibble_ones(b & right_high)
            if shared is not None:
                common = common + v.sum_bytes(counts)
        v.store(wider, own, left)
        v.store(wider, own + U(HALF), right)
        reached = reached + v.ones_by_lane(left) + v.ones_by_lane(right)
        if shared is not None:
            shared[node] = v.total(common)
        v.store(kept, start - U(16), v.spread_half(np.uint16(own)))
        start = min(start, end - U(1)) & ~U(3)
        visits[node], end = (
            lists.visit_of(int(np.int64(node)), int(np.int64(start)), int(np.int64(end))),
            start,
        )
    return v.total(reached)


@kernel
def _padding(quad: np.uint64, node: int) -> int:
    """How many of a quad's items are the node's own row."""
    own, count = U(node * HALF), 0
    for k in range(4):
        count += quad >> U(16 * k) & U(0xFFFF) == own
    return count


@kernel
def plan_unions(quads: np.ndarray, visits: np.ndarray, nodes: int, unions: np.ndarray) -> int:
    """Turn the lists into unions of four half rows each, for loops with no branch. Return their number.

    Union k makes row k, and the first `nodes` are the nodes' own. The further quads of a list make
    partial rows, which take the place of the padding at the start of its first.
    """
    count = nodes
    for node in range(len(visits), nodes):
        unions[node] = U(node * HALF) * _IN_ALL_FOUR
    for node in range(len(visits)):
        _, first, last = lists.unpack(visits[node])
        head = quads[first] >> U(1)  # the offsets of half rows
        room = _padding(head, node)
        for at in range(first + U(1), last):
            if room < min(np.int64(last - at), 3 if at == first + U(1) else 1):
                unions[U(count)], head, room = head, U(count * HALF) * _IN_ALL_FOUR, 3
                count += 1
            unions[U(count)], head = quads[at] >> U(1), head >> U(16) | U(count * HALF) << U(48)
            count, room = count + 1, room - 1
        unions[node] = head
    return count


@kernel
def _union(rows: np.ndarray, quad: np.uint64) -> Any:
    low, high = np.uint32(quad), quad >> U(32)
    first = v.load_half(rows, U(np.uint16(low))) | v.load_half(rows, U(low) >> U(16))
    return first | v.load_half(rows, U(np.uint16(high))) | v.load_half(rows, high >> U(16))


@kernel
def _add(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """The carry and the sum of three bits, at every place."""
    odd = a ^ b
    return a & b | odd & c, odd ^ c


@kernel
def widen(rows: np.ndarray, wider: np.ndarray, unions: np.ndarray, nodes: int, count: int) -> int:
    """Extend the reach in one half of the columns by one link. Return the pairs reached."""
    for k in range(nodes, count):
        v.store(rows, k * HALF, _union(rows, unions[U(k)]))
    ones = twos = fours = v.spread_half(U(0))
    for group in range(nodes // 4):
        k = 4 * group
        a, b = _union(rows, unions[U(k)]), _union(rows, unions[U(k + 1)])
        c, d = _union(rows, unions[U(k + 2)]), _union(rows, unions[U(k + 3)])
        v.store(wider, k * HALF, a)
        v.store(wider, (k + 1) * HALF, b)
        v.store(wider, (k + 2) * HALF, c)
        v.store(wider, (k + 3) * HALF, d)
        first, ones = _add(a, b, ones)
        second, ones = _add(c, d, ones)
        carry, twos = _add(first, second, twos)
        fours = fours + v.ones_by_lane(carry)
    return 4 * v.total(fours) + 2 * v.total(v.ones_by_lane(twos)) + v.total(v.ones_by_lane(ones))


@kernel
def search(rows: np.ndarray, items: np.ndarray, visits: np.ndarray) -> tuple[int, int]:
    """Go on after the thinned levels. Return the sum of the further distances, and the pairs reached."""
    n = len(visits)
    nodes = n + 3 & ~3
    unions = np.empty(nodes + len(items) // 2, U)
    count = plan_unions(items.view(U), visits, nodes, unions)
    memory = np.empty(2 * count * HALF + WORDS, U)
    first = np.int64(-memory.ctypes.data % U(v.BYTES)) // 8
    near, far = memory[first:], memory[first + count * HALF :]
    length = pairs = 0
    for half in range(1 + (n > 64 * HALF)):
        counts = zero = v.spread_half(U(0))
        for node in range(nodes):
            row = v.load_half(rows, node * WORDS + half * HALF) if node < n else zero
            v.store(near, node * HALF, row)
            counts = counts + v.ones_by_lane(row)
        distance, before, reached = THINNED_LEVELS + 1, 0, v.total(counts)
        while before < reached < n * min(n - 64 * HALF * half, 64 * HALF):
            distance, before, reached = distance + 1, reached, widen(near, far, unions, nodes, count)
            length += distance * (reached - before)
            near, far = far, near
        pairs += reached
    return length, pairs


@kernel
def measure_graph(
    matrix: np.ndarray, n: int, entries: int, reach: np.ndarray
) -> tuple[float, float, int, int]:
    """As in `graph`."""
    size = (entries + 3 * n + _SLACK) // 4 * 4
    items, kept = np.empty(size, np.uint16), np.empty(size, np.uint16)
    visits, sizes, shared = np.empty(n, U), np.empty(n, np.int64), np.empty(n, np.int64)
    list_neighbours(matrix[0], items, visits, sizes)
    rows, wider = reach[0], reach[1]
    level, before, reached = 2, entries, thin(matrix[0], rows, items, visits, kept, shared)
    length = entries - n + level * (reached - before)
    for _ in range(THINNED_LEVELS - 1):
        level, before, reached = level + 1, reached, thin(rows, wider, kept, visits, items, None)
        length += level * (reached - before)
        rows, wider, items, kept = wider, rows, kept, items
    further, reached = search(rows, kept, visits)
    clustering, transitivity = triangle_measures(sizes, shared)
    return clustering, transitivity, length + further, reached - n
