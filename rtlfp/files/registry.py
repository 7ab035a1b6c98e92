"""The file formats, and how each is recognised. A reader is imported only when a file needs it."""

import contextlib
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
        A pattern for a file's first bytes. It decides between formats that share a suffix, and names a
        file that has the wrong one.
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


def _holds(*patterns: str) -> Callable[[Path], bool]:
    return lambda path: path.is_dir() and any(any(path.glob(pattern)) for pattern in patterns)


def _is_spikeglx(path: Path) -> bool:
    if path.suffix.casefold() == ".bin":
        return path.with_suffix(".meta").is_file()
    return _holds("*_g*.meta", "*/*_g*.meta")(path)


FORMATS: list[FileFormat] = [
    _built_in(
        "BrainVision",
        "brainvision:open_brainvision",
        ".vhdr .vmrk .eeg .ahdr .amrk",
        "",
        rb".{,3}Brain ?Vision",
    ),
    _built_in("EDF or BDF", "edf:open_edf", ".edf .bdf", "stream", rb"0 {7}.{160}\d\d\.\d\d\.|\xffBIOSEMI"),
    _built_in(
        "Blackrock",
        "nsx:open_nsx",
        ".ns1 .ns2 .ns3 .ns4 .ns5 .ns6 .ns7 .ns8 .ns9 .nev",
        "stream",
        rb"NEURAL(SG|CD|EV)|BRSMPGRP|BREVENTS",
    ),
    _built_in(
        "Ripple", "nsx:open_nsx", ".nf1 .nf2 .nf3 .nf4 .nf5 .nf6 .nf7 .nf8 .nf9", "stream", rb"NEUCDFLT"
    ),
    _built_in("NWB", "nwb:open_nwb", ".nwb", "stream"),
    _built_in(
        "FIF",
        "libraries.through_mne:open_fif",
        ".fif",
        "",
        rb"\0\0\0d\0\0\0\x1f",
        lambda path: path.name.endswith(".fif.gz"),
    ),
    _built_in("EEGLAB", "libraries.through_mne:open_eeglab", ".set .fdt"),
    _built_in(
        "MEF 3",
        "libraries.through_mne:open_mef",
        ".tmet .tdat .tidx",
        "",
        rb".{8}t(met|dat|idx)\0",
        lambda path: path.suffix in (".mefd", ".timd", ".segd"),
    ),
    _built_in("Plexon", "libraries.through_neo:open_plexon", ".plx", "stream", rb"PLEX"),
    _built_in(
        "TDT",
        "libraries.through_neo:open_tdt",
        ".tsq .tev .tbk .tdx .sev",
        "stream",
        rb".{8}SEV",
        _holds("*.tsq", "*/*.tsq", "*.sev"),
    ),
    _built_in(
        "Neuralynx",
        "libraries.through_neo:open_neuralynx",
        ".ncs .nev",
        "stream",
        rb"#+ Neuralynx",
        _holds("*.[nN][cC][sS]"),
    ),
    _built_in("SpikeGLX", "libraries.through_neo:open_spikeglx", ".meta", "stream", sniff=_is_spikeglx),
    _built_in(
        "Medtronic Percept",
        "percept:open_percept",
        "",
        "stream",
        rb'\s*\{.*"(ProgrammerVersion|BrainSense\w+)"',
        lambda path: path.suffix.casefold() == ".json",  # not by suffix, so that a plug-in may come first
    ),
    _built_in(
        "Open Ephys",
        "openephys:open_openephys",
        ".oebin .continuous .openephys",
        "stream",
        rb"header\.format = 'Open Ephys",
        _holds("*.continuous", *(f"{'*/' * depth}structure.oebin" for depth in range(4))),
    ),
    _built_in("Intan", "intan:open_intan", ".rhd .rhs", "", rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6"),
    _built_in("MATLAB", "mat:open_mat", ".mat", "rate_hz stream", rb"MATLAB \d"),
    _built_in("text", "delimited:open_delimited", ".csv .tsv .txt", "rate_hz"),
    _built_in("Excel", "delimited:open_workbook", ".xlsx .xlsm", "rate_hz stream", rb"PK\x03\x04.*xl/"),
    _built_in("NumPy", "npy:open_npy", ".npy", "rate_hz stream", rb"\x93NUMPY"),
    _built_in("XDF", "xdf:open_xdf", ".xdf .xdfz", "rate_hz stream", rb"XDF:"),
]


# What a file may be that no reader takes, by a pattern for its first bytes or by its suffix.
_UNREAD = {
    "Plexon PL2, which only its maker's Windows library reads; convert it to PLX": (rb".{10}PLEXON", ".pl2"),
    "Spike2": (rb"..\(C\) CED|S64", ".smr .smrx"),
    "NeuroExplorer": (rb"NEX[15]", ".nex .nex5"),
    "Axon ABF": (rb"ABF[ 2]", ".abf"),
    "GDF": (rb"GDF \d", ".gdf"),
    "Neuroscan or ANT": (rb"Version 3\.0|(RIFF.{4}|RF64.{8})CNT ", ".cnt"),
    "Nihon Kohden": (rb"(EEG|QI)-\d{3}", ""),
    "Micromed": (rb"\* MICROMED", ".trc"),
    "BCI2000": (rb"BCI2000V=|HeaderLen=", ""),
    "SpikeGadgets": (rb"", ".rec"),
    "Alpha Omega": (rb"", ".mpx"),
    "EGI": (rb"", ".mff"),
    "MEF 2": (rb"", ".mef"),
    "a workbook in an older or open format; save it as .xlsx": (rb"\xd0\xcf\x11\xe0", ".xls .ods"),
    "HDF5, which is read if it is NWB or MATLAB and named so": (rb"\x89HDF", ""),
    "WAV audio": (rb"RIFF.{4}WAVE", ""),
    "an archive; unpack it": (rb"PK\x03\x04|\x1f\x8b|7z\xbc\xaf", ""),
    "a Git LFS or git-annex pointer; fetch the data": (
        rb"version https://git-lfs|(\.\./)*(\.git)?/annex/",
        "",
    ),
}


def find_format(path: Path) -> FileFormat:
    """The format with the file's suffix, or else the first that claims it.

    Plug-ins are loaded only for a suffix that no built-in format has. They are the first that may claim it.
    """
    suffix = None if path.is_dir() else path.suffix.casefold()
    if named := [known for known in FORMATS if suffix in known.suffixes]:
        head = _head(path) if len(named) > 1 else b""
        return next((known for known in named if _begins(known.magic, head)), named[0])
    formats = [*(_guarded(added) for _, added in plugins.provided("formats", FileFormat)), *FORMATS]
    for known in formats:
        if suffix in known.suffixes:
            return known
    for known in formats:
        if known.sniff and known.sniff(path):
            return known
    what = "a folder with no known recording in it" if path.is_dir() else "not of a known format"
    suffixes = listing(
        dict.fromkeys([*(suffix for known in formats for suffix in known.suffixes), ".mefd", ".json"]), 100
    )
    raise InputError(
        " ".join(
            [
                f"{path} is {what}. {resemblance(path)}Give one of: {suffixes}.",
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


def resemblance(path: Path, tried: FileFormat | None = None) -> str:
    """A sentence on what the file looks like, unless that is nothing or the format that was tried."""
    head = _head(path)
    if known := next((known for known in FORMATS if _begins(known.magic, head)), None):
        return "" if known is tried else f"It looks like {known.name}, under another suffix. "
    for name, (magic, suffixes) in _UNREAD.items():
        if _begins(magic, head) or path.suffix.casefold() in suffixes.split():
            return f"It looks like {name}. "
    if re.search(r"\.(imec\d*\.(ap|lf)|nidq)\.bin$", path.name):
        return "It looks like SpikeGLX, without its .meta file. "
    return ""


def _head(path: Path) -> bytes:
    with contextlib.suppress(OSError):  # the reader says what is wrong
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEAD_BYTES)
    return b""


def _begins(magic: bytes, head: bytes) -> bool:
    return bool(magic and re.match(magic, head, re.DOTALL))
