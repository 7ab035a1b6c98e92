"""Write tidy tab-separated tables."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def cell(value: Any) -> str:
    """A value as table text. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        digits = 7 if isinstance(value, np.float32) else 12
        return "NaN" if math.isnan(value) else f"{value:.{digits}g}"
    text = str(value)
    risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if risky else text


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write equally long columns under their names."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(cell, columns))
        writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))
