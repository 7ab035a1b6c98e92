"""The kernel: every measure of every window of every series."""

from typing import NamedTuple

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence import graph, linking
from rtlfp.methods.recurrence.linking import Shape
from rtlfp.methods.recurrence.vectors import BITS, LANES, WORDS, aligned


class Workspace(NamedTuple):
    """The memory that one thread reuses from window to window."""

    levels: np.ndarray
    coarse: np.ndarray
    matrix: np.ndarray
    doubts: np.ndarray
    scratch: np.ndarray


def workspace(shape: Shape) -> Workspace:
    states = shape.states
    return Workspace(
        levels=aligned(shape.window + LANES, np.int16),
        coarse=aligned(-(-states // LANES) * LANES * states, np.int16),
        matrix=aligned(-(-states // BITS) * states * WORDS, np.uint64),
        doubts=np.empty(states * states // 2 + 1, np.int32),
        scratch=aligned((states + 1) * WORDS, np.uint64),
    )


@kernel
def measure_graph(shape: Shape, work: Workspace, threshold: float, out: np.ndarray) -> None:
    n, matrix = shape.states, work.matrix
    entries = linking.count_ones(matrix, len(matrix))
    starts, neighbours = graph.list_neighbours(matrix, n, entries)
    out[0], out[1] = graph.triangle_measures(matrix, starts, neighbours)
    if n <= BITS:
        starts, neighbours = graph.choose_relays(matrix, starts, neighbours, work.scratch)
    length, pairs = graph.path_lengths(matrix, n, graph.plan_unions(starts, neighbours))
    out[2] = length / pairs if pairs else np.nan
    out[3] = threshold
    out[4] = entries / shape.entries if threshold > 0 else 0.0
    out[5] = pairs / (n * (n - 1))


@kernel
def measure_windows(series: np.ndarray, hop: int, shape: Shape, work: Workspace, out: np.ndarray) -> None:
    """Fill `out`, (series, window, measure), in the order of `Networks`. It starts as NaN."""
    guess = linking.SPAN // 10
    for row in range(out.shape[0]):
        for index in range(out.shape[1]):
            x = series[row, index * hop : index * hop + shape.window]
            if linking.round_samples(x, shape, work.levels):
                linking.coarse_distances(work.levels, shape, work.coarse)
                if shape.theiler:
                    linking.exclude_neighbours_in_time(shape, work.coarse)
                threshold, guess = linking.link_states(x, shape, work.coarse, guess, work.matrix, work.doubts)
                measure_graph(shape, work, threshold, out[row, index])
