"""Find the mains that nobody states, by one rule for `analyze` and for the live analysers."""

import dataclasses

import numpy as np

from rtlfp.dsp.decimate import decimation_factor
from rtlfp.engine.frontend import condition, signal_info
from rtlfp.files.formats.xdf.recorded import RecordedRun
from rtlfp.files.recording import Recording
from rtlfp.methods.spectrum.compute import detect_mains, welch
from rtlfp.model.stream import StreamInfo
from rtlfp.settings import Settings

MAINS_SAMPLES = 30_000  # after decimation
MIN_SAMPLES = 32  # that an analysis needs


def shown_mains(samples: np.ndarray, rate_hz: float) -> float:
    """The line at the start of a signal that has no notch, or 0."""
    return detect_mains(welch(samples[:MAINS_SAMPLES], rate_hz)) or 0.0


def with_found_mains(recording: Recording, settings: Settings) -> StreamInfo:
    """The recording's description, with the mains that it shows where none is stated.

    A recorded run keeps the notches that it ran with, or its replay would differ from it.
    """
    stream, given = recording.info, settings.input
    factor = decimation_factor(stream.rate_hz)
    stated = given.mains_hz is not None or stream.mains_hz is not None
    if stated or not given.find_mains or isinstance(recording, RecordedRun):
        return stream
    if recording.length < MIN_SAMPLES * factor or not signal_info(settings, stream).notches_hz:
        return stream
    info, signal = condition(recording, settings.with_input(mains_hz=0.0), MAINS_SAMPLES * factor)
    found_hz = shown_mains(signal.samples, info.rate_hz)
    note = (
        f"The mains is not stated, and the file shows {f'{found_hz:g} Hz' if found_hz else 'none'}, which "
        "holds for the analysers. For the same from a live stream, set "
        f"mains_hz = {found_hz:g} under [input]."
    )
    return dataclasses.replace(stream, found_mains_hz=found_hz, notes=(*stream.notes, note))
