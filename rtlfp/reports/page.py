"""A report: one HTML page that needs no other file, with its tables and pictures beside it."""

import base64
import math
import re
import tempfile
from collections.abc import Iterable, Mapping
from html import escape
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.export.tables import write_table
from rtlfp.reports.figures import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 66rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { margin-bottom: 0; } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
figure { margin: 1.5rem 0; break-inside: avoid; overflow-x: auto; } img { max-width: 100%; }
figcaption, footer, .source { color: #555; font-size: 0.92rem; } footer { margin-top: 3rem; }
table { border-collapse: collapse; font-size: 0.92rem; font-variant-numeric: tabular-nums; margin: 0.4rem 0; }
th, td { padding: 0.15rem 0.7rem; border-bottom: 1px solid #e4e4e4; text-align: left; vertical-align: top; }
thead th, .number { white-space: nowrap; } .number { text-align: right; } tbody th { min-width: 11rem; }
.notes { background: #fff6e0; border-left: 4px solid #e69f00; padding: 0.5rem 1rem 0.5rem 2rem; }
</style>"""


def shown(value: Any) -> str:
    """A value as a reader wants it: numbers to about four digits, and a dash for none."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        large = 1e3 <= abs(float(value)) < 1e7
        return "–" if math.isnan(value) else f"{value:.0f}" if large else f"{value:.4g}"
    if isinstance(value, tuple | list):
        return ", ".join(map(shown, value)) or "–"
    return "–" if value is None else str(value)


def _cell(tag: str, value: Any, like: Any) -> str:
    number = isinstance(like, int | float | np.number) and not isinstance(like, bool)
    return f"<{tag}{' class=number' * number}>{escape(shown(value))}</{tag}>"


def _pairs(values: Mapping[str, Any]) -> str:
    rows = (f"<tr><th>{escape(name)}</th>{_cell('td', value, '')}</tr>" for name, value in values.items())
    return f"<table><tbody>{''.join(rows)}</tbody></table>"


class Report:
    """Collects a page from top to bottom. All text is plain text, and is escaped here.

    Parameters
    ----------
    name
        The stem of its files: `NAME.html`, and pictures in `NAME_figures`.
    title, source
        The heading, and a line under it that says what was analysed.
    """

    def __init__(self, name: str, title: str, source: str = "") -> None:
        self.name, self.title, self._source = name, title, source
        self.notes: list[str] = []
        self.summary: dict[str, Any] = {}  # the main results, at the top of the page and in the terminal
        self.settings: dict[str, Any] = {}  # at the foot of the page
        self._body: list[str] = []
        self._tables: dict[str, dict[str, Any]] = {}
        self._pictures: dict[str, bytes] = {}

    def note(self, text: str) -> None:
        """Add a caution to the box at the top."""
        if text not in self.notes:
            self.notes.append(text)

    def section(self, title: str, text: str = "") -> None:
        self._body.append(f"<h2>{escape(title)}</h2>")
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def facts(self, values: Mapping[str, Any]) -> None:
        """Add a list of named values."""
        self._body.append(_pairs(values))

    def figure(self, name: str, figure: "Figure", caption: str) -> None:
        """Add a figure, which is also saved as a picture named after `name`."""
        number, picture = len(self._pictures) + 1, render(figure)
        self._pictures[f"{number:02}_{re.sub(r'[^A-Za-z0-9]+', '_', name)[:60]}.png"] = picture
        address = "data:image/png;base64," + base64.b64encode(picture).decode()
        self._body.append(
            f'<figure><img src="{address}" alt="{escape(caption)}" width="{96 * figure.get_figwidth():.0f}">'
            f"<figcaption><b>Figure {number}.</b> {escape(caption)}</figcaption></figure>"
        )

    def table(
        self, name: str | None, columns: Mapping[str, Iterable[Any]], caption: str, rows: int = 12
    ) -> None:
        """Show a table's first `rows`, and save all of it as `NAME.tsv` unless `name` is None."""
        held = {
            key: cells if isinstance(cells, np.ndarray) else list(cells) for key, cells in columns.items()
        }
        count = len(next(iter(held.values())))
        if name is not None:
            self._tables[f"{name}.tsv"] = held
            caption += f" All {count:,} rows are in {name}.tsv." if count > rows else f" Saved as {name}.tsv."
        head = "".join(_cell("th", key, cells[0] if count else "") for key, cells in held.items())
        lines = zip(*(cells[:rows] for cells in held.values()), strict=True)
        body = "".join(f"<tr>{''.join(_cell('td', cell, cell) for cell in line)}</tr>" for line in lines)
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" * (rows > 0)
        self._body.append(f"<figure><figcaption>{escape(caption)}</figcaption>{table}</figure>")

    def html(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        parts = [
            _HEAD,
            f"<title>{escape(self.title)}</title></head><body><h1>{escape(self.title)}</h1>",
            f'<p class="source">{escape(self._source)}</p>',
            _pairs(self.summary),
            f'<ul class="notes">{notes}</ul>' * bool(notes),
            *self._body,
            f"<h2>Settings</h2>{_pairs(self.settings)}" * bool(self.settings),
            f"<footer>Made by rtlfp {escape(metadata.version('rtlfp'))}.</footer></body></html>",
        ]
        return "\n".join(parts) + "\n"

    def write(self, folder: Path, *, overwrite: bool = False) -> Path:
        """Write the tables, the pictures and last the page into `folder`, and return the page's path."""
        page, pictures = folder / f"{self.name}.html", folder / f"{self.name}_figures"
        paths = [
            page,
            *(folder / name for name in self._tables),
            *(pictures / name for name in self._pictures),
        ]
        if not overwrite:
            _refuse_existing(paths)
        (pictures if self._pictures else folder).mkdir(parents=True, exist_ok=True)
        for name, columns in self._tables.items():
            write_table(folder / name, columns)
        for name, picture in self._pictures.items():
            (pictures / name).write_bytes(picture)
        page.write_text(self.html(), encoding="utf-8", errors="backslashreplace")
        return page


def check_folder(folder: Path, name: str, overwrite: bool) -> None:
    """Refuse before the work a folder that the report of this name could not be written into after it."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Give a folder for --out.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {existing}: {error.strerror}. Give another folder for --out."
        ) from None
    if not overwrite:
        _refuse_existing([folder / f"{name}.html", folder / f"{name}.tsv"])


def _refuse_existing(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already. Choose another folder, or add --overwrite.")
