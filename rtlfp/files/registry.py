"""The file formats, and how each is recognised. A reader is imported only when a file needs it."""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from rtlfp.errors import InputError, listing
from rtlfp.files.recording import Recording
from rtlfp.registry import plugins

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class FileFormat:
    """A format that `open_recording` reads.

    Attributes
    ----------
    name
        What users call it.
    opener
        A function `(path, **options) -> Recording`, or its name as `module:function`.
    suffixes
        In lower case, with the dot.
    options
        Which of `rate_hz` and `stream` the opener takes. Each arrives as None if the user gave none.
    sniff
        Claims a file or folder that no suffix identifies.
    magic
        A pattern for a file's first bytes. It only serves to name a file that has the wrong suffix.
    """

    name: str
    opener: str | Callable[..., Recording]
    suffixes: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    sniff: Callable[[Path], bool] | None = None
    magic: bytes = b""

    def load(self) -> Callable[..., Recording]:
        return pkgutil.resolve_name(self.opener) if isinstance(self.opener, str) else self.opener


def _built_in(
    name: str,
    opener: str,
    suffixes: str,
    options: str = "",
    magic: bytes = b"",
    sniff: Callable[[Path], bool] | None = None,
) -> FileFormat:
    opener = f"rtlfp.files.formats.{opener}"
    return FileFormat(name, opener, tuple(suffixes.split()), tuple(options.split()), sniff, magic)


FORMATS: list[FileFormat] = [
    _built_in("BrainVision", "brainvision:open_brainvision", ".vhdr .vmrk .eeg", "", rb".{,3}Brain ?Vision"),
    _built_in("EDF or BDF", "edf:open_edf", ".edf .bdf", "stream", rb"0 {7}.{160}\d\d\.\d\d\.|\xffBIOSEMI"),
    _built_in(
        "Blackrock",
        "nsx:open_nsx",
        ".ns1 .ns2 .ns3 .ns4 .ns5 .ns6 .ns7 .ns8 .ns9 .nev",
        "stream",
        rb"NEURAL(SG|CD|EV)|BRSMPGRP|BREVENTS",
    ),
    _built_in("NWB", "nwb:open_nwb", ".nwb", "stream"),
    _built_in(
        "Open Ephys",
        "openephys:open_openephys",
        ".oebin .continuous .openephys",
        "stream",
        rb"header\.format = 'Open Ephys",
        Path.is_dir,
    ),
    _built_in("Intan", "intan:open_intan", ".rhd .rhs", "", rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6"),
    _built_in("MATLAB", "mat:open_mat", ".mat", "rate_hz stream", rb"MATLAB \d"),
    _built_in("text", "delimited:open_delimited", ".csv .tsv .txt", "rate_hz"),
    _built_in("NumPy", "npy:open_npy", ".npy", "rate_hz", rb"\x93NUMPY"),
    _built_in("XDF", "xdf:open_xdf", ".xdf .xdfz", "stream", rb"XDF:"),
]


def find_format(path: Path) -> FileFormat:
    """The first format with the file's suffix, or else the first that claims it.

    Plug-ins are loaded only for a suffix that no built-in format has. They are the first that may claim it.
    """
    suffix = None if path.is_dir() else path.suffix.casefold()
    if found := next((known for known in FORMATS if suffix in known.suffixes), None):
        return found
    formats = [*(_guarded(added) for _, added in plugins.provided("formats", FileFormat)), *FORMATS]
    for known in formats:
        if suffix in known.suffixes:
            return known
    for known in formats:
        if known.sniff and known.sniff(path):
            return known
    suffixes = listing((suffix for known in formats for suffix in known.suffixes), 80)
    raise InputError(
        " ".join(
            [
                f"{path} is not of a known format. {resemblance(path)}Give one of: {suffixes}.",
                *plugins.notes(),
            ]
        )
    )


def _guarded(added: FileFormat) -> FileFormat:
    """A plug-in's format, whose errors name the plug-in. One that cannot tell claims nothing."""

    def opener(path: Path, **options: object) -> Recording:
        with plugins.blamed(added.name, InputError, OSError):
            return added.load()(path, **options)

    def sniff(path: Path) -> bool:
        try:
            return bool(added.sniff and added.sniff(path))
        except Exception as error:
            plugins.reject(added.name, plugins.explain(error))
            return False

    return replace(added, opener=opener, sniff=sniff)


def resemblance(path: Path) -> str:
    """A sentence on what the file's first bytes look like, or nothing."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for known in FORMATS:
        if known.magic and re.match(known.magic, head, re.DOTALL):
            return f"It looks like {known.name}, under another suffix. "
    return ""
