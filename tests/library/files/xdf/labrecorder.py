"""Write XDF as other programs do, straight from the specification and without rtlfp's code."""

import struct

import numpy as np

BOUNDARY = b"\x01\x12\x05\x00" + bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
FORMATS = {"i1": "int8", "i2": "int16", "i4": "int32", "i8": "int64", "f4": "float32", "f8": "double64"}


def _length(value):
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


def chunk(tag, content):
    return _length(len(content) + 2) + struct.pack("<H", tag) + content


START = b"XDF:" + chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')


def header(number, name="amp", kind="EEG", channels=2, rate=100, form="float32", desc="", encoding="utf-8"):
    xml = (
        f'<?xml version="1.0"?><info><name>{name}</name><type>{kind}</type>'
        f"<channel_count>{channels}</channel_count><nominal_srate>{rate}</nominal_srate>"
        f"<channel_format>{form}</channel_format><desc>{desc}</desc></info>"
    )
    return chunk(2, struct.pack("<I", number) + xml.encode(encoding))


def marker_header(number, name="task", form="string"):
    return header(number, name, "Markers", 1, 0, form)


def samples(number, stamps, values):
    """A stamp of None is left out."""
    rows = []
    for stamp, value in zip(stamps, values, strict=True):
        rows.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
        rows.append(
            _length(len(value.encode())) + value.encode() if isinstance(value, str) else value.tobytes()
        )
    return chunk(3, struct.pack("<I", number) + _length(len(values)) + b"".join(rows))


def offset(number, time, value):
    return chunk(4, struct.pack("<Idd", number, time, value))


def signal(count, channels=2, dtype="f4"):
    return np.random.default_rng(0).integers(-100, 100, (count, channels)).astype(dtype)


def write(path, *parts):
    path.write_bytes(START + b"".join(parts))
    return path
