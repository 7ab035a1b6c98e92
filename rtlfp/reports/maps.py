"""Draw one value for each electrode where the electrodes lie."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtlfp.model.geometry import ElectrodeArray, find_arrays
from rtlfp.model.stream import Channel
from rtlfp.reports.figures import DIVERGING, GREY, SEQUENTIAL, new_figure, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ARRAYS = 8  # beyond which values are drawn against the channel instead
_MAX_NAMED = 16  # electrodes of an array whose labels are written beside them


def channel_ticks(axis: Any, labels: Sequence[str], most: int = 16) -> None:
    """Name some of the channels along `axes.xaxis` or `axes.yaxis`, where channel k lies at k."""
    shown = range(0, len(labels), math.ceil(len(labels) / most))
    names = [short(labels[k], 16) for k in shown]
    upright = axis.axis_name == "x" and sum(map(len, names)) > 36
    axis.set_ticks(list(shown), names, rotation=90 if upright else 0, fontsize=9)


def frame_array(axes: Any, array: ElectrodeArray) -> float:
    """Scale and label axes for an array, and return its pitch in mm."""
    pitch_mm = array.pitch_mm if math.isfinite(array.pitch_mm) else 1.0
    low, high = array.xy_mm.min(axis=0), array.xy_mm.max(axis=0)
    reach_mm = np.maximum(high - low, 0.8 * np.max(high - low)) / 2 + 0.7 * pitch_mm
    (left, bottom), (right, top) = (low + high) / 2 - reach_mm, (low + high) / 2 + reach_mm
    across, up = (f"{name} (mm)" for name in array.axis_names)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=across, ylabel=up, aspect="equal")
    return pitch_mm


def draw_array(
    axes: Any, array: ElectrodeArray, values: np.ndarray, arrow_rad: float = math.nan, **colouring: Any
) -> Any:
    """Draw an array's share of `values`, which has one for every channel, and return it for a colour bar.

    NaN is a grey cross. `arrow_rad` adds an arrow. `colouring` is `cmap`, `norm` or `clim`.
    """
    from matplotlib.collections import EllipseCollection

    values, width_mm = np.asarray(values, float)[array.indices], 0.9 * frame_array(axes, array)
    known = np.isfinite(values)
    place = {"units": "xy", "offsets": array.xy_mm[known], "offset_transform": axes.transData}
    discs = EllipseCollection(width_mm, width_mm, 0, edgecolors=GREY, linewidths=0.4, **place, **colouring)
    discs.set_array(values[known])
    axes.add_collection(discs, autolim=False)
    axes.plot(*array.xy_mm[~known].T, "x", color=GREY)
    if math.isfinite(arrow_rad):
        half_mm = (
            0.3 * np.ptp(array.xy_mm, axis=0).min() * np.array([math.cos(arrow_rad), math.sin(arrow_rad)])
        )
        centre_mm = array.xy_mm.mean(axis=0)
        look = {"arrowstyle": "simple", "mutation_scale": 28, "facecolor": "white", "edgecolor": "black"}
        axes.annotate("", centre_mm + half_mm, centre_mm - half_mm, arrowprops=look)
    return discs


def _name_electrodes(axes: Any, array: ElectrodeArray, channels: Sequence[Channel]) -> None:
    """Write each label beside its disc on a strip, and within it on a grid."""
    pitch_mm, (width_mm, height_mm) = np.nan_to_num(array.pitch_mm), np.ptp(array.xy_mm, axis=0)
    look: dict[str, Any]
    if not array.is_strip:
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        shift, look = (0.0, -0.22), {"ha": "center", "va": "center", "bbox": box}
    elif height_mm > width_mm:
        shift, look = (0.55, 0), {"ha": "left", "va": "center"}
    else:
        shift, look = (0, 0.55), {"ha": "center", "va": "bottom", "rotation": 90}
    for index, xy_mm in zip(array.indices, array.xy_mm + pitch_mm * np.array(shift), strict=True):
        axes.text(*xy_mm, short(channels[index].label, 14), fontsize=7.5, **look)


def _limits(panels: Mapping[str, np.ndarray], diverging: bool) -> tuple[float, float]:
    """Limits that a few outliers do not stretch."""
    values = np.concatenate([np.asarray(panel, float) for panel in panels.values()])
    if not len(values := values[np.isfinite(values)]):
        return -1.0, 1.0
    low, high = np.percentile(values, [2, 98], method="nearest")
    low, high = (-max(-low, high), max(-low, high)) if diverging else (low, high)
    return (low, high) if low < high else (low - 1, high + 1)


def map_figure(
    channels: Sequence[Channel],
    panels: Mapping[str, np.ndarray],
    label: str,
    *,
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
    arrows_rad: Mapping[str, float] | None = None,
) -> "Figure":
    """Maps on one colour scale, for each array and panel. Without positions: values against the channel.

    Parameters
    ----------
    channels
        The electrodes.
    panels
        For each panel's title, one value for each channel. NaN is drawn as a cross.
    label
        What the values are, with their unit.
    diverging
        Whether the colours are centred on 0.
    limits
        The ends of the colour scale.
    arrows_rad
        A direction to draw, by the name of an array or else the title of a panel.
    """
    arrays = [array for array in find_arrays(channels) if len(array.indices) > 1]
    if not 1 <= len(arrays) <= _MAX_ARRAYS:
        return _channel_figure(channels, panels, label)
    cells = [(array, title) for array in arrays for title in panels]
    columns = min(len(panels) if len(panels) > 1 else len(arrays), 4)
    figure, grid = new_figure(
        math.ceil(len(cells) / columns), columns, (5.4, 4.4) if columns == 1 else (3.8, 3.5)
    )
    colouring = {"cmap": DIVERGING if diverging else SEQUENTIAL, "clim": limits or _limits(panels, diverging)}
    arrows_rad = arrows_rad or {}
    for axes, (array, title) in zip(grid.flat, cells, strict=False):
        arrow_rad = arrows_rad.get(array.name, arrows_rad.get(title, math.nan))
        discs = draw_array(axes, array, panels[title], arrow_rad, **colouring)
        axes.set_title(": ".join(filter(None, [short(array.name) * (len(arrays) > 1), short(title, 40)])))
        if len(array.indices) <= _MAX_NAMED:
            _name_electrodes(axes, array, channels)
    for axes in grid.flat[len(cells) :]:
        axes.set_axis_off()
    low, high = discs.get_clim()
    cut = any(np.any((np.asarray(values) < low) | (np.asarray(values) > high)) for values in panels.values())
    figure.colorbar(discs, ax=grid, label=label, shrink=0.85, extend="both" if cut else "neither")
    return figure


def _channel_figure(channels: Sequence[Channel], panels: Mapping[str, np.ndarray], label: str) -> "Figure":
    figure, ((axes,),) = new_figure(size=(9.6, 3.8))
    for number, (title, values) in enumerate(panels.items()):
        axes.plot(values, "osD^v"[number % 5], markersize=4.5, label=short(title, 40))
    channel_ticks(axes.xaxis, [channel.label for channel in channels], 64)
    axes.set(xlabel="Channel", ylabel=label, xlim=(-1, len(channels)))
    axes.grid(alpha=0.25)
    if len(panels) > 1:
        figure.legend(loc="outside right upper")
    else:
        axes.set_title(short(next(iter(panels)), 80))
    return figure
