"""The sizes of a network, and the memory that its kernels work in."""

from typing import NamedTuple

import numpy as np

from rtlfp.methods.recurrence.compute.vectors import BITS, CAN_COMPRESS, HAS_AVX2, LANES, WORDS, aligned

MAXIMUM, EUCLIDEAN, MANHATTAN = range(3)
SAMPLED = 16  # states whose distances give a first estimate of the threshold


class Shape(NamedTuple):
    """What is the same for every window."""

    window: int
    states: int
    rows: int  # the states, padded to a multiple of 32
    dim: int
    delay: int
    norm: int
    theiler: int
    entries: int  # of the matrix, outside the Theiler window, with the diagonal
    rank: int  # of the threshold among those


class Workspace(NamedTuple):
    """The memory that one thread reuses from window to window. A node is a state's row in the matrix."""

    levels: np.ndarray  # the window's samples, rounded
    nodes: np.ndarray  # of each state
    times: np.ndarray  # of each node: the index of its state
    points: np.ndarray  # (axis, node): their levels. After the last row come the sampled states
    coarse: np.ndarray  # see `distances`
    doubts: np.ndarray  # pairs that the coarse distances do not settle
    matrix: np.ndarray  # bit sets in blocks of 512 columns: (block, row * word)
    reach: np.ndarray  # two more like `matrix`, for the search; without the axis of blocks for `avx2`


def workspace(shape: Shape) -> Workspace:
    rows, blocks = shape.rows, -(-shape.states // BITS)
    matrices = aligned(3 * blocks * rows * WORDS, np.uint64).reshape(3, blocks, -1)
    levels, points = aligned(shape.window + LANES, np.int16), aligned(shape.dim * (rows + LANES), np.int16)
    matrices[:], levels[:], points[:] = 0, 0, 0
    return Workspace(
        levels,
        np.empty(shape.states, np.uint16),
        np.empty(shape.states, np.uint16),
        points.reshape(shape.dim, -1),
        aligned(rows * (rows + LANES) // 2, np.int8),
        np.empty(rows * rows // 2, np.int32),
        matrices[0],
        matrices[1:].reshape(2, -1) if HAS_AVX2 and not CAN_COMPRESS and blocks == 1 else matrices[1:],
    )
