"""What `rtlfp run --record` puts into an XDF file. docs/recording.md describes it for other programs.

Every later release must read what an earlier one wrote. Streams, log entries and fields may be added; any
other change takes a new `FORMAT_VERSION`.
"""

import dataclasses
import datetime
import json
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from rtlfp.errors import InputError
from rtlfp.files.formats.xdf.headers import parse_xml, to_xml
from rtlfp.model.signal import DETECTOR_VERSION
from rtlfp.model.stream import StreamInfo

if TYPE_CHECKING:
    from rtlfp.settings import Settings

FORMAT_VERSION = 2

OWN_ID_PREFIX = "rtlfp-"  # a stream's source id is this and its key
INPUT, MARKERS, LOG, HASHES, COMMITS = "input", "markers", "log", "hashes", "commits"  # the keys
SNAPSHOTS = "snapshots"
STATE_COLUMNS = ("state", "p_move", "sample", "backlog_s", "timer")  # each switch's key is its topic
HASH_COLUMNS = ("topic", "sample", "hash")
COMMIT_COLUMNS = ("frames", "samples")  # of the run, that the file has dealt with up to here


@dataclass(frozen=True)
class RunHeader:
    """All that a replay needs beside the samples."""

    id: str  # the `run` of the messages
    began: str  # ISO 8601, by the recording computer
    source: str
    stream: StreamInfo  # with the map applied
    config: str  # TOML
    topics: tuple[str, ...]  # those that are hashed; a hash names its topic by the place here
    versions: dict[str, str]
    first_sample: int = 0  # of the run, at which the file begins

    def settings(self) -> "Settings":
        """The run's settings. They name no map, since `stream` holds what it gave."""
        from rtlfp.settings import parse_settings

        return parse_settings(self.config, "The recording's configuration").with_input(map=None)

    def xml(self) -> bytes:
        own = [("format", FORMAT_VERSION), ("run", json.dumps(dataclasses.asdict(self), default=float))]
        began = (
            f"{datetime.datetime.fromisoformat(self.began):%Y-%m-%dT%H:%M:%S%z}"  # as LabRecorder writes it
        )
        return to_xml([("version", "1.0"), ("datetime", began), ("rtlfp", own)])


def versions() -> dict[str, str]:
    """Of what the last bits of a result may depend on."""
    found = {name: metadata.version(name) for name in ("rtlfp", "numpy", "scipy", "numba")}
    return found | {
        "detector": str(DETECTOR_VERSION),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def parse_run_header(path: Path, xml: bytes) -> RunHeader | None:
    """None for another program's file. Raises `ValueError` if the header is ours and damaged."""
    if b"<rtlfp>" not in xml:
        return None
    root = parse_xml(xml)
    if (version := int(root.findtext("rtlfp/format", ""))) > FORMAT_VERSION:
        raise InputError(
            f"{path} has recording format {version}, and this rtlfp reads up to {FORMAT_VERSION}. "
            "Upgrade rtlfp."
        )
    try:
        run = msgspec.convert(json.loads(root.findtext("rtlfp/run", "")), RunHeader)
    except (msgspec.ValidationError, RecursionError) as error:
        raise ValueError(str(error)) from None
    datetime.datetime.fromisoformat(run.began)
    if not 0 <= run.first_sample < 2**53:
        raise ValueError("its first sample is implausible")
    return run
