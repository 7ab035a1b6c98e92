"""Find the files that describe a recording, by BIDS's rules or by a shared name."""

import json
import math
from pathlib import Path
from typing import Any

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.text import read_legacy_text

_SUFFIXES = ("ieeg", "eeg", "ecephys", "electrodes")


def _base(path: Path) -> str:
    """The name without its BIDS suffix."""
    base, _, suffix = path.stem.rpartition("_")
    return base if base and suffix in _SUFFIXES else path.stem


def find(path: Path, ending: str) -> list[Path]:
    """The side files with `ending`, such as `events.tsv`, that apply to `path`: the most specific first."""
    path = path.absolute()
    found = [path.with_name(f"{name}_{ending}") for name in dict.fromkeys((path.stem, _base(path)))]
    if path.name.startswith("sub-"):
        own = set(_base(path).split("_"))
        for folder in path.parents[:4]:
            named = {file: set(file.name.split("_")[:-1]) for file in sorted(folder.glob(f"*{ending}"))}
            fitting = [
                file
                for file, entities in named.items()
                if file.name.split("_")[-1] == ending
                and all(e in own or e.startswith("space-") for e in entities)
            ]
            found += sorted(fitting, key=lambda file: -len(named[file] & own))
            if not (folder.name in own or folder.parent.name in own):
                break
    return [file for file in dict.fromkeys(found) if file.is_file()]


def _read_json(path: Path) -> dict[str, Any]:
    text, _ = read_legacy_text(path, limits.MAX_HEADER_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Correct it, or move it away.") from None
    return content if isinstance(content, dict) else {}


def number(path: Path, key: str) -> float | None:
    """A positive number from the JSON files that describe the recording at `path`."""
    own, suffix = path.parent / f"{path.stem}.json", path.stem.rpartition("_")[2]
    inherited = find(path, f"{suffix}.json") if suffix in _SUFFIXES else []
    for file in [own] * (own.is_file() and path.suffix.casefold() != ".json") + inherited:
        try:
            value = float(_read_json(file).get(key, ""))
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):  # absent, or "n/a"
            continue
        if 0 < value < math.inf:
            return value
    return None


def coordinate_unit(electrodes: Path) -> str:
    """The unit that the `coordsystem.json` of a table of electrodes states, or an empty string."""
    beside = [electrodes.with_name("coordsystem.json")] if electrodes.stem == "electrodes" else []
    for file in [file for file in beside if file.is_file()] + find(electrodes, "coordsystem.json"):
        content = _read_json(file)
        for kind in ("iEEG", "EEG", "Microephys"):
            if (unit := content.get(f"{kind}CoordinateUnits", "n/a")) != "n/a":
                return str(unit)
    return ""
