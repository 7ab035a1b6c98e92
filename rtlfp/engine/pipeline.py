"""The whole engine as a plain object, with no process, socket or clock."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtlfp import limits
from rtlfp.engine.hops import HopProcessor, warm_up
from rtlfp.errors import InputError, Unsuitable
from rtlfp.files.metadata.maps import apply_map
from rtlfp.methods.runner import Runner, batches
from rtlfp.model import snapshot
from rtlfp.model.channels import describe
from rtlfp.model.commands import RecordedSteering
from rtlfp.model.message import Message
from rtlfp.model.signal import Signal
from rtlfp.model.stream import Block, Marker, StreamInfo
from rtlfp.settings import Settings
from rtlfp.topics import analysers_for, choose_topics, family


class Engine:
    """The loop's stages and the analysers in one process, fed with blocks."""

    def __init__(self, settings: Settings, stream: StreamInfo, topics: Iterable[str] = ()) -> None:
        self.topics = choose_topics(topics)
        self.processor = HopProcessor(settings, stream, self.topics)
        self.runners: dict[str, Runner] = {}
        self._notes: list[str] = []
        for name in analysers_for(self.topics):
            try:
                self.runners[name] = Runner.of(name, settings, self.processor.info)
            except Unsuitable as reason:
                self._notes.append(f"{name} is left out: {reason}")
            else:
                self._notes += self.runners[name].analyser.notes

    @property
    def notes(self) -> list[str]:
        return self.processor.notes + self._notes

    def follow(self, recorded: RecordedSteering) -> None:
        """Begin where a recording began, and take its commands. An analyser with no snapshot begins anew."""
        self.processor.follow(recorded)
        for name in self.runners.keys() & recorded.snapshots.keys():
            snapshot.restore(self.runners[name], recorded.snapshots[name])

    def process(self, block: Block) -> Iterator[Message]:
        return self._chosen(self.processor.process(block))

    def finish(self) -> Iterator[Message]:
        return self._chosen(self.processor.finish())

    def run(self, blocks: Iterable[Block]) -> Iterator[Message]:
        """One pass over a whole stream."""
        for block in blocks:
            yield from self.process(block)
        yield from self.finish()

    def _chosen(self, results: Iterable[Message | Signal]) -> Iterator[Message]:
        return (message for message in self._analysed(results) if family(message.topic) in self.topics)

    def _analysed(self, results: Iterable[Message | Signal]) -> Iterator[Message]:
        hops = []
        for result in results:
            if isinstance(result, Message):
                yield result
                continue
            if self.runners:
                hops.append(result)
            if "signal" in self.topics:
                yield result.to_message(self.processor.info)
        for signal in batches(hops):
            for runner in self.runners.values():
                yield from runner.process(signal)


class Pipeline:
    """The service's computation, for use inside a decoder. It gives the same results for any chunking.

    Parameters
    ----------
    rate_hz
        The sampling rate.
    channels
        The labels, or their number, which labels them "1", "2" and so on.
    settings
        As `load_settings` returns them. The defaults need no calibration.
    topics
        What to compute. Analysers run in the caller's thread, so each one delays the caller.

    Examples
    --------
    >>> pipeline = Pipeline(1000, 96)
    >>> [message["state"] for message in pipeline.process(np.zeros((20, 96)))]
    ['unknown', 'unknown']
    """

    def __init__(
        self,
        rate_hz: float,
        channels: int | Sequence[str],
        settings: Settings | None = None,
        topics: Iterable[str] = ("state",),
    ) -> None:
        if isinstance(channels, int | np.integer):
            channels = [str(index + 1) for index in range(min(channels, limits.MAX_CHANNELS + 1))]
        settings = settings or Settings()
        self._stream = StreamInfo("The signal", rate_hz, describe(channels)[0])
        if settings.input.map:
            self._stream = apply_map(self._stream, Path(settings.input.map))
        self._engine = Engine(settings, self._stream, topics)
        warm_up(settings, self._stream, self._engine.topics)

    @property
    def state(self) -> str:
        """The newest decision: "rest", "move" or "unknown". It does not age; that is the caller's task."""
        return self._engine.processor.state

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out so far."""
        return self._engine.notes

    def process(
        self, samples: ArrayLike, stamps: ArrayLike | None = None, markers: Iterable[tuple[int, str]] = ()
    ) -> list[Message]:
        """Take the next samples, and return the messages that they complete.

        Parameters
        ----------
        samples
            Any number of samples, as (sample, channel), in microvolts.
        stamps
            Each sample's time in seconds, from which gaps are found. By default there are none.
        markers
            Events, each as its sample's index since the first call and its label.
        """
        samples, width, rate_hz = np.asarray(samples), len(self._stream.channels), self._stream.rate_hz
        if samples.ndim != 2 or samples.shape[1] != width or samples.dtype.kind not in "iuf":
            raise InputError(
                f"Got {samples.dtype} of shape {samples.shape}. Give numbers as (sample, {width})."
            )
        first = self._engine.processor.position
        stamps = np.arange(first, first + len(samples)) / rate_hz if stamps is None else np.asarray(stamps)
        if stamps.shape != (len(samples),) or stamps.dtype.kind not in "iuf":
            raise InputError(
                f"The stamps are {stamps.dtype} of shape {stamps.shape}. "
                "Give one for each sample, in seconds."
            )
        events = tuple(
            Marker(str(text), int(at), self._time(int(at) - first, stamps)) for at, text in markers
        )
        return list(self._engine.process(Block(samples, stamps, events)))

    def _time(self, row: int, stamps: np.ndarray) -> float:
        """The stamp of a row of the chunk. Beyond its ends, the nominal rate leads on from there."""
        if not len(stamps):
            return (self._engine.processor.position + row) / self._stream.rate_hz
        nearest = min(max(row, 0), len(stamps) - 1)
        return float(stamps[nearest]) + (row - nearest) / self._stream.rate_hz
