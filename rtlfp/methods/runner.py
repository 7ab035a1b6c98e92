"""Drive an analyser over the signal, window by window."""

from collections.abc import Callable, Iterable, Iterator

from rtlfp import registry
from rtlfp.methods.base import Analyser
from rtlfp.methods.guard import GuardedAnalyser
from rtlfp.model import snapshot
from rtlfp.model.message import Message
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings import Settings


class Runner:
    """Cuts blocks at the analyser's window ends and turns its results into messages."""

    def __init__(self, analyser: Analyser, info: SignalInfo) -> None:
        self.analyser = analyser
        self._info = info
        self._next_end: int | None = None

    @classmethod
    def of(cls, name: str, settings: Settings, info: SignalInfo) -> "Runner":
        """A fresh analyser of the method `name`."""
        method, table = registry.method(name), settings.analyser(name)
        if name in registry.BUILT_IN:
            return cls(method.analyser_type(table, info), info)
        return cls(GuardedAnalyser(method, table, info), info)

    def snapshot(self) -> bytes:
        """The state, for `snapshot.restore`. Raises `SnapshotError` if it cannot be saved."""
        if isinstance(self.analyser, GuardedAnalyser):
            raise snapshot.SnapshotError("a plug-in's state may lie anywhere")
        return snapshot.take(self)

    @property
    def next_end(self) -> int:
        """How many signal samples the run must hold before there is anything to measure."""
        return self._next_end or 0

    def process(self, signal: Signal, wanted: Callable[[int], bool] | None = None) -> Iterator[Message]:
        """Yield the messages of the windows that end in `signal`.

        A window for whose `sample` the function `wanted` returns False is skipped.
        """
        analyser = self.analyser
        if self._next_end is None:
            self._next_end = analyser.window + -(-signal.start // analyser.step) * analyser.step
        markers, first = signal.markers, 0
        while first < len(signal):
            last = min(len(signal), self._next_end - signal.start)
            sample = self._info.input_sample(signal.start + last - 1)
            due = tuple(marker for marker in markers if marker.sample <= sample or last == len(signal))
            markers = tuple(marker for marker in markers if marker.sample > sample)
            analyser.feed(signal.part(first, last, due))
            first = last
            if signal.start + last == self._next_end:
                self._next_end += analyser.step
                if wanted is None or wanted(sample):
                    place = {"sample": sample, "time": float(signal.stamps[last - 1])}
                    for topic, fields in analyser.measure().items():
                        yield Message(topic, place | fields)


def batches(hops: Iterable[Signal]) -> Iterator[Signal]:
    """Join consecutive hops into larger blocks, without bringing a late marker forward."""
    run: list[Signal] = []
    for hop in hops:
        if run and hop.markers:
            yield Signal.join(run)
            run = []
        run.append(hop)
    if run:
        yield Signal.join(run)
