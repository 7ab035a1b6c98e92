"""Signals saved as CSV, TSV or an Excel workbook."""

from rtlfp.files.formats.delimited.reader import open_delimited, open_workbook

__all__ = ["open_delimited", "open_workbook"]
