"""A signal as text or in a workbook: a row for each sample. It is parsed once, into a temporary file."""

import codecs
import dataclasses
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files import workbook
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, choose, read_array, require_rate
from rtlfp.files.formats.delimited.layout import INFINITE, TextLayout, find_layout
from rtlfp.files.formats.matrices import mark_auxiliary
from rtlfp.files.formats.runs import SegmentedRecording, check_event_count
from rtlfp.files.formats.spool import Spool
from rtlfp.files.formats.timing import SampleTiming, plausible_timing, timing_at
from rtlfp.files.metadata.table import SNIFF_LINES, not_a_number, split_line
from rtlfp.files.numbers import MISSING, decimal_mark, parse_clock, parse_number
from rtlfp.model.channels import describe_bare
from rtlfp.model.stream import Marker, StreamInfo
from rtlfp.text import LEGACY, encoding_of, legacy_note, refuse_documents, tidy

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # and not a spreadsheet's error
_MAX_UNASKED_COLUMNS = 100  # with more, and few rows, the rows are the channels
_BATCH_CHARS = 2**20
_MAX_LINE_CHARS = 2**18


@dataclass
class _Parsed:
    length: int = 0
    labels: list[tuple[int, str]] = field(default_factory=list)  # where a column of text changes
    notes: list[str] = field(default_factory=list)


class DelimitedRecording(SegmentedRecording):
    """The spool's first column holds the times, if there are any."""

    def __init__(self, path: Path, lines: Callable[[], Iterator[str]], rate_hz: float | None) -> None:
        layout = find_layout(path, lines)
        check_channel_count(path, len(layout.signals))
        if layout.time is None:
            require_rate(path, layout.rate_hz if rate_hz is None else rate_hz)  # before the long part
        self._spool = Spool(partial(_convert, path, lines, layout))
        parsed = self._spool.result
        self.length, self._width = parsed.length, len(layout.numeric)
        if 0 < 4 * self.length < len(layout.signals) > _MAX_UNASKED_COLUMNS:
            raise InputError(
                f"{path} has {len(layout.signals)} columns but only {self.length} rows. "
                "Transpose it, so that each row is a sample and each column a channel."
            )
        timing, timed = self._timing(path, layout, rate_hz)
        labels, units = (
            [texts[column] for column in layout.signals] for texts in (layout.names, layout.units)
        )
        channels, notes = describe_bare(labels, units)
        notes += (*layout.notes, *parsed.notes, *timed)
        self.info = StreamInfo(path.name, timing.rate_hz, channels, notes=notes)
        self.set_runs(timing.runs)
        placed = ((label, min(at, self.length - 1)) for at, label in parsed.labels if self.length)
        self.markers = tuple(Marker(label, at, float(self.stamps(at, at + 1)[0])) for label, at in placed)
        mark_auxiliary(self, table=True)
        if layout.electrodes and not any(name for name in labels if not name.isdecimal()):
            self._keep_electrodes(layout.electrodes)

    def _keep_electrodes(self, count: int) -> None:
        """A file without headings may state how many of its columns are electrodes. They come first."""
        if rest := [channel.label for channel in self.info.channels if channel.electrode][count:]:
            channels = (
                dataclasses.replace(c, electrode=False, unit_assumed=False) if c.label in rest else c
                for c in self.info.channels
            )
            self.info = dataclasses.replace(self.info, channels=tuple(channels))
            self.add_notes(
                f"The file states {count} channels; the first are taken. --channels LIST takes others."
            )

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.ascontiguousarray(self._rows(start, stop)[:, -len(self.info.channels) :])

    def _rows(self, start: int, stop: int) -> np.ndarray:
        count = max(0, min(stop, self.length) - start) * self._width
        return read_array(self._spool, 8 * start * self._width, float, count).reshape(-1, self._width)

    def _timing(
        self, path: Path, layout: TextLayout, given_hz: float | None
    ) -> tuple[SampleTiming, tuple[str, ...]]:
        """The rate that was given, or else stated, or else that of the times. The gaps are the times' own."""
        rate_hz, notes = layout.rate_hz if given_hz is None else given_hz, tuple[str, ...]()
        if layout.rate_hz and layout.rate_hz != given_hz:
            used = "--rate HZ gives another" if given_hz is None else f"The given {given_hz:g} Hz is used"
            notes = (f"The file states a rate of {layout.rate_hz:g} Hz. {used}.",)
        if layout.time is None:
            return SampleTiming(require_rate(path, rate_hz), [(0, 0.0)]), notes
        name = f"The column {layout.names[layout.time]!r}" if layout.names[layout.time] else "The time column"

        def read_times(start: int, stop: int) -> np.ndarray:
            return self._rows(start, stop)[:, 0] * layout.time_unit_s

        if rate_hz is not None and (timing := timing_at(read_times, self.length, rate_hz)):
            return timing, notes
        timing = plausible_timing(read_times, self.length)
        if rate_hz is None:
            if timing is None:
                raise InputError(f"{path}: t{name[1:]} does not rise steadily in seconds. Give --rate HZ.")
            return timing, (timing.note(name),)
        if timing and given_hz is None and not math.isclose(timing.rate_hz, rate_hz, rel_tol=0.05):
            raise InputError(
                f"{path} states {rate_hz:g} Hz, but its times give {timing.rate_hz:g} Hz. "
                "Give the right one with --rate HZ."
            )
        ignored = f"{name} does not agree with {rate_hz:g} Hz, and is ignored."
        return SampleTiming(rate_hz, [(0, 0.0)]), (*notes, ignored)


def open_delimited(path: Path, *, rate_hz: float | None) -> DelimitedRecording:
    encoding, notes = _encoding(path)
    recording = DelimitedRecording(path, partial(_lines, path.absolute(), encoding), rate_hz)
    recording.add_notes(*notes)
    return recording


def open_workbook(path: Path, *, rate_hz: float | None, stream: str | None) -> DelimitedRecording:
    sheet, _ = choose(path, dict.fromkeys(workbook.sheet_names(path)), stream)
    return DelimitedRecording(path, partial(workbook.sheet_lines, path.absolute(), sheet), rate_hz)


def _encoding(path: Path) -> tuple[str, tuple[str, ...]]:
    with path.open("rb") as file:
        head = file.read(_BATCH_CHARS)
    refuse_documents(path, head)
    try:
        codecs.getincrementaldecoder(encoding_of(head))().decode(head)
    except UnicodeDecodeError:
        return encoding_of(head), (legacy_note(path),)
    return encoding_of(head), ()


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors=LEGACY) as file:
        while line := file.readline(_MAX_LINE_CHARS):
            if len(line) == _MAX_LINE_CHARS:
                raise InputError(
                    f"{path} has a line of over {len(line):,} characters. Give a row for each sample."
                )
            yield line.strip("\0\x1a")


def _convert(
    path: Path, read_lines: Callable[[], Iterator[str]], layout: TextLayout, out: IO[bytes]
) -> _Parsed:
    parser = _RowParser(path, layout)
    lines = itertools.islice(read_lines(), layout.first_line - 1, None)
    size, number = max(16, _BATCH_CHARS // (12 * len(layout.names))), layout.first_line
    while batch := list(itertools.islice(lines, size)):
        for values in parser.parse(batch, number):
            out.write(values.tobytes())
        number += len(batch)
    if parser.filled:
        parser.result.notes.append(f"Rows with empty cells are read as lost samples: {parser.filled}.")
    return parser.result


def _strict_clock(cell: str) -> float:
    if math.isnan(seconds := parse_clock(cell)):
        raise ValueError(cell)
    return seconds


class _RowParser:
    """NumPy parses batches of plain numbers. Any other batch is taken cell by cell."""

    def __init__(self, path: Path, layout: TextLayout) -> None:
        self._path, self._layout, self._decimal = path, layout, layout.decimal
        self._texts = [""] * len(layout.texts)  # those of the last row
        self._empty = 0  # rows of bare delimiters: lost samples if more follow, and otherwise padding
        self.result, self.filled = _Parsed(), 0

    def parse(self, lines: list[str], first_line: int) -> Iterator[np.ndarray]:
        if not self._empty and (plain := self._plain(lines)):
            values, texts = plain
            for cells in texts:
                self._note_texts(cells)
                self.result.length += 1
            self.result.length += len(values) - len(texts)
            yield values
            return
        rows = [split_line(line, self._layout.delimiter) for line in lines]
        marked = (cell for row in rows for cell in row if "," in cell)
        if self._layout.decimal == "" and (cells := list(itertools.islice(marked, SNIFF_LINES))):
            self._decimal = self._decimal or decimal_mark(cells, self._layout.delimiter)
        for number, (line, row) in enumerate(zip(lines, rows, strict=True), first_line):
            if not any(row):
                self._empty += bool(line.strip(" \n"))
            elif not _COMMENT.match(row[0]):
                yield from self._row(row, number, whole=line.endswith("\n"))

    def _plain(self, lines: list[str]) -> tuple[np.ndarray, list[list[str]]] | None:
        """The numbers and the texts of a batch, if it has no surprises."""
        layout, numbers = self._layout, lines
        delimiter = layout.delimiter.strip(" ") or None
        widths = (
            len(line.split()) if delimiter is None else line.rstrip(delimiter + "\n").count(delimiter) + 1
            for line in lines
        )
        if (
            max(widths) > len(layout.names)
            or not lines[0].strip()
            or any('"' in line or "#" in line for line in lines)
        ):
            return None
        if self._decimal == ",":
            if any("." in line for line in lines):
                return None
            numbers = [line.replace(",", ".") for line in lines]
        filled = [line for line in lines if line.strip("\n")] if layout.texts else []
        try:
            clock: Any = {layout.time: _strict_clock} if layout.clock else None
            values = np.loadtxt(
                numbers, delimiter=delimiter, usecols=layout.numeric, ndmin=2, converters=clock
            )
            texts = [
                [tidy(row[c]) if c < len(row) else "" for c in layout.texts]
                for row in (line.split(delimiter) for line in filled)
            ]
        except (ValueError, IndexError):
            return None
        return np.ascontiguousarray(values), texts

    def _row(self, row: list[str], number: int, whole: bool) -> Iterator[np.ndarray]:
        layout = self._layout
        if any(row[len(layout.names) :]):
            raise self._error(
                number, f"{len(row)} cells, where the first rows have {len(layout.names)}. Correct it."
            )
        short = len(row) <= max(layout.numeric)
        row += [""] * (len(layout.names) - len(row))
        cells = ("" if row[column].casefold() in INFINITE else row[column] for column in layout.numeric)
        values = [parse_number(cell, self._decimal or ".") for cell in cells]
        if layout.clock:
            values[0] = parse_clock(cell := row[layout.numeric[0]])
            if whole and math.isnan(values[0] or 0) and cell.casefold() not in MISSING:
                raise self._error(number, f"{cell[:40]!r} is no time, unlike the cells above it. Correct it.")
        if (
            layout.time is not None
            and not any(row[c] for c in layout.signals)
            and (texts := [row[c] for c in layout.texts if row[c]])
        ):
            self._add_markers(texts)  # an event with a row of its own
            return
        if not whole and (short or None in values or not row[max(layout.numeric)]):
            self.result.notes.append(CUT_OFF)
            return
        if None in values:
            column = layout.numeric[values.index(None)]
            raise self._error(number, not_a_number(row[column], layout.names[column]))
        if layout.time is None:  # with times, the gap shows by itself
            yield from itertools.repeat(np.full(len(values), np.nan), self._empty)
            self.filled += self._empty
            self.result.length += self._empty
        self.filled += not all(row[column] for column in layout.numeric)
        self._empty = 0
        self._note_texts([row[column] for column in layout.texts])
        self.result.length += 1
        yield np.array(values, float)

    def _note_texts(self, cells: list[str]) -> None:
        if cells != self._texts:
            self._add_markers([cell for cell, last in zip(cells, self._texts, strict=True) if cell != last])
            self._texts = cells

    def _add_markers(self, cells: list[str]) -> None:
        labels = (cell[: limits.MAX_LABEL_CHARS] for cell in cells if cell.casefold() not in MISSING)
        self.result.labels += [(self.result.length, label) for label in labels]
        check_event_count(len(self.result.labels))

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {problem}")
