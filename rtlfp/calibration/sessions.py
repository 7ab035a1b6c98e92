"""A recording with its known movements, conditioned as the live switch gets it."""

import contextlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtlfp import limits
from rtlfp.calibration.scoring import EARLY_S, Score, paint, score
from rtlfp.engine.frontend import condition, signal_info
from rtlfp.errors import InputError
from rtlfp.files.metadata.events import find_events
from rtlfp.files.recording import Recording
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.model.stream import Marker
from rtlfp.settings import Settings

ASSUMED_DURATION_S = 1.0
SHORTEST_S = 0.05  # an event that is shorter only marks an instant
EARLY_FOR_CHANNEL_S = 1.0  # beta falls well before a force rises, but not before a cue


@dataclass(frozen=True)
class Movements:
    """The known movements of a recording. By default there are none."""

    spans_s: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # rows of onset and end, apart
    early_s: float = EARLY_S  # how long before an onset a switch is right
    cues: tuple[str, ...] = ()  # the labels of their markers, which a live stream may carry too
    notes: tuple[str, ...] = ()  # what was assumed
    bad_s: np.ndarray = field(
        default_factory=lambda: np.zeros((0, 2))
    )  # spans that are neither those nor rest


@dataclass(frozen=True)
class Session:
    name: str
    info: SignalInfo
    signal: Signal
    movements: Movements

    @property
    def duration_s(self) -> float:
        return len(self.signal) / self.info.rate_hz

    def times_s(self, stride: int) -> np.ndarray:
        """The end of each whole run of `stride` samples."""
        return np.arange(1, len(self.signal) // stride + 1) * stride / self.info.rate_hz

    def bad(self, times_s: np.ndarray) -> np.ndarray:
        """Whether each time is annotated as neither rest nor movement."""
        return paint(self.movements.bad_s, times_s)

    def score(self, states: np.ndarray, p_move: np.ndarray, start_s: float) -> Score:
        """Score one decision for each hop, from `start_s` on."""
        spans_s, early_s = self.movements.spans_s, self.movements.early_s
        times_s = self.times_s(self.info.hop)
        return score(times_s, states, p_move, spans_s, start_s, early_s, self.bad(times_s))


class RecordingPart(Recording):
    """A stretch of another recording, with its samples counted from 0."""

    def __init__(self, whole: Recording, start: int, stop: int) -> None:
        self.info, self.length, self._whole, self._start = whole.info, stop - start, whole, start
        self.breaks = tuple(at - start for at in whole.breaks if start < at < stop)
        self.markers = tuple(
            replace(marker, sample=marker.sample - start, noticed=max(marker.noticed - start, 0))
            for marker in whole.markers
            if start <= marker.sample < stop
        )

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._whole.read(self._start + start, self._start + min(stop, self.length))

    def stamps(self, start: int, stop: int) -> np.ndarray:
        return self._whole.stamps(self._start + start, self._start + min(stop, self.length))


def _is_bad(marker: Marker) -> bool:
    return marker.label.casefold().startswith("bad")  # as in MNE


def _bad_spans(recording: Recording, markers: Iterable[Marker]) -> np.ndarray:
    rows = [(one.sample / recording.info.rate_hz, one.duration_s) for one in markers if _is_bad(one)]
    return np.reshape(rows, (-1, 2)).cumsum(axis=1)


def no_movements(recording: Recording) -> Movements:
    """For a recording of rest."""
    return Movements(bad_s=_bad_spans(recording, recording.markers))


def has_markers(recording: Recording, spec: str) -> bool:
    """Whether any of the labels or patterns in `spec` fits one of the recording's markers."""
    for term in (spec, *spec.split(",")):
        with contextlib.suppress(InputError):
            if set(find_events(recording, term)) & set(recording.markers):
                return True
    return False


def _length_s(event: Marker) -> float:
    return event.duration_s if event.duration_s >= SHORTEST_S else ASSUMED_DURATION_S


def merged_spans(movements: Iterable[tuple[float, float]]) -> np.ndarray:
    """Rising onsets with their lengths, as rows of onset and end. Those that touch become one."""
    spans: list[list[float]] = []
    for onset_s, length_s in movements:
        if spans and onset_s <= spans[-1][1] + SHORTEST_S:
            spans[-1][1] = max(spans[-1][1], onset_s + length_s)
        else:
            spans.append([onset_s, onset_s + length_s])
    return np.reshape(spans, (-1, 2))


def find_movements(recording: Recording, spec: str, duration_s: float | None = None) -> Movements:
    """The movements that `spec` names. Those that touch become one; `duration_s` replaces their own."""
    found = find_events(recording, spec)
    events = [event for event in found if event.label.casefold() != "rest" and not _is_bad(event)]
    instants = 0 if duration_s else sum(not event.duration_s >= SHORTEST_S for event in events)
    spans_s = merged_spans(
        (event.sample / recording.info.rate_hz, duration_s or _length_s(event)) for event in events
    )
    if not events:
        raise InputError(f"{spec} names only rest in {recording.info.name}. Name the movements.")
    note = f"{instants} events have no duration, so each lasts {ASSUMED_DURATION_S:g} s. See --duration."
    return Movements(
        spans_s,
        EARLY_FOR_CHANNEL_S if spec.strip().startswith("channel:") else EARLY_S,
        tuple(sorted({marker.label for marker in set(recording.markers).intersection(events)})),
        (note,) if instants else (),
        _bad_spans(recording, (*recording.markers, *found)),
    )


def movements_of_all(
    recordings: Sequence[Recording], specs: Sequence[str], duration_s: float | None = None
) -> list[Movements]:
    """With one spec for all, a recording that has none of its markers is idle, if another has them."""
    if not specs:
        return list(map(no_movements, recordings))
    marked = [has_markers(recording, specs[0]) for recording in recordings] if len(specs) == 1 else []
    movements = []
    for index, (recording, spec) in enumerate(zip(recordings, itertools.cycle(specs))):
        if any(marked) and not marked[index]:
            note = f"{recording.info.name} has no marker like {spec}, so it is taken as an idle recording."
            movements.append(replace(no_movements(recording), notes=(note,)))
        else:
            movements.append(find_movements(recording, spec, duration_s))
    return movements


def load_session(
    recording: Recording, settings: Settings, movements: Movements, share: float = 1.0
) -> tuple[Session, tuple[str, ...]]:
    """Condition as much of a recording as its `share` of the memory allows, and say if that is not all."""
    info = signal_info(settings, recording.info)
    most = int(share * limits.MAX_SESSION_VALUES / len(info.channels)) * info.factor
    session = Session(recording.info.name, *condition(recording, settings, most, for_switch=True), movements)
    if len(session.signal) < info.hop + info.samples(settings.switch.warm_up_s):
        raise InputError(
            f"{session.name} lasts {session.duration_s:.2g} s, which is all warm-up. Give a longer recording."
        )
    note = f"Only the first {session.duration_s:.0f} s of {session.name} are used, to fit the memory."
    return session, (note,) if recording.length > most else ()
