"""The LSL source against real outlets."""

import contextlib
import json
import time

import numpy as np
import pylsl
import pytest

from rtlfp.errors import InputError
from rtlfp_services.sources.base import SourceLost, SourceMissing
from rtlfp_services.sources.lsl.source import LslSource
from tests.services.live import marker_outlet, outlet, stream_name
from tests.support import rtlfp, wait_for


def opened(name, markers=()):
    return contextlib.closing(wait_for(lambda: _try(name, markers)))


def _try(name, markers):
    with contextlib.suppress(SourceMissing):
        return LslSource(name, markers)


def read(source, count):
    blocks, deadline = [], time.monotonic() + 60
    while (left := count - sum(len(block.samples) for block in blocks)) > 0:
        assert time.monotonic() < deadline
        blocks += filter(None, [source.read(min(left, 1000), 0.1)])
    return blocks


@pytest.mark.parametrize("kind", ["int16", "int32", "float32", "double64"])
def test_samples_and_stamps_arrive_unchanged(kind):
    sender = outlet(name := stream_name(), ["C3", "C4"], kind=kind)
    samples, stamps = np.arange(-50, 50).reshape(50, 2), 5 + np.arange(50) / 1000 + (np.arange(50) > 30)
    with opened(name) as source:
        sender.push_chunk(samples.tolist(), stamps.tolist())
        blocks = read(source, 50)
    np.testing.assert_array_equal(np.vstack([block.samples for block in blocks]), samples)
    np.testing.assert_array_equal(np.hstack([block.stamps for block in blocks]), stamps)


@pytest.mark.parametrize(
    ("channels", "labels"), [(2, ["1", "2"]), (["a", "a"], ["a", "a#2"]), (["", "µ"], ["1", "µ"])]
)
def test_poor_descriptions_give_usable_labels(channels, labels):
    """A stream has no channel description, a malformed one, or repeated labels."""
    _sender = outlet(name := stream_name(), channels)
    with opened(name) as source:
        assert source.info.labels == labels
        assert sum("numbered" in note or "labels" in note for note in source.notes()) == 1
        assert any("µV is assumed" in note for note in source.notes())


@pytest.mark.parametrize("described", [2, 4])
def test_a_description_of_another_count_of_channels_is_not_used(described):
    """A stream has a malformed channel description."""
    info = pylsl.StreamInfo(name := stream_name(), "EEG", 3, 1000, "float32", name)
    nodes = info.desc().append_child("channels")
    for number in range(described):
        nodes.append_child("channel").append_child_value("label", f"C{number}")
    _sender = pylsl.StreamOutlet(info)
    with opened(name) as source:
        assert source.info.labels == ["1", "2", "3"]
        assert sum("numbered" in note for note in source.notes()) == 1


def test_namesakes_are_listed_and_can_be_told_apart():
    """Two streams share a name, one perhaps dead."""
    name = stream_name()
    _senders = outlet(name, 2, source_id="old"), outlet(name, 3, source_id="new")
    with pytest.raises(InputError, match=rf"2 LSL streams.*lsl:{name}@old \(2 ch.*lsl:{name}@new \(3 ch"):
        LslSource(name, ())
    assert f"lsl:{name}@new" in rtlfp("sources").stdout
    facts = json.loads(rtlfp("info", f"lsl:{name}@new", "--json").stdout)
    assert (facts["rate"], facts["channels"], facts["samples"]) == (1000, ["1", "2", "3"], None)


def test_a_stream_without_a_rate_is_refused():
    """A stream has rate 0."""
    _sender = outlet(name := stream_name(), 2, rate_hz=0)
    with pytest.raises(InputError, match="its rate is 0"):
        opened(name)
    with pytest.raises(SourceMissing, match=f"Did you mean '{name}'"):
        LslSource(name + "x", ())


def test_a_closed_outlet_is_a_lost_source():
    sender = outlet(name := stream_name(), 2)
    with opened(name) as source:
        del sender
        with pytest.raises(SourceLost):
            read(source, 1)


def test_markers_stay_aligned_for_an_hour_on_a_drifting_clock():
    """Stamps come in bursts, or the true rate is 200 ppm off."""
    sender = outlet(name := stream_name(), 1, rate_hz=100)
    texts, codes = marker_outlet(f"{name}-texts"), marker_outlet(f"{name}-codes", "int32")
    stamps, placed = 1000 + np.arange(360_000) / (100 * (1 + 200e-6)), []
    with opened(name, (f"{name}-texts", f"{name}-codes")) as source:
        wait_for(lambda: texts.have_consumers() and codes.have_consumers())
        for start in range(0, 359_000, 1000):
            sender.push_chunk(np.zeros((1000, 1), np.float32), stamps[start : start + 1000].tolist())
            placed += [marker for block in read(source, 1000) for marker in block.markers]
        for stamp in stamps[359_000:359_002]:  # a small chunk must not push the large one out of memory
            sender.push_sample([0], stamp)
            read(source, 1)
        texts.push_sample(["<b>late</b>"], stamps[358_990] + 0.002)
        codes.push_sample([7], stamps[359_005] - 0.002)
        for stamp in stamps[359_002:359_500]:
            sender.push_sample([0], stamp)
            placed += read(source, 1)[0].markers
            if len(placed) == 2:
                break
            time.sleep(0.01)  # the sender's pace
    assert sorted((marker.sample, marker.label) for marker in placed) == [
        (358_990, "<b>late</b>"),
        (359_005, "7"),
    ]
