"""Open an XDF file, whoever wrote it. pyxdf is not used, since it holds every stream in memory."""

from pathlib import Path

from rtlfp.errors import InputError
from rtlfp.files.formats.common import choose
from rtlfp.files.formats.xdf.foreign import open_foreign
from rtlfp.files.formats.xdf.index import Index, file_header
from rtlfp.files.formats.xdf.layout import RunHeader, parse_run_header
from rtlfp.files.formats.xdf.recorded import RecordedRun
from rtlfp.files.recording import Recording


def open_xdf(path: Path, *, stream: str | None = None, rate_hz: float | None = None) -> Recording:
    """Index the file's chunks, and read its markers. Samples are read on demand."""
    index = Index(path)
    try:
        run = parse_run_header(path, index.header)
    except InputError:
        raise
    except ValueError:
        recording = open_foreign(index, stream, rate_hz)
        recording.add_notes("The stored configuration is damaged, so only the signal is read.")
        return recording
    if not run:
        return open_foreign(index, stream, rate_hz)
    choose(path, {run.stream.name: run}, stream)
    return RecordedRun(index, run)


def run_header(path: Path) -> RunHeader | None:
    """The header of a file that `rtlfp run --record` wrote, without a scan. None for any other path."""
    if path.suffix.casefold() not in (".xdf", ".xdfz"):
        return None
    try:
        return parse_run_header(path, file_header(path))
    except (OSError, ValueError):  # opening the file says what is wrong with it
        return None
