"""Where the electrodes lie: arrays, neighbours, and gradients over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from rtlfp.model.stream import Channel

_APART = 4.0  # electrodes of one group lie on different arrays beyond this many pitches
_TOUCHING = 1.5  # and those of different groups on the same array within this many
_CANDIDATES = 12  # nearest electrodes among which neighbours are sought


class Plane(NamedTuple):
    """A plane fitted to values over an array. Everything is NaN where there is no direction."""

    gradient: np.ndarray  # along x and y, for each mm
    r2: float
    p: float  # of the F test against a level plane

    @property
    def direction_rad(self) -> float:
        """The way that the values rise, from +x toward +y."""
        return math.atan2(self.gradient[1], self.gradient[0]) if self.gradient.any() else math.nan

    @property
    def speed_m_s(self) -> float:
        """For values that are times in seconds: how fast their front moves."""
        return 1e-3 / math.hypot(*self.gradient) if self.gradient.any() else math.nan


@dataclass(frozen=True, eq=False)
class ElectrodeArray:
    """Electrodes that lie together on one surface."""

    name: str
    indices: np.ndarray  # of its channels, in the list that it was found in
    xy_mm: (
        np.ndarray
    )  # (electrode, 2): x and y, or coordinates within the array's own plane if that is tilted
    axis_names: str = "xy"  # the map's axes that those two follow

    @property
    def pitch_mm(self) -> float:
        return _pitch_mm(self.xy_mm)

    @property
    def is_strip(self) -> bool:
        """Whether the electrodes lie along one line, and so give no direction."""
        return _is_strip(self.xy_mm, self.pitch_mm)

    def neighbours(self) -> np.ndarray:
        """Adjacent electrodes as (pair, 2) rows of `xy_mm`, each pair once. On a grid: no diagonals.

        Two are adjacent when no other lies in the circle that has them as its diameter.
        """
        squared = _distances_mm(self.xy_mm, self.xy_mm) ** 2
        nearest = np.argsort(squared, axis=1, kind="stable")[:, :_CANDIDATES]
        reach = np.take_along_axis(squared, nearest, axis=1)
        detour = reach[:, None, :] + squared[nearest[:, :, None], nearest[:, None, :]]
        adjacent = ((detour <= 1.001 * reach[:, :, None]).sum(axis=2) == 2) & (reach > 0)  # only the two ends
        pairs = np.column_stack([np.nonzero(adjacent)[0], nearest[adjacent]])
        return np.unique(np.sort(pairs, axis=1), axis=0)

    def fit(self, values: np.ndarray) -> Plane:
        """Fit a plane to this array's share of `values`, which has one for every channel."""
        return fit_plane(self.xy_mm, values[self.indices])


def fit_plane(xy_mm: np.ndarray, values: np.ndarray) -> Plane:
    """Regress values on x and y by least squares, leaving out NaN."""
    known = np.isfinite(values) & np.isfinite(xy_mm).all(axis=1)
    xy_mm, values = xy_mm[known], np.asarray(values[known], float)
    if len(values) < 3 or _is_strip(xy_mm, _pitch_mm(xy_mm)):
        return Plane(np.full(2, np.nan), math.nan, math.nan)
    xy_mm, values = xy_mm - xy_mm.mean(axis=0), values - values.mean()
    if not np.ptp(values):
        return Plane(np.zeros(2), math.nan, math.nan)
    gradient = np.linalg.solve(np.einsum("ei,ej->ij", xy_mm, xy_mm), np.einsum("ei,e->i", xy_mm, values))
    unexplained = float(np.sum((values - (xy_mm * gradient).sum(axis=1)) ** 2) / np.sum(values**2))
    return Plane(gradient, 1 - unexplained, unexplained ** ((len(values) - 3) / 2))


def positions_mm(channels: Sequence[Channel]) -> np.ndarray:
    """Positions as (channel, 3), NaN where a channel has none."""
    return np.array([channel.position_mm or (np.nan,) * 3 for channel in channels], float).reshape(-1, 3)


def find_arrays(channels: Sequence[Channel]) -> list[ElectrodeArray]:
    """Split the channels that have positions into arrays, in the order of their first channels.

    Groups that touch, such as the arm and leg regions of one implant, make one array. Groups that lie
    apart make one each, and so do those that lie on top of each other, as two arrays' own maps do.
    """
    positions, groups = positions_mm(channels), np.array([channel.group for channel in channels])
    parts = [
        layer[members]
        for layer in _layers(positions, groups)
        for members in _clusters(positions[layer], groups[layer])
    ]
    parts.sort(key=min)
    names = [groups[part[0]] if len(set(groups[part])) == 1 else "" for part in parts]
    arrays = []
    for number, (name, part) in enumerate(zip(names, parts, strict=True), 1):
        if not name or names.count(name) > 1:
            name = f"{name or 'array'} {number}" if len(parts) > 1 else "array"
        arrays.append(ElectrodeArray(str(name), part, *_flatten(positions[part])))
    return arrays


def _distances_mm(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(first.T, second.T, strict=True)))


def _nearest_mm(distances_mm: np.ndarray) -> np.ndarray:
    return np.where(distances_mm > 0, distances_mm, np.inf).min(axis=1)


def _pitch_mm(points: np.ndarray) -> float:
    """The usual distance to the nearest electrode; NaN where all lie at one point."""
    some = points[:: 1 + len(points) // 128]
    pitch_mm = float(np.median(_nearest_mm(_distances_mm(some, points))))
    return pitch_mm if math.isfinite(pitch_mm) else math.nan


def _is_strip(xy_mm: np.ndarray, pitch_mm: float) -> bool:
    """A strip may bend with the cortex, but stays narrower than two rows (whose spread is half a pitch)."""
    if len(xy_mm) < 3 or math.isnan(pitch_mm):
        return True
    length, width = np.linalg.svd(xy_mm - xy_mm.mean(axis=0), compute_uv=False) / math.sqrt(len(xy_mm))
    return bool(width < 0.4 * pitch_mm and width < 0.25 * length)


def _layers(positions: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """Sets of channels, made of whole groups, in which no two groups share a place."""
    placed = np.isfinite(positions).all(axis=1)
    layers: list[np.ndarray] = []
    for group in dict.fromkeys(groups[placed]):
        members = np.flatnonzero(placed & (groups == group))
        close_mm = np.nan_to_num(0.1 * _pitch_mm(positions[members]))
        for number, layer in enumerate(layers):
            if _distances_mm(positions[members], positions[layer]).min() > close_mm:
                layers[number] = np.union1d(layer, members)
                break
        else:
            layers.append(members)
    return layers


def _clusters(positions: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    distances_mm = _distances_mm(positions, positions)
    nearest_mm = _nearest_mm(distances_mm)
    pitches = np.where(groups[:, None] == groups, _APART, _TOUCHING)
    joined = distances_mm <= pitches * np.minimum.outer(nearest_mm, nearest_mm)
    count, numbers = scipy.sparse.csgraph.connected_components(scipy.sparse.csr_array(joined), directed=False)
    return [np.flatnonzero(numbers == number) for number in range(count)]


def _flatten(positions: np.ndarray) -> tuple[np.ndarray, str]:
    """Coordinates in the best-fitting plane, along the two of x, y and z that lie nearest to it."""
    if not np.ptp(positions[:, 2]):
        return positions[:, :2], "xy"
    centred = positions - positions.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    steepest = int(np.abs(normal).argmax())
    first, second = (axis - (axis @ normal) * normal for axis in np.delete(np.eye(3), steepest, 0))
    first /= np.linalg.norm(first)
    second -= (second @ first) * first
    return positions @ np.column_stack([first, second / np.linalg.norm(second)]), ("yz", "xz", "xy")[steepest]
