"""XDF, the format of LabRecorder and of `rtlfp run --record`."""

from rtlfp.files.formats.xdf.reader import open_xdf

__all__ = ["open_xdf"]
