"""The search of `graph` for a CPU with AVX2 alone, and up to 512 states. It gives the same integers.

Such a CPU can neither count the bits of a vector nor compress one. So bits are listed and counted through
tables, a row is taken as two halves of 256 bits, and an item of a list is its row's offset in words.
"""

from typing import Any

import numpy as np

from rtlfp.jit import kernel, kernel_without_heap
from rtlfp.methods.recurrence.compute import lists
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.graph import triangle_measures
from rtlfp.methods.recurrence.compute.vectors import WORDS, U

HALF = WORDS // 2
OUTER = 64 * HALF  # the nodes in the first half of the columns
_BATCH = 8  # bytes listed at a time; a branch for each one is mispredicted too often
_SLACK = 8 * _BATCH + 16  # items that may be written past the lists
_ITEMS_OF_BYTE = np.array(
    [([WORDS * bit for bit in range(8) if byte >> bit & 1] + 8 * [0])[:8] for byte in range(256)], np.uint16
).reshape(-1)
_FIRST_ITEMS = np.repeat(8 * WORDS * np.arange(v.BYTES + 1, dtype=np.uint16), 8)  # of each byte of a row
_BYTES_OF_CHOICE = np.array(  # that move the chosen items of a quad to the end of a quarter, in reverse order
    [
        ([0] * 16 + [2 * k + byte for k in (3, 2, 1, 0) if choice >> k & 1 for byte in (0, 1)])[-16:]
        for choice in range(16)
    ],
    np.uint8,
).reshape(-1)
_IN_ALL_FOUR = U(0x0001_0001_0001_0001)


@kernel_without_heap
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
def _join(rows: np.ndarray, item: np.uint16, left: Any, right: Any) -> tuple[Any, Any, Any]:
    """Add a row to a union. Return its two halves, and a half that is 0 only if the row added nothing."""
    a, b = v.load_half(rows, U(item)), v.load_half(rows, U(item) + U(HALF))
    return left | a, right | b, v.without(a, left) | v.without(b, right)


@kernel_without_heap
def count_shared(
    rows: np.ndarray, items: np.ndarray, visits: np.ndarray, sums: np.ndarray, shared: np.ndarray
) -> None:
    """For each node, sum the bits that its row shares with each neighbour's. `sums` is working space.

    A link is taken once, by its later node. Most outer nodes have no bit in the second half.
    """
    zero, low = v.spread_half(U(0)), v.spread_half(U(0x0F0F_0F0F_0F0F_0F0F))
    for node in range(len(visits)):
        own, at, common = U(node * WORDS), U(4) * lists.unpack(visits[node])[1], zero
        left, right = v.load_half(rows, own), v.load_half(rows, own + U(HALF))
        left_low, right_low = left & low, right & low
        left_high, right_high, has_right = left ^ left_low, right ^ right_low, v.differing(right, zero) != 0
        while U(items[at]) != own:
            item = U(items[at])
            a = v.load_half(rows, item)
            counts = v.low_nibble_ones(a & left_low) + v.high_nibble_ones(a & left_high)
            if has_right:
                b = v.load_half(rows, item + U(HALF))
                counts = counts + v.low_nibble_ones(b & right_low) + v.high_nibble_ones(b & right_high)
            count = v.sum_bytes(counts)
            v.store(sums, item >> U(1), v.load_half(sums, item >> U(1)) + count)
            at, common = at + U(1), common + count
        v.store(sums, node * HALF, common)
    for node in range(len(visits)):
        shared[node] = v.total(v.load_half(sums, node * HALF))


@kernel_without_heap
def thin(
    rows: np.ndarray,
    wider: np.ndarray,
    items: np.ndarray,
    visits: np.ndarray,
    kept: np.ndarray,
) -> tuple[int, int]:
    """As in `graph`, in one pass. Return the pairs reached, and how many quads are kept."""
    reached, end = v.spread_half(U(0)), U(len(kept))
    for i in range(len(visits)):
        node, first, last = lists.unpack(visits[i])
        own, start = node * U(WORDS), end
        left, right = v.load_half(rows, own), v.load_half(rows, own + U(HALF))
        for quad in range(first, last):
            at = U(4) * quad
            left, right, a = _join(rows, items[at], left, right)
            left, right, b = _join(rows, items[at + U(1)], left, right)
            both = v.pack(a, b)
            left, right, a = _join(rows, items[at + U(2)], left, right)
            left, right, b = _join(rows, items[at + U(3)], left, right)
            useful = v.differing(v.pack(both, v.pack(a, b)), v.spread_half(np.int32(0)))
            choice = (useful | useful >> U(4)) & U(15)
            places = v.load_quarter(_BYTES_OF_CHOICE, U(16) * choice)
            v.store(kept, start - U(8), v.pick(v.load_quarter(items, at), places))
            start -= U(v.ones(choice))
        v.store(wider, own, left)
        v.store(wider, own + U(HALF), right)
        reached = reached + v.ones_by_lane(left) + v.ones_by_lane(right)
        v.store(kept, start - U(4), own * _IN_ALL_FOUR)
        start = min(start, end - U(1)) & ~U(3)
        visits[i], end = lists.visit_of(i, int(np.int64(start)), int(np.int64(end))), start
    return v.total(reached), (len(kept) - int(np.int64(end))) // 4


@kernel
def _padding(quad: np.uint64, node: int) -> int:
    """How many of a quad's items are the node's own row."""
    own, count = U(node * HALF), 0
    for k in range(4):
        count += quad >> U(16 * k) & U(0xFFFF) == own
    return count


@kernel
def plan_unions(items: np.ndarray, visits: np.ndarray, nodes: int, unions: np.ndarray) -> tuple[int, int]:
    """Turn the lists into unions of four half rows each, for loops with no branch.

    Union k makes row k, and the first `nodes` are the nodes' own. The further quads of a list make
    partial rows, which take the place of the padding at the start of its first. Return where those of the
    outer nodes end, and where all do.
    """
    count = for_outer = nodes
    for node in range(len(visits), nodes):
        unions[node] = U(node * HALF) * _IN_ALL_FOUR
    for node in range(len(visits)):
        _, first, last = lists.unpack(visits[node])
        head = v.load_word(items, U(4) * first) >> U(1)  # the offsets of half rows
        room = _padding(head, node)
        for at in range(first + U(1), last):
            if room < min(np.int64(last - at), 3 if at == first + U(1) else 1):
                unions[U(count)], head, room = head, U(count * HALF) * _IN_ALL_FOUR, 3
                count += 1
            unions[U(count)] = v.load_word(items, U(4) * at) >> U(1)
            head = head >> U(16) | U(count * HALF) << U(48)
            count, room = count + 1, room - 1
        unions[node], for_outer = head, count if node < OUTER else for_outer
    return for_outer, count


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
def widen(rows: np.ndarray, wider: np.ndarray, unions: np.ndarray, start: int, stop: int) -> int:
    """Extend the reach of a range of nodes by one link, in one half of the columns. Return its pairs."""
    ones = twos = fours = v.spread_half(U(0))
    for group in range(start >> 2, stop >> 2):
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
def _take_half(rows: np.ndarray, half: int, start: int, stop: int, out: np.ndarray) -> int:
    """Copy one half of the columns, for a range of nodes. Return its pairs."""
    pairs = v.spread_half(U(0))
    for node in range(start, stop):
        row = v.load_half(rows, node * WORDS + half * HALF)
        v.store(out, node * HALF, row)
        pairs = pairs + v.ones_by_lane(row)
    return v.total(pairs)


@kernel_without_heap
def search(rows: np.ndarray, items: np.ndarray, visits: np.ndarray, memory: np.ndarray) -> tuple[int, int]:
    """Go on from three links. Return the sum of the further distances, and the pairs reached.

    Distances are symmetric, so the outer nodes' columns give all but those among the inner nodes, which
    lie close together and are soon joined. From then on, inner rows that gain nothing at one level are done.
    """
    n = len(visits)
    nodes, outer, inner = n + 3 & ~3, min(n + 3 & ~3, OUTER), max(n - OUTER, 0)
    for_outer, count = plan_unions(items, visits, nodes, memory)
    unions, first = memory[:count], count + np.int64(-memory[count:].ctypes.data % U(v.BYTES)) // 8
    near, far = memory[first:], memory[first + count * HALF :]
    length = pairs = joined_at = 0
    for half in range(1 if inner else 0, -1, -1):
        of_outer, of_inner, whole = (0, 1, inner**2) if half else (1, 2, n**2 - inner**2)
        in_outer, in_inner = (
            _take_half(rows, half, 0, outer, near),
            _take_half(rows, half, outer, nodes, near),
        )
        distance, before, inner_done = 3, -1, False
        reached = of_outer * in_outer + of_inner * in_inner
        while before < in_outer + in_inner and reached < whole:
            for k in range(nodes, for_outer if inner_done else count):
                v.store(near, k * HALF, _union(near, unions[U(k)]))
            distance, before = distance + 1, in_outer + in_inner
            in_outer = widen(near, far, unions, 0, outer)
            if not inner_done:
                was, in_inner = in_inner, widen(near, far, unions, outer, nodes)
                inner_done = not half and was == in_inner and distance > joined_at
            gained = of_outer * in_outer + of_inner * in_inner - reached
            length, reached, near, far = length + distance * gained, reached + gained, far, near
        pairs, joined_at = pairs + reached, distance
    return length, pairs


@kernel
def measure_graph(
    matrix: np.ndarray, nodes: np.ndarray, entries: int, reach: np.ndarray
) -> tuple[float, float, int, int]:
    """As in `graph`."""
    n = len(nodes)
    size = (entries + 3 * n + _SLACK) // 4 * 4  # `thin` loads one quad more
    items, kept = np.empty(size + 4, np.uint16)[:size], np.empty(size + 4, np.uint16)[:size]
    visits, sizes, shared = np.empty(n, U), np.empty(n, np.int64), np.empty(n, np.int64)
    list_neighbours(matrix[0], items, visits, sizes)
    count_shared(matrix[0], items, visits, reach[0], shared)
    within_two, _ = thin(matrix[0], reach[0], items, visits, kept)
    within_three, quads = thin(reach[0], reach[1], kept, visits, items)
    length = entries - n + 2 * (within_two - entries) + 3 * (within_three - within_two)
    memory = np.empty((WORDS + 1) * (n + 2 * quads + 4), U)  # for the unions, and two half rows for each
    further, reached = search(reach[1], items, visits, memory)
    clustering, transitivity = triangle_measures(nodes, sizes, shared)
    return clustering, transitivity, length + further, reached - n
