"""Excel workbooks, as the lines of text that a sheet would be saved as."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtlfp import limits
from rtlfp.errors import InputError

SUFFIXES = (".xlsx", ".xlsm")


def is_workbook(path: Path) -> bool:
    return path.suffix.casefold() in SUFFIXES


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with path.open("rb") as file:
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            if unpacked > max(limits.MAX_HEADER_BYTES, limits.MAX_UNPACKED_RATIO * path.stat().st_size):
                raise ValueError(f"it unpacks to {unpacked >> 20} MiB")
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            yield book
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
    except Exception as error:  # openpyxl lets the errors of zipfile, zlib and XML through
        raise InputError(f"{path} is no readable Excel workbook ({error}). Save it again as .xlsx.") from None


def sheet_names(path: Path) -> list[str]:
    """The sheets that hold anything."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets if any(map(any, _rows(sheet)))]


def sheet_lines(path: Path, name: str) -> Iterator[str]:
    """A line for each row, with tabs between the cells. A formula gives the value that was saved with it."""
    with _opened(path) as book:
        for row in _rows(book[name]):
            csv.writer(line := io.StringIO(), delimiter="\t", lineterminator="\n").writerow(row)
            yield line.getvalue() if any(row) else "\n"


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for row in sheet.iter_rows(values_only=True):
        yield ["" if cell is None else str(cell).replace("\n", " ") for cell in row]
