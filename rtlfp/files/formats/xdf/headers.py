"""The XML of file headers, stream headers and footers. A live LSL stream describes itself in the same."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import check_channel_count
from rtlfp.files.formats.xdf.chunks import DTYPES, TEXT
from rtlfp.files.metadata.maps import check_pitch
from rtlfp.model.channels import describe
from rtlfp.model.stream import Channel, StreamInfo

Tree = Iterable[tuple[str, Any]]  # each element's tag, and its value or a list of its children

BRAIN_TYPES = re.compile(r"[is]?eeg|ecog|lfp|dbs|ephys|exg|meg", re.IGNORECASE)  # of a stream
MARKER_TYPES = re.compile(r"marker|event|trigger|stim", re.IGNORECASE)

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Header:
    """What a stream says about itself."""

    name: str
    kind: str
    channels: int
    rate_hz: float  # 0 for an irregular stream
    format: str
    source_id: str = ""

    @property
    def sample_bytes(self) -> int:
        """Of the values of one sample; 0 for text."""
        return 0 if self.format == TEXT else DTYPES[self.format].itemsize * self.channels

    def tree(self) -> list[tuple[str, Any]]:
        tags = ("name", "type", "channel_count", "nominal_srate", "channel_format", "source_id")
        return list(zip(tags, dataclasses.astuple(self), strict=True))


def to_xml(tree: Tree) -> bytes:
    def fill(parent: ElementTree.Element, children: Tree) -> ElementTree.Element:
        for tag, value in children:
            element = ElementTree.SubElement(parent, tag)
            if isinstance(value, list):
                fill(element, value)
            else:
                element.text = _NOT_XML.sub("\ufffd", str(value))
        return parent

    root = fill(ElementTree.Element("info"), tree)
    return b'<?xml version="1.0"?>' + ElementTree.tostring(root, "unicode").encode()


def parse_xml(data: bytes) -> ElementTree.Element:
    """Parse a header, without its description if that is malformed. Raises `ValueError`."""
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:  # older Windows senders write µ in their own code page
        text = data.decode("cp1252", "replace")
    if "<!ENTITY" in text:
        raise ValueError("a header defines XML entities")
    text = _NOT_XML.sub("", text).strip()
    for attempt in (text, text.partition("<desc>")[0] + text.rpartition("</desc>")[2]):
        with contextlib.suppress(ElementTree.ParseError):
            return ElementTree.fromstring(attempt)
    raise ValueError("a header is not XML")


def _text(node: ElementTree.Element, tag: str) -> str:
    return node.findtext(tag, "").strip()[: limits.MAX_LABEL_CHARS]


def _number(node: ElementTree.Element, tag: str) -> float:
    try:
        value = float(_text(node, tag).replace(",", "."))  # liblsl has written the locale's decimal mark
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def parse_header(data: bytes) -> Header:
    """Raises `ValueError` if the stream's samples cannot be read with it."""
    root = parse_xml(data)
    channels, form = int(_text(root, "channel_count")), _text(root, "channel_format")
    if not 0 < channels < 2**25 or form not in (*DTYPES, TEXT):
        raise ValueError("a stream has no channels, or an unknown format")
    rate_hz = rate_hz if (rate_hz := _number(root, "nominal_srate")) > 1e-9 else 0.0
    return Header(_text(root, "name"), _text(root, "type"), channels, rate_hz, form, _text(root, "source_id"))


def stream_info(path: Path, header: Header, data: bytes) -> StreamInfo:
    """Describe a signal from its whole header, in which the channels may be missing or malformed."""
    count = check_channel_count(path, header.channels)
    nodes = parse_xml(data).findall("desc/channels/channel")
    if len(nodes) != count:
        fault = "does not match its channel count" if nodes else "is missing"
        channels, notes = describe([str(index + 1) for index in range(count)])
        notes = (f"The stream's channel description {fault}, so the channels are numbered.", *notes)
        return StreamInfo(header.name or path.name, header.rate_hz, channels, notes=notes)
    labels = [_text(node, "label") or _text(node, "name") for node in nodes]
    units, types = ([_text(node, tag) for node in nodes] for tag in ("unit", "type"))
    gains = [gain if abs(gain := _number(node, "scaling_factor")) > 0 else 1.0 for node in nodes]
    channels, notes = describe(labels, units, types, gains=gains)
    placed = tuple(map(_placed, channels, nodes))
    try:
        check_pitch(path, placed)
    except InputError:
        placed = channels
        notes += ("The stream's positions are implausible in mm and are not used. Give --map FILE.",)
    return StreamInfo(header.name or path.name, header.rate_hz, placed, notes=notes)


def _placed(channel: Channel, node: ElementTree.Element) -> Channel:
    x, y, z = (_number(node, f"location/{axis}") for axis in "XYZ")
    position_mm = None if math.isnan(x + y) else (x, y, 0.0 if math.isnan(z) else z)
    return dataclasses.replace(channel, position_mm=position_mm)


def channel_tree(channel: Channel) -> list[tuple[str, Any]]:
    """A channel in the terms of XDF's conventions for EEG, for other programs."""
    tree: list[tuple[str, Any]] = [
        ("label", channel.label),
        ("type", "EEG" if channel.electrode else "misc"),
        ("unit", "microvolts" if channel.unit == "µV" else channel.unit),
        ("scaling_factor", channel.gain),
        ("offset", channel.offset),
    ]
    if channel.position_mm:
        tree.append(("location", list(zip("XYZ", channel.position_mm, strict=True))))
    return tree + ([("group", channel.group)] if channel.group else [])
