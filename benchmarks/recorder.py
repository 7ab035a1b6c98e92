"""What recording costs, and how reading the file compares with pyxdf."""

import dataclasses
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyxdf

from benchmarks.harness import Row, race
from rtlfp.engine.hops import HopProcessor
from rtlfp.files import open_recording
from rtlfp.files.formats.xdf.layout import RunHeader
from rtlfp.model import wire
from rtlfp.model.message import Message
from rtlfp.model.signal import Signal
from rtlfp.model.stream import Block, StreamInfo
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp_services.recorder.event_log import EventLog
from rtlfp_services.recorder.files import Checkpoint

TOPICS = ("state", "marker", "envelope", "signal")
COMMIT_S = 0.2


def _frames(info: StreamInfo, block: Block) -> list[bytes]:
    """What the loop keeps for the recorder over `block`, which it reads hop by hop."""
    processor, encode, frames = HopProcessor(Settings(), info, TOPICS), wire.Encoder().encode, []
    for start in range(0, len(block.samples), hop := processor.wanted):
        part = Block(block.samples[start : start + hop], block.stamps[start : start + hop])
        for result in processor.process(part):
            message = result.to_message(processor.info) if isinstance(result, Signal) else result
            message |= {"backlog_s": 0.0, "timer": False} if message.topic == "state" else {}
            frames.append(encode(message))
        raw = {"start": 0, "samples": part.samples, "stamps": part.stamps, "after_gap": False}
        frames.append(encode(Message("raw", raw)))
    return frames


def _record(path: Path, rate_hz: int, dtype: str, seconds: int) -> float:
    """Write the same 0.2 s over and over. Return the share of a core that it takes."""
    source = simulate(f"utah,rate={rate_hz},seconds=1")
    block = source.block(0, round(COMMIT_S * rate_hz))
    gain = 0.25 if dtype == "int16" else 1.0  # counts are stored scaled
    channels = tuple(dataclasses.replace(channel, gain=gain) for channel in source.info.channels)
    info = dataclasses.replace(source.info, channels=channels)
    frames = _frames(info, dataclasses.replace(block, samples=block.samples.astype(dtype)))
    run = RunHeader("run", "2026-01-01T00:00:00+00:00", "sim:utah", info, "", TOPICS, {})
    event_log, began = EventLog(run, (), Checkpoint()), time.process_time()
    with path.open("wb") as file:
        for _ in range(round(seconds / COMMIT_S)):
            for frame in frames:
                event_log.take(wire.decode(frame))
            file.write(event_log.commit(0))
    return (time.process_time() - began) / seconds


def _peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.xdf"
        for rate_hz, dtype, seconds in ((30_000, "int16", 20), (1000, "float32", 120)):
            share, size_mb = _record(path, rate_hz, dtype, seconds), path.stat().st_size / 1e6
            work = f"Record 96 channels of {dtype} at {rate_hz / 1000:g} kHz, without analysers"
            yield Row(work, f"{share:.1%} of a processor, {size_mb * 3.6 / seconds:.1f} GB an hour")

        def ours() -> object:
            return sum(np.size(block.samples) for block in open_recording(path).blocks())

        def theirs() -> object:
            return pyxdf.load_xdf(path, select_streams=1, synchronize_clocks=False, dejitter_timestamps=False)

        our_s, their_s = race(ours, theirs, rounds=3)
        work = f"Read the signal of a {size_mb:.0f} MB XDF file"
        yield Row(work, f"{our_s:.2f} s", f"pyxdf {their_s:.2f} s", f"{their_s / our_s:.1f}x")
        yield Row("Memory for that", f"{_peak_mb(ours):.0f} MB", f"pyxdf {_peak_mb(theirs):.0f} MB")
