"""Signals saved as CSV or TSV."""

from rtlfp.files.formats.delimited.reader import open_delimited

__all__ = ["open_delimited"]
