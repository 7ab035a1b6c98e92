"""Blackrock's `.cmp` map: where each bank and pin lies on a Utah array."""

import re
from dataclasses import dataclass
from pathlib import Path

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.numbers import parse_number
from rtlfp.text import read_legacy_text, tidy

PITCH_MM = 0.4
PINS = 32

_ORDER = ("col", "row", "bank", "elec", "label")
_HEADINGS = {name: name for name in (*_ORDER, "size")} | {
    **dict(zip("crbels", (*_ORDER, "size"), strict=True)),
    "column": "col",
    "electrode": "elec",
    "pin": "elec",
    "name": "label",
}


@dataclass(frozen=True)
class Pin:
    number: int  # the device's channel, from 1
    label: str
    x_mm: float
    y_mm: float


def read_cmp(path: Path) -> list[Pin]:
    """The pins in the file's order. Row 0 is at the bottom, so y points up."""
    pins: dict[int, Pin] = {}
    order, described = list(_ORDER), False
    for number, line in enumerate(read_legacy_text(path, limits.MAX_HEADER_BYTES)[0].split("\n"), 1):
        content, comment = ([*line.split("//", 1), ""])[:2]
        cells = _cells(content)
        if not pins and (headings := _headings(cells or _cells(comment))):
            order = headings
        elif cells:
            pin = _pin(dict(zip(order, cells, strict=False)))
            if pin is None and (pins or (described and parse_number(cells[0]) is not None)):
                raise InputError(
                    f"{path}, line {number}: cannot read {line.strip()[:60]!r}. "
                    f"Give the column, the row, a bank letter and a pin from 1 to {PINS}."
                )
            if pin and pins.setdefault(pin.number, pin) != pin:
                raise InputError(f"{path}, line {number}: this bank and pin appear twice. Keep one.")
            described = True
    if not pins:
        raise InputError(f"{path} lists no electrodes. Give rows of column, row, bank and pin.")
    return list(pins.values())


def _cells(text: str) -> list[str]:
    return [cell for cell in re.split(r'[\s,;"]+', tidy(text)) if cell]


def _headings(cells: list[str]) -> list[str]:
    names = [_HEADINGS.get(cell.casefold(), "") for cell in cells]
    return names if all(names) and set(_ORDER[:4]) <= set(names) else []


def _pin(cells: dict[str, str]) -> Pin | None:
    bank = cells.get("bank", "").upper()
    numbers = [re.fullmatch(r"(\d{1,6})(?:\.0*)?", cells.get(name, "")) for name in ("col", "row", "elec")]
    if not all(numbers) or not re.fullmatch("[A-Z]", bank):
        return None
    column, row, pin = (int(found[1]) for found in numbers if found)
    if not 1 <= pin <= PINS:
        return None
    return Pin(PINS * (ord(bank) - ord("A")) + pin, cells.get("label", ""), column * PITCH_MM, row * PITCH_MM)
