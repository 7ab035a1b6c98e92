"""Results whose arrays know their axes and units.

A result is a dataclass or a named tuple that declares each array as `Annotated[np.ndarray, Axes(...)]`.
"""

import dataclasses
import typing
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtlfp.errors import InputError, listing

if TYPE_CHECKING:
    import xarray


class Axes:
    """The axes and the unit of a field. A name that ends in `?` is that of an axis which may be missing."""

    def __init__(self, *names: str, unit: str = "") -> None:
        self.names, self.unit = names, unit

    def of(self, values: np.ndarray) -> tuple[str, ...]:
        optional = [name for name in reversed(self.names) if name.endswith("?")]
        missing = optional[: max(0, len(self.names) - values.ndim)]
        names = [name.removesuffix("?") for name in self.names if name not in missing]
        return (*names, *(f"axis_{number}" for number in range(len(names), values.ndim)))


class Labels(Axes):
    """Declares the field that labels the entries of one axis."""


class Labelled(NamedTuple):
    values: np.ndarray
    axes: tuple[str, ...]
    unit: str


def _arrays(result: Any) -> dict[str, Labelled]:
    if hasattr(result, "_labelled"):
        return result._labelled()
    found: dict[str, Labelled] = {}
    if not (dataclasses.is_dataclass(result) or hasattr(result, "_fields")):
        return found
    for name, hint in typing.get_type_hints(type(result), include_extras=True).items():
        value = getattr(result, name)
        axes = next((one for one in getattr(hint, "__metadata__", ()) if isinstance(one, Axes)), None)
        if axes is None:
            found |= _as_part(_arrays(value), name, found)
        elif value is not None:
            for key, part in value.items() if isinstance(value, Mapping) else [("", value)]:
                own = axes.names[0] if isinstance(axes, Labels) else f"{name}_{key}".rstrip("_")
                found[own] = Labelled(np.asarray(part), axes.of(np.asarray(part)), axes.unit)
    return found


def _as_part(part: dict[str, Labelled], name: str, others: dict[str, Labelled]) -> dict[str, Labelled]:
    """Put `name` before a part's arrays, and before those of its axes that the others label differently."""
    shared = {
        key
        for key, one in part.items()
        if one.axes == (key,) and np.array_equal(one.values, others.get(key, one).values)
    }
    names = {key: key if key in shared else f"{name}_{key}" for key in part}
    return {
        names[key]: one._replace(axes=tuple(names.get(axis, axis) for axis in one.axes))
        for key, one in part.items()
    }


def labelled(result: Any) -> dict[str, Labelled]:
    """Each array of a result with the names of its axes and its unit. This needs no xarray.

    Parameters
    ----------
    result
        A recording, or what `calibrate`, `evaluate`, `evaluate_features`, `rolling_recurrence` or an analysis
        on arrays returns. A recording is read whole.

    Returns
    -------
    dict
        Named tuples of `values`, `axes` and `unit`. The labels of an axis stand under its name, and the
        arrays of a part, such as `score`, under `score_NAME`.

    Examples
    --------
    >>> import rtlfp
    >>> samples = labelled(rtlfp.simulate("utah,seconds=2,channels=4"))["samples"]
    >>> samples.values.shape, samples.axes, samples.unit
    ((2000, 4), ('time', 'channel'), 'µV')
    """
    if not (found := _arrays(result)):
        raise InputError(f"A {type(result).__name__} has no labelled arrays. Give a recording or a result.")
    return found


def to_xarray(result: Any, **labels: ArrayLike) -> "xarray.Dataset":
    """A result as an xarray `Dataset`, with each variable's unit in its attribute `units`.

    Parameters
    ----------
    result
        As for `labelled`.
    **labels
        The entries of axes that the result cannot know, such as `channel=recording.info.labels` for one
        that was computed from a bare array.

    Examples
    --------
    >>> from rtlfp.methods.spectrum.offline import welch
    >>> tone = 2 * np.sin(2 * np.pi * 20 * np.arange(4000) / 1000)
    >>> spectra = to_xarray(welch(np.column_stack([tone, 2 * tone]), 1000), channel=["C3", "C4"])
    >>> power = spectra.power.sel(channel="C3")
    >>> float(power.idxmax()), spectra.frequency.units, round(float(power.sum()), 6), power.units
    (20.0, 'Hz', 2.0, 'µV²/Hz')
    """
    try:
        import xarray
    except ImportError:
        raise InputError("xarray is not installed. Add it with: pip install 'rtlfp[xarray]'") from None
    arrays = labelled(result)
    sizes = {axis: n for one in arrays.values() for axis, n in zip(one.axes, one.values.shape, strict=True)}
    for axis, entries in labels.items():
        if np.shape(entries) != (sizes.get(axis),):
            known = listing(f"{name} ({size})" for name, size in sizes.items())
            raise InputError(f"The {np.size(entries)} labels for {axis!r} fit no axis. There are {known}.")
        arrays[axis] = Labelled(np.asarray(entries), (axis,), "")
    return xarray.Dataset(
        {
            name: (one.axes, one.values, {"units": one.unit} if one.unit else {})
            for name, one in arrays.items()
        }
    )


class LabelledResult:
    """Gives a class `to_xarray` as a method."""

    def to_xarray(self, **labels: ArrayLike) -> "xarray.Dataset":
        """This as an xarray `Dataset`; see `rtlfp.to_xarray`."""
        return to_xarray(self, **labels)
