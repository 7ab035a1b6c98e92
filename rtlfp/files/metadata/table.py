"""Read a table that a user typed or saved, whatever its delimiter, encoding and decimal mark."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.files import workbook
from rtlfp.files.numbers import MISSING, decimal_mark, is_number, parse_number
from rtlfp.text import read_legacy_text, tidy

DELIMITERS = "\t;,| "
SNIFF_LINES = 200

_WITH_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]{1,12})[)\]]|(.+)[_ ](s|ms|mm|cm|m|[uµμ]m)")


def column_key(name: str) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def split_unit(name: str) -> tuple[str, str]:
    """`x (mm)`, `x [mm]` and `x_mm` are all `x` in `mm`."""
    found = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", name[: limits.MAX_LABEL_CHARS]))
    return (found[1] or found[3], (found[2] or found[4]).strip()) if found else (name, "")


def find_columns(names: Sequence[str], wanted: str) -> list[int]:
    """The columns with the first of the `|`-separated names that is there at all."""
    keys = [(column_key(name), column_key(split_unit(name)[0])) for name in names]
    for key in map(column_key, wanted.split("|")):
        if found := [column for column, both in enumerate(keys) if key in both]:
            return found
    return []


@dataclass(frozen=True)
class Table:
    """Rows under a header. A column is asked for by name, or by several: `name|label`."""

    path: Path
    names: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]  # each row's line in the file
    delimiter: str
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return bool(find_columns(self.names, name))

    def _column(self, name: str) -> int:
        found, first = find_columns(self.names, name), name.split("|")[0]
        if not found:
            raise InputError(f"{self.path} has no column {first!r}; it has {listing(self.names)}. Add it.")
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns for {first!r}. Keep one.")
        return found[0]

    def unit(self, name: str) -> str:
        """The unit in the column's heading, or an empty string."""
        return split_unit(self.names[self._column(name)])[1]

    def texts(self, name: str, default: str | None = None) -> list[str]:
        """A column's cells. With a default, the column may be absent, and its cells empty or `n/a`."""
        if default is not None and name not in self:
            return [default] * len(self)
        column = self._column(name)
        cells = [row[column] for row in self.rows]
        return [default if default is not None and cell.casefold() in ("", "n/a") else cell for cell in cells]

    def numbers(self, name: str, default: float | None = None) -> np.ndarray:
        """A column as floats. With a default, the column may be absent and its cells empty or `n/a`."""
        if default is not None and name not in self:
            return np.full(len(self), float(default))
        cells = self.texts(name)
        evidence = [*cells[:SNIFF_LINES], *(cell for row in self.rows[:SNIFF_LINES] for cell in row)]
        decimal = decimal_mark(evidence, self.delimiter)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            value = default if cell.casefold() in MISSING else parse_number(cell, decimal)
            if value is None:
                raise self.error(row, not_a_number(cell, self.names[self._column(name)]))
            values[row] = value
        return values

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")


def not_a_number(cell: str, column: str) -> str:
    if is_number(cell):
        return (
            f"{cell!r} under {column!r} can be read two ways. Use a decimal point and no thousands separator."
        )
    return f"{cell[:40]!r} under {column!r} is not a number. Write a plain one, such as 12.5."


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of a line that holds a whole row."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))] or [
        ""
    ]


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, each with its line number and without trailing empty cells.

    A comment that could be a header has its line number negated.
    """
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [tidy(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith(("# ", "//")) and cells[0] != "#" * len(cells):
                yield reader.line_num, cells
            elif cells and cells[0].startswith("# ") and len(cells) > 1 and delimiter != " ":
                yield -reader.line_num, [cells[0][2:], *cells[1:]]  # a header, as NumPy writes it
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be split ({error})") from None


def _header(lines: list[str], required: Sequence[str]) -> tuple[str, int, list[str]]:
    """The delimiter, line and cells of the row that looks most like the header."""
    best: tuple[tuple[float, ...], str, int, list[str]] = ((-1,), "\t", 0, [])
    for delimiter in DELIMITERS:
        rows = list(split_rows(lines, delimiter))
        for index, (line, cells) in enumerate(rows[:30]):
            if len(cells) > limits.MAX_CHANNELS:
                continue
            named = sum(bool(find_columns(cells, name)) for name in required)
            below = [len(row) for number, row in rows[index + 1 :] if number > 0]
            fitting = sum(min(2, len(cells)) <= width <= len(cells) for width in below) >= 0.6 * len(below)
            words = not any(map(is_number, cells))
            separated = (len(cells) > 1) * (1 if delimiter == " " else 2)
            score = (named, words, fitting, separated, bool(below), line > 0, len(cells) in below)
            if score > best[0]:
                best = (score, delimiter, abs(line), cells)
    return best[1:]


def read_table(path: Path | str, required: Sequence[str] = ()) -> Table:
    """Read a table with a header row. Titles, comments and empty rows are passed over.

    Parameters
    ----------
    path
        A text file with tabs, semicolons, commas, bars or spaces between its cells, or an Excel workbook, of
        which the first sheet with the required columns is read.
    required
        Columns that must be there. Naming them also helps to find the header below a title.

    Raises
    ------
    InputError
        If a required column is missing, or a row has more cells than the header.
    """
    path = Path(path)
    if workbook.is_workbook(path):
        return _from_workbook(path, required)
    text, notes = read_legacy_text(path)
    return _parse(
        path, (line + "\n" for line in text.split("\n", limits.MAX_TABLE_ROWS + 1)), required, notes
    )


def _from_workbook(path: Path, required: Sequence[str]) -> Table:
    names, heads = workbook.sheet_names(path), []
    for name in names:
        notes = (f"The sheet {name!r} of {path.name} is read.",) * (len(names) > 1)
        head = list(itertools.islice(workbook.sheet_lines(path, name), SNIFF_LINES))
        headings = _header(head, required)[2]
        if all(find_columns(headings, column) for column in required):
            return _parse(path, workbook.sheet_lines(path, name), required, notes)
        heads.append(head)
    return _parse(path, heads[0] if heads else [], required, ())  # which says what is missing


def _parse(path: Path, source: Iterable[str], required: Sequence[str], notes: tuple[str, ...]) -> Table:
    lines = list(itertools.islice(source, limits.MAX_TABLE_ROWS + 2))
    if len(lines) > limits.MAX_TABLE_ROWS + 1:
        raise InputError(f"{path} is over the limit of {limits.MAX_TABLE_ROWS:,} rows. Is it the right file?")
    try:
        delimiter, header_line, names = _header(lines[:SNIFF_LINES], required)
        body = [
            (line, row) for line, row in split_rows(lines, delimiter) if line > header_line and row != names
        ]
    except ValueError as error:
        raise InputError(f"{path}: {error}. Check its quotes, and that it is a text table.") from None
    if not names:
        raise InputError(f"{path} is empty. Give a table with a header row.")
    rows = tuple((*row, *[""] * (len(names) - len(row))) for _, row in body)
    table = Table(path, tuple(names), rows, tuple(line for line, _ in body), delimiter, notes)
    for name in required:
        table.unit(name)
    for index, row in enumerate(rows):
        if len(row) > len(names):
            problem = f"{len(row)} cells under {len(names)} headings. Quote cells that hold a {delimiter!r}."
            raise table.error(index, problem)
        if any(cell.partition("\n")[2].count(delimiter) >= max(1, len(names) - 1) for cell in row):
            raise table.error(index, "a quote above this line is never closed. Close it, or take it out.")
    return table
