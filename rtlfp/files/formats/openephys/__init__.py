"""Open Ephys recordings, in the binary and the older format."""

from rtlfp.files.formats.openephys.reader import open_openephys

__all__ = ["open_openephys"]
