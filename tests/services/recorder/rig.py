"""A run without processes: the messages that the loop would send, and the file that they make."""

import numpy as np
import pyxdf

from rtlfp.engine.hops import HopProcessor
from rtlfp.files import open_recording
from rtlfp.files.formats.xdf.layout import RunHeader, versions
from rtlfp.model import wire
from rtlfp.model.message import Message
from rtlfp.model.signal import Signal
from rtlfp.settings import Settings, dump_settings
from rtlfp_services.recorder.event_log import EventLog
from rtlfp_services.recorder.files import Checkpoint

TOPICS = ("state", "marker", "envelope", "signal")


def loop_messages(info, blocks, settings=None):
    """For each block, its results and then the block itself; and last what the loop's end gives."""
    processor = HopProcessor(settings or Settings(), info, TOPICS)

    def published(results):
        for result in results:
            message = result.to_message(processor.info) if isinstance(result, Signal) else result
            live = {"backlog_s": 0.001, "run": "r1", "timer": False}
            yield Message(message.topic, message | live) if message.topic.startswith("state") else message

    for block in blocks:
        fields = {"start": processor.position, "samples": block.samples, "stamps": block.stamps}
        yield [*published(processor.process(block)), Message("raw", fields | {"after_gap": block.after_gap})]
    yield list(published(processor.finish()))


def header(info, settings=None, topics=TOPICS):
    config = dump_settings(settings or Settings())
    return RunHeader("r1", "2026-01-02T03:04:05+00:00", "sim:test", info, config, topics, versions())


def commits(run, batches, in_full=(), progress=None):
    """The bytes of each batch's commit, and then those of the end."""
    event_log, encoder, frames = EventLog(run, in_full, progress or Checkpoint()), wire.Encoder(), 0
    for batch in batches:
        for message in batch:
            event_log.take(wire.decode(encoder.encode(message)))
        frames += len(batch)
        yield event_log.commit(frames)
    event_log.log(kind="end", sample=event_log.samples)
    yield event_log.commit(frames) + event_log.footers()


def record(path, info, blocks, settings=None, in_full=()):
    topics = (*TOPICS, *(f"state.{name}" for name in (settings or Settings()).switches))
    batches = loop_messages(info, blocks, settings)
    path.write_bytes(b"".join(commits(header(info, settings, topics), batches, in_full)))
    return path


def pyxdf_streams(path):
    """By key, with the stamps as they are stored."""
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    return {stream["info"]["source_id"][0].removeprefix("rtlfp-"): stream for stream in streams}


def assert_holds(path, samples):
    """rtlfp finds exactly these samples, and pyxdf the same or, where counts were scaled, their values."""
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(0, recording.length), samples)
    theirs = pyxdf_streams(path)["input"]
    if "scaled_from" in theirs["info"]["desc"][0]:
        np.testing.assert_allclose(theirs["time_series"], recording.info.physical(samples), 1e-6, 1e-6)
    else:
        np.testing.assert_array_equal(theirs["time_series"], samples)
