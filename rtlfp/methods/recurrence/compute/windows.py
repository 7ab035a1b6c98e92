"""The kernel: every measure of every window of every series."""

import numpy as np

from rtlfp.jit import kernel
from rtlfp.methods.recurrence.compute import avx2, graph, linking, states
from rtlfp.methods.recurrence.compute.shape import Shape, Workspace

_CLUSTERING, _TRANSITIVITY, _PATH_LENGTH, _THRESHOLD, _RATE, _CONNECTED = range(6)  # as in `Networks`


@kernel
def measure_windows(
    series: np.ndarray, hop: int, shape: Shape, work: Workspace, reach: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out`, (series, window, measure), in the order of `Networks`. It starts as NaN.

    `reach` is `work.reach`. As an argument, it has only the search compiled that its axes call for.
    """
    n = shape.states
    outer = min(avx2.OUTER, n) if reach.ndim == 2 else n
    for row in range(out.shape[0]):
        for index in range(out.shape[1]):
            x, values = series[row, index * hop : index * hop + shape.window], out[row, index]
            if not states.round_samples(x, shape, work.levels):
                continue
            states.number_states(work.levels, shape, outer, work.points[0], work.nodes)
            states.embed(work.levels, shape, work.nodes, work.times, work.points)
            threshold, entries = linking.link_states(x, shape, work)
            if reach.ndim == 2:
                measures = avx2.measure_graph(work.matrix, work.nodes, entries, reach)
            else:
                measures = graph.measure_graph(work.matrix, work.nodes, entries, reach)
            values[_CLUSTERING], values[_TRANSITIVITY], length, pairs = measures
            values[_PATH_LENGTH] = length / pairs if pairs else np.nan
            values[_THRESHOLD] = threshold
            values[_RATE] = entries / shape.entries if threshold > 0 else 0.0
            values[_CONNECTED] = pairs / (n * (n - 1))
