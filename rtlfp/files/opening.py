"""Choose the reader for a file, and lay side files and a map over what it reads."""

import csv
import math
import os
import struct
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtlfp.errors import InputError
from rtlfp.files.metadata import bids, maps, sidecars
from rtlfp.files.recording import Recording
from rtlfp.files.registry import find_format, resemblance

if TYPE_CHECKING:
    import mne

# What parsers, ours and other libraries', raise at bytes that make no sense.
_DAMAGE = (ValueError, LookupError, ArithmeticError, TypeError, AttributeError, EOFError, RecursionError)


def open_recording(
    path: "Path | str | mne.io.BaseRaw",
    *,
    rate_hz: float | None = None,
    stream: str | None = None,
    map_path: Path | str | None = None,
) -> Recording:
    """Open a recording. Its header is read now, and its samples on demand.

    Parameters
    ----------
    path
        The file. BIDS side files beside it give channel types, positions, events and the mains frequency.
        Or an MNE `Raw`, whose samples are not copied. Its labels, kinds, bad channels and positions are
        kept, volts become µV and metres mm, and its annotations become markers with their durations.
    rate_hz
        The sampling rate, for formats that carry none.
    stream
        Which signal to take, where the file holds several. For a bare matrix, `rows` or `columns` says
        what its channels are.
    map_path
        Electrode positions: a `.cmp` file, or a table with `name`, `x` and `y` in mm.

    Returns
    -------
    Recording
        `read(start, stop)` gives stored values as (sample, channel), which `info.physical` brings to µV.
        `info.notes` lists whatever was assumed or repaired.

    Raises
    ------
    InputError
        If the file is missing, damaged beyond reading or holds no signal.

    Examples
    --------
    >>> import mne, numpy as np
    >>> raw = mne.io.RawArray(np.full((2, 500), 20e-6), mne.create_info(2, 250, "ecog"), verbose="error")
    >>> recording = open_recording(raw.set_annotations(mne.Annotations(1.0, 0.5, "BAD_chewing")))
    >>> recording.info.physical(recording.read(0, 1)).round(6).tolist()
    [[20.0, 20.0]]
    >>> recording.markers
    (Marker(label='BAD_chewing', sample=250, time=1.0, duration_s=0.5, noticed=0),)
    """
    if isinstance(path, str | os.PathLike):
        if not (path := Path(path)).exists():
            raise InputError(f"{path} does not exist. Check the path.")
        recording = _read(path, rate_hz, stream)
        if not recording.length:
            raise InputError(f"{path} holds no samples. Give a file with a signal in it.")
        bids.apply_side_files(recording, path, positions=map_path is None)
    else:
        from rtlfp.files.interop import from_mne

        recording = from_mne(path)
    if map_path is not None:
        recording.info = maps.apply_map(recording.info, map_path)
    return recording


def _read(path: Path, rate_hz: float | None, stream: str | None) -> Recording:
    known = find_format(path)
    try:
        options: dict[str, Any] = {"stream": stream} if "stream" in known.options else {}
        if "rate_hz" in known.options:
            options["rate_hz"] = sidecars.number(path, "SamplingFrequency") if rate_hz is None else rate_hz
        recording = known.load()(path, **options)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check that it is whole."
        ) from error
    except (*_DAMAGE, struct.error, zlib.error, csv.Error) as error:
        raise InputError(
            f"{path} is damaged, or is not the {known.name} file that its name says ({str(error)[:200]}). "
            f"{resemblance(path, known)}Copy or export it again."
        ) from error
    if rate_hz is not None and not math.isclose(rate_hz, recording.info.rate_hz, rel_tol=1e-4):
        recording.add_notes(
            f"The file's own rate of {recording.info.rate_hz:g} Hz is used, not {rate_hz:g} Hz."
        )
    if stream is not None and "stream" not in known.options:
        recording.add_notes(f"The file has a single stream, so the choice of {stream!r} has no effect.")
    return recording
