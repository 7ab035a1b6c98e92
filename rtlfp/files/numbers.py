"""Read numbers as people and spreadsheets write them."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null", "none", "-", "–", "—"})
SECONDS_PER = {
    name: seconds
    for seconds, names in {1.0: ",s,sec,secs,seconds", 1e-3: "ms,msec,milliseconds", 1e-6: "us,μs"}.items()
    for name in names.split(",")
}

_TIDY = str.maketrans({"−": "-", "–": "-", "\u2019": "'"})
_MAX_CHARS = 400
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?P<fraction>(?!\1)[.,]\d*)?")
_TIME_OF_DAY = re.compile(r"(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d{1,9})?)")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TIDY)
    return text.strip().removeprefix("'")


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value: NaN where it is marked as missing, None where it is no number or could be two."""
    text = _tidy(cell)
    if text.casefold() in MISSING:
        return math.nan
    if len(text) > _MAX_CHARS:
        return None
    if (grouped := _GROUPED.fullmatch(text)) and not _EITHER.fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == "," and not _EITHER.fullmatch(text.replace(",", "_")):
        text = text.replace(",", ".")
    elif decimal == ",":
        return None
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, with either decimal mark."""
    values = (parse_number(cell, decimal) for decimal in ".,")
    return any(value is not None and not math.isnan(value) for value in values)


def parse_clock(cell: str) -> float:
    """The seconds in a date with a time of day, as ISO 8601 writes it, or in a time alone. Otherwise NaN."""
    text = _tidy(cell).replace("/", "-")
    if ":" not in text:
        return math.nan
    if alone := _TIME_OF_DAY.fullmatch(text):
        return 3600 * int(alone[1] or 0) + 60 * int(alone[2]) + float(alone[3].replace(",", "."))
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that the cells show. `1,250` shows none, and counts only beside semicolons."""
    points = commas = 0
    for text in map(_tidy, cells):
        if ("." in text or "," in text) and is_number(text):
            last = max(".,", key=text.rfind)
            if not _EITHER.fullmatch(text) and text.count(last) == 1:
                points, commas = points + (last == "."), commas + (last == ",")
            elif last == "," and delimiter == ";" and not points:
                commas = max(commas, 1)
    return "," if commas > points or (commas == points > 0 and delimiter == ";") else "."
