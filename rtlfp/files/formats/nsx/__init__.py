"""Blackrock's NSx and NEV files."""

from rtlfp.files.formats.nsx.reader import open_nsx

__all__ = ["open_nsx"]
