"""Clustering, transitivity and path length of a graph held as bit sets.

Every node counts as its own neighbour. The search starts from all nodes at once: what a node reaches in
k + 1 links is the union of what its neighbours reach in k. A neighbour that adds nothing to that union
adds nothing later either, so the first levels thin the lists, and the rest run on a few neighbours each.
"""

import numpy as np

from rtlfp.jit import kernel, kernel_without_heap
from rtlfp.methods.recurrence.compute import lists
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.vectors import WORDS, U

_THINNED_LEVELS = 3  # a fourth costs what it saves


@kernel
def _offset(quad: np.uint64, k: int) -> np.uint64:
    """Where the row of the quad's node k starts."""
    return (quad >> U(16 * k) & U(0xFFFF)) * U(WORDS)


@kernel
def survey(
    rows: np.ndarray,
    wider: np.ndarray,
    quads: np.ndarray,
    visits: np.ndarray,
    useful: np.ndarray,
    shared: np.ndarray | None,
) -> int:
    """Extend the reach by one link, and mark the items that add to it. Return the pairs reached.

    Each node's entry of `shared` gains the bits that its row has in common with each row on its list.
    """
    reached = v.spread(U(0))
    for i in range(len(visits)):
        node, first, last = lists.unpack(visits[i])
        own = reach = v.load(rows, node * U(WORDS))
        common = v.spread(U(0))
        for at in range(first, last):
            quad = quads[at]
            for k in range(4):
                row = v.load(rows, _offset(quad, k))
                useful[U(4) * at + U(k)] = v.differing(reach, reach | row) != 0
                reach, common = reach | row, common + v.ones_by_lane(own & row)
        v.store(wider, node * U(WORDS), reach)
        reached = reached + v.ones_by_lane(reach)
        if shared is not None:
            shared[node] += v.total(common)
    return v.total(reached)


@kernel
def widen(rows: np.ndarray, wider: np.ndarray, firsts: np.ndarray, rest: np.ndarray) -> int:
    """Extend the reach by one link, over lists from `split_quads`. Return the pairs reached."""
    reached = v.spread(U(0))
    for node in range(len(firsts)):
        quad, reach = firsts[node], v.spread(U(0))
        for k in range(4):
            reach = reach | v.load(rows, _offset(quad, k))
        v.store(wider, node * WORDS, reach)
        reached = reached + v.ones_by_lane(reach)
    for i in range(len(rest)):
        at, quad = rest[i, lists.NODE] * U(WORDS), rest[i, lists.QUAD]
        before = reach = v.load(wider, at)
        for k in range(4):
            reach = reach | v.load(rows, _offset(quad, k))
        v.store(wider, at, reach)
        reached = reached + v.ones_by_lane(reach - before)
    return v.total(reached)


@kernel
def thin(
    rows: np.ndarray,
    wider: np.ndarray,
    items: np.ndarray,
    visits: np.ndarray,
    kept: np.ndarray,
    shared: np.ndarray | None,
) -> int:
    """Extend the reach by one link, and leave the useful items in `kept`. Return the pairs reached."""
    ordered, quads = lists.sort_visits(visits), items.view(U)
    useful = np.empty(len(items) + v.BYTES, np.uint8)
    reached = 0
    for block in range(len(rows)):
        marks = np.empty_like(useful) if block else useful
        reached += survey(rows[block], wider[block], quads, ordered, marks, shared)
        for item in range(len(items) if block else 0):
            useful[item] |= marks[item]
    lists.keep_useful(items, useful, visits, kept)
    return reached


@kernel_without_heap
def triangle_measures(nodes: np.ndarray, sizes: np.ndarray, shared: np.ndarray) -> tuple[float, float]:
    """Mean local clustering and transitivity. Triangles on a link are the neighbours that its ends share."""
    clustering, all_closed, all_triples = 0.0, 0, 0
    for node in nodes:  # in the order of time, so that the sum does not depend on the numbering
        degree = sizes[node] - 1
        closed, triples = shared[node] - 2 * degree, degree * (degree - 1)
        clustering += closed / max(triples, 1)
        all_closed += closed
        all_triples += triples
    return clustering / len(sizes), all_closed / all_triples if all_triples else np.nan


@kernel
def measure_graph(
    matrix: np.ndarray, nodes: np.ndarray, entries: int, reach: np.ndarray
) -> tuple[float, float, int, int]:
    """Return C, T, the sum of distances, and the count of ordered pairs that a path joins."""
    n = len(nodes)
    size = (entries + 3 * n + 3 * v.LANES) // 4 * 4  # with padding, and room for whole vectors at both ends
    items, kept = np.empty(size, np.uint16), np.empty(size, np.uint16)
    visits, sizes, shared = np.empty(n, U), np.empty(n, np.int64), np.zeros(n, np.int64)
    lists.list_neighbours(matrix, items, visits, sizes)
    rows, wider = reach[0], reach[1]
    level, before, reached = 2, entries, thin(matrix, rows, items, visits, kept, shared)
    length = entries - n + level * (reached - before)
    for _ in range(_THINNED_LEVELS - 1):
        level, before, reached = level + 1, reached, thin(rows, wider, kept, visits, items, None)
        length += level * (reached - before)
        rows, wider, items, kept = wider, rows, kept, items
    for node in range(n):  # it stands on its own list, and pads it
        shared[node] -= ((sizes[node] + 3 & ~3) - sizes[node] + 1) * sizes[node]
    firsts, rest = lists.split_quads(kept.view(U), visits)
    while before < reached < n * n:
        level, before, reached = level + 1, reached, 0
        for block in range(len(rows)):
            reached += widen(rows[block], wider[block], firsts, rest)
        length += level * (reached - before)
        rows, wider = wider, rows
    clustering, transitivity = triangle_measures(nodes, sizes, shared)
    return clustering, transitivity, length, reached - n
