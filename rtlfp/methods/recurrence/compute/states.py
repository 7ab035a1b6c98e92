"""From a window's samples to points, whose coordinates are levels of 15 bits."""

import numpy as np

from rtlfp.jit import kernel, kernel_without_heap
from rtlfp.methods.recurrence.compute import vectors as v
from rtlfp.methods.recurrence.compute.shape import MAXIMUM, SAMPLED, Shape
from rtlfp.methods.recurrence.compute.vectors import LANES, U

SPAN = 2**15 - 257  # the longest distance, which leaves room for rounding


@kernel_without_heap
def round_samples(x: np.ndarray, shape: Shape, levels: np.ndarray) -> bool:
    """Round `x` to `levels` so that no distance exceeds `SPAN`. False if it is not all finite."""
    low, high, finite = x[0], x[0], True
    for i in range(len(x)):
        low, high = x[i] if x[i] < low else low, x[i] if x[i] > high else high
        finite &= abs(x[i]) < np.inf
    if not finite:
        return False
    longest = (np.float64(high) - np.float64(low)) * (1 if shape.norm == MAXIMUM else shape.dim)
    scale = SPAN / longest if longest > 0 else 0.0
    for i in range(len(x)):
        levels[i] = np.int32((np.float64(x[i]) - np.float64(low)) * scale)
    return True


@kernel_without_heap
def number_states(levels: np.ndarray, shape: Shape, outer: int, radii: np.ndarray, nodes: np.ndarray) -> None:
    """Make the `outer` states that lie farthest from the mean the first nodes. Each part keeps its order.

    A few more may join them. `radii` is working space.
    """
    n, total = shape.states, 0
    for i in range(shape.window):
        total += levels[i]
    mean = v.spread(np.int16(total // shape.window))
    for first in range(0, n, LANES):
        far = v.spread(np.int16(0))
        for axis in range(shape.dim):
            far = v.larger(far, v.magnitude(v.load(levels, first + axis * shape.delay) - mean))
        v.store(radii, first, far)
    v.store(radii, n, v.spread(np.int16(0)))
    limit, beyond, step = 0, n, 2**14
    while step > 16:
        count = 0
        for first in range(0, n, LANES):
            count += v.ones(v.below(v.spread(np.int16(limit + step - 1)), v.load(radii, first)))
        if count >= outer:
            limit, beyond = limit + step, count
        step //= 2
    front = 0
    for state in range(n):
        is_outer = radii[state] >= limit
        nodes[state] = front if is_outer else beyond + state - front
        front += is_outer


@kernel
def sampled_state(states: int, index: int) -> int:
    return (2 * index + 1) * states // (2 * SAMPLED)


@kernel_without_heap
def embed(levels: np.ndarray, shape: Shape, nodes: np.ndarray, times: np.ndarray, points: np.ndarray) -> None:
    for state in range(shape.states):
        times[nodes[state]] = state
    for axis in range(shape.dim):
        lag = axis * shape.delay
        for node in range(shape.states):
            points[axis, node] = levels[U(times[node] + lag)]
        for index in range(SAMPLED):
            points[axis, shape.rows + index] = levels[sampled_state(shape.states, index) + lag]
