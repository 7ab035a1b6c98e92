"""Give a stream's channels their positions, from a `.cmp` file or a table."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.files.metadata import sidecars
from rtlfp.files.metadata.cmp import read_cmp
from rtlfp.files.metadata.table import Table, read_table
from rtlfp.model.channels import channel_numbers, match_labels
from rtlfp.model.stream import Channel, StreamInfo

PITCH_RANGE_MM = (0.012, 100.0)  # from the densest silicon probes to sparse scalp montages
MIN_EXTENT_MM = 0.25  # a whole head in metres measures less

_MM_PER = {"m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 1e-3, "μm": 1e-3}
NAME = "name|label|channel|electrode"


@dataclass(frozen=True)
class _MapSite:
    label: str
    position_mm: tuple[float, float, float] | None
    group: str = ""


def apply_map(info: StreamInfo, path: Path | str, *, strict: bool = True) -> StreamInfo:
    """Return `info` with the map's positions and groups in place of any that it had.

    Parameters
    ----------
    info
        The stream. Its notes come back extended by whatever the map does not cover.
    path
        A Blackrock `.cmp` file, or a table with `name`, `x`, `y` and optionally `z` and `group`. A table is
        in mm, unless its headings or a BIDS `coordsystem.json` beside it give another unit.
    strict
        Whether to refuse a map when it and the stream each have names that the other lacks.

    Raises
    ------
    InputError
        If the map's names do not fit the stream's, or its pitch is implausible.
    """
    path = Path(path)
    sites, rows, notes = (_from_cmp if path.suffix.casefold() == ".cmp" else _from_table)(path, info.channels)
    notes += _compare(path, info, sites, rows, strict)
    channels = tuple(
        dataclasses.replace(channel, position_mm=None)
        if row is None
        else dataclasses.replace(
            channel, position_mm=sites[row].position_mm, group=sites[row].group or channel.group
        )
        for channel, row in zip(info.channels, rows, strict=True)
    )
    check_pitch(path, channels)
    return dataclasses.replace(info, channels=channels, notes=tuple(dict.fromkeys(info.notes + notes)))


def _from_cmp(
    path: Path, channels: Sequence[Channel]
) -> tuple[list[_MapSite], list[int | None], tuple[str, ...]]:
    """Match by channel number, since the number in a label such as `elec12` is not the channel."""
    pins = read_cmp(path)
    arrays = [found[1] if (found := re.fullmatch(r"(.+)-\d+", pin.label)) else "" for pin in pins]
    sites = [
        _MapSite(f"channel {pin.number}", (round(pin.x_mm, 6), round(pin.y_mm, 6), 0.0), array)
        for pin, array in zip(pins, arrays if len(set(arrays)) > 1 else [""] * len(pins), strict=True)
    ]
    row_of = {pin.number: row for row, pin in enumerate(pins)}
    stock = [re.fullmatch(r"chan ?(\d{1,6})", channel.label) for channel in channels]
    numbers = [
        int(found[1]) if found else own for found, own in zip(stock, channel_numbers(channels), strict=True)
    ]
    by_number = [row_of.get(number) for number in numbers]
    by_label = match_labels([channel.label for channel in channels], [pin.label for pin in pins])
    labelled = [index for index, row in enumerate(by_label) if row is not None]
    renamed = any(re.sub(r"^\D*0*", "", channels[index].label) != str(numbers[index]) for index in labelled)
    if renamed and any(by_label[index] != by_number[index] for index in labelled):
        return (
            sites,
            by_label,
            (f"The channels are not in the order of {path.name}, and were matched by label.",),
        )
    return sites, by_number, ()


def _from_table(
    path: Path, channels: Sequence[Channel]
) -> tuple[list[_MapSite], list[int | None], tuple[str, ...]]:
    table = read_table(path, [NAME, "x", "y"])
    if len(table) > 4 * limits.MAX_CHANNELS:
        raise InputError(
            f"{path} lists {len(table)} electrodes, which is past the limit. Is it the right file?"
        )
    points = np.column_stack([table.numbers(axis, np.nan) * _mm_per_unit(table, axis) for axis in "xyz"])
    if np.isnan(points[:, 2]).all():
        points[:, 2] = 0
    sites: dict[str, _MapSite] = {}
    for row, (name, group) in enumerate(zip(table.texts(NAME), table.texts("group|array", ""), strict=True)):
        x, y, z = points[row].tolist()
        if not name:
            raise table.error(row, "the name is missing. Give the channel's label.")
        if np.isnan(x) != np.isnan(y):
            raise table.error(row, f"{name!r} has only one of x and y. Give both, or n/a for both.")
        site = _MapSite(name, None if np.isnan(x + y + z) else (x, y, z), group)
        if sites.setdefault(name, site) != site:
            raise table.error(row, f"{name!r} is listed twice. Keep one.")
    return (
        list(sites.values()),
        match_labels([channel.label for channel in channels], list(sites)),
        table.notes,
    )


def _mm_per_unit(table: Table, axis: str) -> float:
    stated = (table.unit(axis) if axis in table else "") or table.unit("x")
    unit = stated or sidecars.coordinate_unit(table.path) or "mm"
    if unit.casefold() not in _MM_PER:
        raise InputError(f"{table.path} has positions in {unit!r}. Give them in m, cm, mm or um.")
    return _MM_PER[unit.casefold()]


def _compare(
    path: Path, info: StreamInfo, sites: list[_MapSite], rows: list[int | None], strict: bool
) -> tuple[str, ...]:
    """A map may cover more channels than the stream, or fewer. Strangers on both sides mean a wrong map."""
    unplaced = [c.label for c, row in zip(info.channels, rows, strict=True) if row is None and c.electrode]
    used = set(rows)
    unused = [site.label for row, site in enumerate(sites) if row not in used and site.position_mm]
    if (strict and unplaced and unused) or used == {None}:
        raise InputError(
            f"{path} does not fit {info.name}. Only in the signal: {listing(unplaced, 6)}. "
            f"Only in the map: {listing(unused, 6)}. Correct the names, or give this implant's map."
        )
    if unplaced:
        return (f"{path.name} gives no position for {listing(unplaced, 6)}.",)
    return (f"{path.name} also lists {listing(unused, 6)}, which the signal lacks.",) if unused else ()


def check_pitch(path: Path, channels: Sequence[Channel]) -> None:
    """Refuse positions, read from `path`, that cannot be in mm or put two electrodes in one place."""
    groups = defaultdict(list)
    for channel in channels:
        if channel.position_mm and channel.electrode:
            groups[channel.group].append(channel)
    for members in (members for members in groups.values() if len(members) > 1):
        points = np.clip([channel.position_mm or () for channel in members], -1e12, 1e12)
        nearest = np.array([np.partition(np.linalg.norm(points - point, axis=1), 1)[1] for point in points])
        if not nearest.all():
            shared = listing((members[index].label for index in np.flatnonzero(nearest == 0)), 6)
            raise InputError(
                f"{path} puts several electrodes in one place: {shared}. "
                "Correct them, or give each array a name in a column `group`."
            )
        pitch, extent = float(np.median(nearest)), float(np.ptp(points, axis=0).max())
        in_metres = extent < MIN_EXTENT_MM and pitch > extent / 10 and pitch < 0.1
        if in_metres or not PITCH_RANGE_MM[0] <= pitch <= PITCH_RANGE_MM[1]:
            raise InputError(
                f"{path} puts neighbouring electrodes {pitch:.3g} mm apart, which is implausible. "
                "Give positions in mm, or name their unit in the headings, as in `x (um)`."
            )
