"""Open recordings of any supported format. Each reader is imported only when a file needs it."""

from rtlfp.files.opening import open_recording

__all__ = ["open_recording"]
