"""Find the streams of an Open Ephys recording, in the binary or the older format."""

import json
from pathlib import Path

from rtlfp import limits
from rtlfp.files.formats.common import choose
from rtlfp.files.formats.openephys import continuous
from rtlfp.files.formats.openephys.binary import open_binary
from rtlfp.files.formats.runs import SegmentedRecording
from rtlfp.text import read_legacy_text

STRUCTURE = "structure.oebin"


def _structures(folder: Path) -> list[Path]:
    """Those of a recording, an experiment, a record node or a whole session."""
    levels = ("", "recording*/", "experiment*/recording*/", "*/experiment*/recording*/")
    return [file for level in levels for file in sorted(folder.glob(level + STRUCTURE))]


def open_openephys(path: Path, *, stream: str | None) -> SegmentedRecording:
    structures = [path] if path.suffix.casefold() == ".oebin" else _structures(path) if path.is_dir() else []
    if not structures:
        return continuous.open_continuous(path, stream)
    streams = {}
    for file in structures:
        structure = json.loads(read_legacy_text(file, limits.MAX_HEADER_BYTES)[0])
        prefix = f"{file.parent.relative_to(path).as_posix()}/" if len(structures) > 1 else ""
        for entry in structure["continuous"]:
            streams[prefix + str(entry["folder_name"]).strip("/")] = file.parent, structure, entry
    name, (folder, structure, entry) = choose(path, streams, stream)
    return open_binary(folder, name, structure, entry)
