"""Read a table of intracortical microstimulation (ICMS) effects."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rtlfp import limits
from rtlfp.errors import InputError, listing, suggestion
from rtlfp.files.metadata.maps import NAME
from rtlfp.files.metadata.table import Table, read_table
from rtlfp.model.channels import match_labels

SEGMENT, THRESHOLD = "segment", "threshold_ua|threshold_µa|threshold"
BOTH = "bilateral"
SIDES = {
    spelling: side
    for side, spellings in {
        "contralateral": "contralateral contra c",
        "ipsilateral": "ipsilateral ipsi i",
        BOTH: "bilateral bilat bi b both",
        "left": "left l",
        "right": "right r",
    }.items()
    for spelling in spellings.split()
}
_NOTHING = {"", "-", "–", "—", "na", "nan", "null", "none", "no effect", "no response", "inactive"}
_MICROAMPS_PER = {"": 1.0, "ua": 1.0, "μa": 1.0, "ma": 1e3, "na": 1e-3, "a": 1e6}


class StimulationSite(NamedTuple):
    """One electrode's effect on one body segment."""

    channel: int
    segment: str
    threshold_ua: float  # NaN if it was not measured
    side: str  # may be empty


def read_icms(
    path: Path, labels: Sequence[str], others: Sequence[str] = ()
) -> tuple[list[StimulationSite], list[str]]:
    """The sites among the channels `labels`, and notes. `others` may be named too, and are passed over."""
    table = read_table(path, [NAME, SEGMENT, THRESHOLD])
    if len(table) > 8 * limits.MAX_CHANNELS:
        raise InputError(f"{path} has {len(table)} rows, which is past the limit. Is it the right file?")
    names, known = table.texts(NAME), list(dict.fromkeys([*labels, *others]))
    spelling: dict[str, str] = {}
    sites: dict[tuple[int, str], StimulationSite] = {}
    found: dict[str, int] = {}
    rows = zip(names, table.texts(SEGMENT, ""), _thresholds_ua(table), _sides(table), strict=True)
    for row, (name, segment, threshold_ua, side) in enumerate(rows):
        if segment.casefold() in _NOTHING:
            continue
        if threshold_ua <= 0:
            raise table.error(
                row, "the threshold is not positive. Give the current's size, or leave it empty."
            )
        if name not in found:
            found[name] = _channel(table, row, name, known)
        site = StimulationSite(
            found[name], spelling.setdefault(segment.casefold(), segment), threshold_ua, side
        )
        sites[site[:2]] = _merged(table, row, sites[site[:2]], site) if site[:2] in sites else site
    if len(spelling) > limits.MAX_SEGMENTS:
        raise InputError(
            f"{path} names {len(spelling)} segments. Merge them into at most {limits.MAX_SEGMENTS}."
        )
    unused = listing((name for name, channel in found.items() if channel >= len(labels)), 6)
    if not (used := [site for site in sites.values() if site.channel < len(labels)]):
        raise InputError(
            f"{path} gives no segment for any channel in use ({listing(labels, 6)}). "
            "Check the table, --channels and --reference."
        )
    notes = [f"{path.name} also lists {unused}, which are not in use."] * (len(used) < len(sites))
    return used, [*table.notes, *notes]


def _channel(table: Table, row: int, name: str, known: list[str]) -> int:
    if (index := match_labels([name], known)[0]) is None:
        raise table.error(row, f"the recording has no channel {name!r}. {suggestion(name, known)}")
    return index


def _thresholds_ua(table: Table) -> list[float]:
    if (unit := table.unit(THRESHOLD).casefold()) not in _MICROAMPS_PER:
        raise InputError(f"{table.path} gives thresholds in {unit!r}. Give them in µA.")
    return (table.numbers(THRESHOLD, math.nan) * _MICROAMPS_PER[unit]).tolist()


def _sides(table: Table) -> list[str]:
    sides = [side.casefold().rstrip(".") for side in table.texts("side|laterality", "")]
    for row, side in enumerate(sides):
        if side not in SIDES and side not in _NOTHING:
            raise table.error(
                row, f"{side!r} is not a side. {suggestion(side, dict.fromkeys(SIDES.values()))}"
            )
    return [SIDES.get(side, "") for side in sides]


def _merged(table: Table, row: int, earlier: StimulationSite, site: StimulationSite) -> StimulationSite:
    """A row for each side makes one bilateral site, with the lower threshold. A plain repeat is harmless."""
    thresholds_ua = {value for value in (earlier.threshold_ua, site.threshold_ua) if not math.isnan(value)}
    lowest = site._replace(threshold_ua=min(thresholds_ua, default=math.nan))
    if earlier.side and site.side and earlier.side != site.side:
        return lowest._replace(side=BOTH)
    if len(thresholds_ua) > 1:
        raise table.error(
            row, f"this electrode already has another threshold for {site.segment!r}. Keep one."
        )
    return lowest._replace(side=site.side or earlier.side)
