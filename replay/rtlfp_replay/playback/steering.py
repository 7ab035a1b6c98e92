"""Decide whether a replay follows the commands and the starting state that a recording holds."""

from collections.abc import Callable, Iterable

from rtlfp.engine.pipeline import Engine
from rtlfp.errors import InputError
from rtlfp.files.formats.xdf.recorded import RecordedRun
from rtlfp.files.recording import Recording
from rtlfp.model.commands import RecordedSteering
from rtlfp.model.snapshot import SnapshotError
from rtlfp.settings import Settings

_AFRESH = "The replay starts afresh and applies none of the recorded commands, since"


def steering_for(
    recording: Recording, settings: Settings, topics: Iterable[str], note: Callable[[str], None]
) -> RecordedSteering | None:
    """They are followed under the stored configuration alone."""
    if not isinstance(recording, RecordedRun) or not (steering := recording.steering()):
        return None
    if settings != recording.run.settings() or recording.info.channels != recording.run.stream.channels:
        note(f"{_AFRESH} its configuration or channels are not the run's.")
        return None
    try:
        Engine(settings, recording.info, topics).follow(steering)
    except (SnapshotError, InputError) as reason:
        note(f"{_AFRESH} {reason}.")
        return None
    if steering.first_sample:
        note(f"Messages count on from sample {steering.first_sample} of the run, where the file begins.")
    return steering
