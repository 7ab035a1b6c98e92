"""Tell from the first lines of a CSV signal where its samples start and what each column is."""

import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.files.metadata.table import DELIMITERS, SNIFF_LINES, column_key, split_line, split_unit
from rtlfp.files.numbers import MISSING, SECONDS_PER, decimal_mark, is_number, parse_clock
from rtlfp.model.channels import is_voltage

INFINITE = ("inf", "-inf", "infinity", "-infinity")

_TIMES = {"t", "time", "times", "timestamp", "timestamps", "seconds", "sec", "datetime", "elapsedtime"}
_COUNTERS = {"index", "sample", "samples", "row", "unnamed0"}
_LABELS = {"marker", "markers", "event", "events", "label", "annotation", "comment", "note", "notes"}
_RATE = re.compile(
    r"(?i)(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs|srate|sfreq)(?:[ _]?[(\[]?(k?)hz[)\]]?)?"
    r"[\"\s]*[=:,;\t ][=:,;\"\s]*(\d+(?:\.\d+)?)(?![.,]?\d| ?[mµu]?s\b) ?(k?)"
)
_CHANNEL_COUNT = re.compile(r"(?i)number of channels\s*[=:]\s*(\d{1,4})\b")
_REMEDY = "Give a row for each sample and a column for each channel."

Rows = list[list[str]]


@dataclass(frozen=True)
class TextLayout:
    delimiter: str
    decimal: str  # empty while no number has shown it
    first_line: int  # of the samples, from 1
    names: list[str]
    units: list[str]
    time: int | None
    signals: list[int]
    texts: list[int]  # columns whose changes are markers
    notes: tuple[str, ...]
    clock: bool  # whether the times are written as a date or a time of day
    rate_hz: float | None  # as the lines above the samples state it
    electrodes: int | None  # their number, likewise

    @property
    def numeric(self) -> list[int]:
        return self.signals if self.time is None else [self.time, *self.signals]

    @property
    def time_unit_s(self) -> float:
        return 1.0 if self.time is None else SECONDS_PER.get(self.units[self.time].casefold(), 1.0)


def find_layout(path: Path, read_lines: Callable[[], Iterable[str]]) -> TextLayout:
    lines = list(itertools.islice(read_lines(), SNIFF_LINES))
    delimiter = _delimiter(lines)
    head, body, first_line, notes = _head_and_body(path, lines, delimiter)
    names, units = _headings(head, max(map(_width, body[:20])))
    if len(names) > 2 * limits.MAX_CHANNELS:
        raise InputError(f"{path} has {len(names)} columns. {_REMEDY}")
    everything = range(len(names))
    columns = [[row[c] for row in body if c < len(row) and not _is_missing(row[c])] for c in everything]
    keys = [column_key(name) for name in names]
    blank = {c for c in everything if names[c] and not columns[c]}
    for column, cell in _first_cells(
        itertools.islice(read_lines(), SNIFF_LINES, None), delimiter, blank
    ).items():
        columns[column] = [cell] if keys[column] not in _LABELS and not _is_value(cell) else []
    words = {c for c in everything if _holds_words(columns[c]) or (keys[c] in _LABELS and not columns[c])}
    counters = {c for c in everything if keys[c] in _COUNTERS}
    if len(keys) > 1 and keys[1] and not keys[0]:  # the index of pandas or R
        counters.add(0)
    time = next((c for c in everything if keys[c] in _TIMES and c not in words), None)
    clocks = [c for c in sorted(words) if columns[c] and all(map(_is_clock, columns[c][:-1] or columns[c]))]
    if clock := time is None and bool(clocks):
        time = clocks[0]
    signals = [c for c in everything if c != time and c not in words and c not in counters]
    texts = [c for c in sorted(words) if c not in clocks and len(set(columns[c])) <= len(body) / 2]
    if ignored := [names[c] or f"column {c + 1}" for c in sorted((words | counters) - {*texts, time})]:
        notes += (f"These columns are not channels: {listing(ignored, 6)}.",)
    if texts:
        worded = listing((names[c] or f"column {c + 1}" for c in texts), 6)
        notes += (f"These columns hold words, whose changes are markers: {worded}.",)
    if not any(names):
        names = [str(signals.index(c) + 1) if c in signals else "" for c in everything]
    marked = [cell for c in everything[:50] if c not in words for cell in columns[c] if {*".,"} & {*cell}]
    decimal = decimal_mark(marked, delimiter) if marked else ""
    above = "".join(lines[: first_line - 1])
    rate, count = _RATE.search(above), _CHANNEL_COUNT.search(above)
    rate_hz = float(rate[2]) * (1000 if rate[1] or rate[3] else 1) if rate else None
    columns_of = names, units, time, signals, texts
    return TextLayout(
        delimiter, decimal, first_line, *columns_of, notes, clock, rate_hz, int(count[1]) if count else None
    )


def _first_cells(lines: Iterable[str], delimiter: str, columns: set[int]) -> dict[int, str]:
    """The first thing in each of these columns, however far down it is."""
    found: dict[int, str] = {}
    for line in lines if columns else ():
        rough = line.split(delimiter)
        if any(c < len(rough) and rough[c].strip() for c in columns) and not line.startswith("#"):
            row = split_line(line, delimiter)
            found |= {c: row[c] for c in columns if c < len(row) and not _is_missing(row[c])}
            if not (columns := columns - found.keys()):
                break
    return found


def _head_and_body(path: Path, lines: list[str], delimiter: str) -> tuple[Rows, Rows, int, tuple[str, ...]]:
    """The rows above the samples, those of samples, the line of the first of those, and a note."""
    numbered = {n: row for n, line in enumerate(lines, 1) if any(row := split_line(line, delimiter))}
    rows = list(numbered.values())
    counts = [count for count in map(_numbers, rows) if count]
    usual = statistics.median_high(counts or [1])
    first = next((index for index, row in enumerate(rows) if _is_samples(row, usual)), None)
    if first is None:
        raise InputError(f"{path} holds no numbers. {_REMEDY}")
    while first > 1 and _is_event(rows[first - 1]) and _width(rows[first - 1]) >= _width(rows[first]):
        first -= 1
    headed = first > 0 and _width(rows[first - 1]) >= len(rows[first]) / 2
    counting = not headed and first + 1 < len(rows) and _counts_columns(rows[first])
    first += counting
    notes = ("The first row counts the columns, and is taken as their labels.",) * counting
    return rows[:first], rows[first:], list(numbered)[first], notes


def _is_clock(cell: str) -> bool:
    return not math.isnan(parse_clock(cell))


def _is_event(row: list[str]) -> bool:
    """Whether a row has a time and a text, and no samples between them."""
    return (is_number(row[0]) or _is_clock(row[0])) and sum(map(bool, row)) == 2 and not row[1]


def _is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def _numbers(row: list[str]) -> int:
    return 0 if row[0].startswith(("# ", "%", "//")) else sum(map(_is_value, row))


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.casefold() in ("nan", *INFINITE)


def _width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _holds_words(cells: list[str]) -> bool:
    return sum(map(is_number, cells[:40])) < len(cells[:40]) / 2


def _is_samples(row: list[str], usual: int) -> bool:
    """Whether a row has about as many values as most, or only missing ones besides. A header has words."""
    if column_key(split_unit(row[0])[0]) in _TIMES | _COUNTERS:
        return False
    count, missing = _numbers(row), sum(map(_is_missing, row))
    words = len(row) - count - missing
    if _is_event(row) and not _is_value(row[_width(row) - 1]):
        return False
    count += bool(count) and _is_clock(row[0])
    return count >= usual or (count > words and count + words + missing >= usual)


def _counts_columns(row: list[str]) -> bool:
    cells = [cell for cell in row if is_number(cell)]
    return len(cells) > 1 and any(cells == [str(n + start) for n in range(len(cells))] for start in (0, 1))


def _delimiter(lines: list[str]) -> str:
    """The one that finds most numbers. A lone heading over `1,5` shows one column with a decimal comma."""
    filled = [line for line in lines if line.strip("\t;,| \n")]
    sample = filled[-10:]
    found = {mark: sum(_numbers(split_line(line, mark)) for line in sample) for mark in DELIMITERS}
    best = max(DELIMITERS, key=lambda mark: found[mark])
    lone_heading = not {*"".join(filled[:1])} & {*DELIMITERS.strip(" ")}
    if best == "," and lone_heading and found["\t"] >= len(sample) - 1:
        return "\t"
    for mark in DELIMITERS[: DELIMITERS.index(best)]:  # decimal commas may pass for delimiters
        if all(mark in line.strip() for line in sample[:-1] or sample) and found[mark]:
            return mark
    return best


def _headings(head: Rows, width: int) -> tuple[list[str], list[str]]:
    """The names and units in the last rows above the samples; empty ones under a mere title."""
    units: list[str] = []
    last = [cell.strip("()[]") for cell in head[-1]] if len(head) > 1 else []
    if sum(map(_is_unit, last)) > len(last) / 2:
        head, units = head[:-1], ["" if _is_missing(cell) else cell for cell in last]
    cells = head[-1] if head and _width(head[-1]) > width / 2 else []
    cells = [cell.removeprefix("#").strip() if not index else cell for index, cell in enumerate(cells)]
    width = max(width, _width(cells))
    names, units = (cells + [""] * width)[:width], (units + [""] * width)[:width]
    for column, name in enumerate(names):
        bare, unit = split_unit(name)
        if is_voltage(unit) or (column_key(bare) in _TIMES and unit):
            names[column], units[column] = bare, unit
    return names, units


def _is_unit(text: str) -> bool:
    return is_voltage(text) or text.casefold() in (*SECONDS_PER, *MISSING)
