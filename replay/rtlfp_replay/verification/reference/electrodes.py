"""The plain forms of channel selection, of bipolar pairs, and of which electrodes make an array."""

import fnmatch
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from rtlfp.model.stream import Channel


class Layout(NamedTuple):
    """One array."""

    indices: np.ndarray
    xy_mm: np.ndarray

    @property
    def pitch_mm(self) -> float:
        return _pitch_mm(self.xy_mm)

    @property
    def is_strip(self) -> bool:
        if len(self.indices) < 3 or not np.isfinite(self.pitch_mm):
            return True
        width, length = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(self.xy_mm.T, bias=True))))
        return bool(width < min(0.4 * self.pitch_mm, 0.25 * length))


def spread(count: int, most: float) -> np.ndarray:
    """Up to `most` of `count` indices, evenly spaced."""
    return np.unique(np.linspace(0, count - 1, min(count, max(1, int(most)))).astype(int))


def _named(channels: Sequence[Channel], term: str) -> np.ndarray:
    labels, places = np.array([channel.label for channel in channels]), np.arange(len(channels))
    plain, wanted = [label.casefold().rstrip(".") for label in labels], term.casefold().rstrip(".")
    if term in labels:
        return labels == term
    if term.startswith("group:"):
        return np.array([f"group:{channel.group}".casefold() == term.casefold() for channel in channels])
    if re.fullmatch(r"\d+(\s*-\s*\d+)?", term):
        numbers = np.array([k + 1 if c.number is None else c.number for k, c in enumerate(channels)])
        return (numbers >= int(term.split("-")[0])) & (numbers <= int(term.split("-")[-1]))
    if len(ends := wanted.split(":", 1)) == 2 and set(ends) <= set(plain):
        return (places - plain.index(ends[0])) * (places - plain.index(ends[1])) <= 0
    return np.array([label == wanted or fnmatch.fnmatchcase(label, wanted) for label in plain])


def selected(channels: Sequence[Channel], selection: Sequence[str]) -> list[int]:
    """The indices that a list of labels, ranges, patterns, groups and exclusions names."""
    labels = {channel.label for channel in channels}
    out = [term for term in selection if term.startswith("!") and term not in labels]
    taken = [_named(channels, term.strip()) for term in selection if term not in out]
    chosen = np.any(taken, axis=0) if taken else np.ones(len(channels), bool)
    for term in out:
        chosen &= ~_named(channels, term[1:].strip())
    return np.flatnonzero(chosen).tolist()


def _nearest_mm(points: np.ndarray, among: np.ndarray) -> np.ndarray:
    distances = cdist(points, among)
    return distances.min(axis=1, where=distances > 0, initial=np.inf)


def _pitch_mm(points: np.ndarray) -> float:
    return float(np.median(_nearest_mm(points[:: len(points) // 128 + 1], points)))


def _in_plane(points: np.ndarray) -> np.ndarray:
    """Along the two axes that lie nearest to the best plane, made orthonormal within it."""
    if (points[:, 2] == points[0, 2]).all():
        return points[:, :2]
    normal = np.linalg.eigh(np.cov(points.T))[1][:, 0]
    q, r = np.linalg.qr(np.column_stack([normal, *np.delete(np.eye(3), np.abs(normal).argmax(), 0)]))
    return points @ (q * np.sign(np.diag(r)))[:, 1:]


def layouts(channels: Sequence[Channel], selection: Sequence[str], reference: str) -> list[Layout]:
    """The arrays among the selected channels, in the order of their first. A bipolar pair lies midway."""
    chosen = [channels[index] for index in selected(channels, selection)]
    names = [channel.group for channel in chosen]
    groups, points = np.array(names), np.array([c.position_mm or [np.nan] * 3 for c in chosen], float)
    if reference == "bipolar":
        first = [k for k, name in enumerate(names) if name in names[k + 1 :]]
        second = [names.index(names[k], k + 1) for k in first]
        groups, points = groups[first], (points[first] + points[second]) / 2
    placed, layers = np.isfinite(points).all(axis=1), np.full(len(points), -1)
    for name in dict.fromkeys(groups[placed]):  # groups that share a place never join
        own = placed & (groups == name)
        near_mm = np.nan_to_num(_pitch_mm(points[own]) / 10, posinf=0)
        layers[own] = min(
            set(range(len(points) + 1)) - set(layers[cdist(points[own], points).min(0) <= near_mm])
        )
    found = []
    for layer in range(layers.max() + 1):
        own = np.flatnonzero(layers == layer)
        nearest = _nearest_mm(points[own], points[own])
        reach = np.where(groups[own, None] == groups[own], 4, 1.5) * np.minimum(nearest[:, None], nearest)
        _, parts = csgraph.connected_components(cdist(points[own], points[own]) <= reach, directed=False)
        found += [own[parts == part] for part in np.unique(parts)]
    return [Layout(own, _in_plane(points[own])) for own in sorted(found, key=min)]
