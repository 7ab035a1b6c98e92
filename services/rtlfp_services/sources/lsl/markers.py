"""Take markers from LSL streams, and place each on the sample whose stamp is nearest."""

import contextlib
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from rtlfp import limits
from rtlfp.model.stream import Marker
from rtlfp_services.sources.lsl.streams import OWN_ID_PREFIX, matching

_REACH_S = 10.0  # a marker further than this from the newest stamp is on another clock
_MOST_WAITING = 1000
_ANSWER_S = 2.0


@dataclass
class _Inlet:
    name: str
    inlet: pylsl.StreamInlet
    remote: bool  # on another host than the signal, so on another clock
    offset_s: float = 0.0  # from its clock to the signal's


def _label(values: np.ndarray) -> str:
    texts = (v.decode("utf-8", "replace") if isinstance(v, bytes) else f"{v:.15g}" for v in values.tolist())
    return " ".join(texts)[: limits.MAX_LABEL_CHARS]


class LslMarkers:
    """A thread finds the streams, also those that appear later. The loop's thread reads them."""

    def __init__(
        self,
        names: tuple[str, ...] | None,
        visible: Sequence[pylsl.StreamInfo],
        signal: pylsl.StreamInfo,
        signal_inlet: pylsl.StreamInlet,
    ) -> None:
        self.notes: list[str] = []
        self._names, self._signal, self._signal_inlet = names, signal, signal_inlet
        self._inlets: dict[str, _Inlet] = {}  # by uid
        self._waiting: deque[tuple[float, str]] = deque(maxlen=_MOST_WAITING)
        self._history: deque[np.ndarray] = deque()  # the newest blocks' stamps
        self._remembered = self._position = 0
        self._closing = threading.Event()
        self._adopt(visible)
        for name in names or ():
            if not matching(visible, name):
                self._note(f"There is no LSL marker stream {name!r} yet. It is taken when it appears.")
        if names != ():
            threading.Thread(target=self._watch, daemon=True).start()

    def collect(self) -> None:
        """Take in what has arrived, and forget old stamps."""
        reach = _REACH_S * self._signal.nominal_srate()
        while len(self._history) > 1 and self._remembered - len(self._history[0]) >= reach:
            self._remembered -= len(self._history.popleft())
        for uid, source in list(self._inlets.items()):
            try:
                values, stamps = source.inlet.pull_chunk(0.0, 32, as_numpy=True)
            except LostError:
                del self._inlets[uid]
                continue
            self._waiting.extend(zip((stamps + source.offset_s).tolist(), map(_label, values), strict=True))

    def place(self, stamps: np.ndarray) -> tuple[Marker, ...]:
        """Note the next samples' stamps, and return the markers that they have reached."""
        self._history.append(stamps)
        self._remembered += len(stamps)
        self._position += len(stamps)
        if not self._waiting:
            return ()
        newest, waiting = float(stamps[-1]), sorted(self._waiting)
        ahead_s = _REACH_S + self._signal_inlet.samples_available() / self._signal.nominal_srate()
        early = [marker for marker in waiting if newest < marker[0] < newest + ahead_s]
        self._waiting = deque(early, maxlen=_MOST_WAITING)
        if len(early) == len(waiting):
            return ()
        known = np.concatenate(self._history)
        return tuple(self._marker(*marker, known) for marker in waiting if marker not in early)

    def close(self) -> None:
        self._closing.set()

    def _marker(self, stamp: float, label: str, known: np.ndarray) -> Marker:
        if not abs(stamp - known[-1]) <= _REACH_S:
            self._note("Markers are not on the signal's clock, so each is placed where it arrives.")
            return Marker(label, self._position - 1, float(known[-1]))
        return Marker(label, self._position - 1 - int(np.abs(known[::-1] - stamp).argmin()), stamp)

    def _watch(self) -> None:
        resolver = pylsl.ContinuousResolver()
        while not self._closing.wait(0.5):
            self._adopt(resolver.results())
            for source in list(self._inlets.values()):
                with contextlib.suppress(LostError, LslTimeout):
                    self._synchronise(source)

    def _adopt(self, visible: Sequence[pylsl.StreamInfo]) -> None:
        if self._names is None:
            wanted = [stream for stream in visible if stream.type().casefold() in ("markers", "marker")]
            wanted = [stream for stream in wanted if not stream.source_id().startswith(OWN_ID_PREFIX)]
        else:
            wanted = [stream for name in self._names for stream in matching(visible, name)]
        for stream in wanted:
            if stream.uid() not in self._inlets and stream.uid() != self._signal.uid():
                remote = stream.hostname() != self._signal.hostname()
                source = _Inlet(stream.name(), pylsl.StreamInlet(stream, recover=False), remote)
                with contextlib.suppress(LostError, LslTimeout):
                    source.inlet.open_stream(_ANSWER_S)
                    self._synchronise(source)
                    self._inlets[stream.uid()] = source
                    self._note(f"Markers are taken from the LSL stream {source.name!r}.")

    def _synchronise(self, source: _Inlet) -> None:
        if source.remote:
            to_local_s = source.inlet.time_correction(_ANSWER_S)
            source.offset_s = to_local_s - self._signal_inlet.time_correction(_ANSWER_S)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
