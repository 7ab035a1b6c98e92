"""Real outlets that share a name, close, restart or describe themselves oddly."""

import contextlib
import json
import time
from functools import partial

import numpy as np
import pylsl
import pytest
from click.testing import CliRunner

from rtlfp.cli.main import rtlfp
from rtlfp.errors import InputError
from rtlfp.settings import Settings
from rtlfp_services.loop.connection import Connection
from rtlfp_services.sources import open_live, open_source
from rtlfp_services.sources.base import SourceLost, SourceMissing
from rtlfp_services.sources.lsl.source import LslSource
from rtlfp_services.supervision.plan import Plan
from tests.services.live import marker_outlet, outlet, sending, stream_name
from tests.services.sources.test_lsl_source import opened, read
from tests.support import wait_for

NO_MARKERS = Settings().with_input(markers=())


def test_a_description_is_read_as_in_an_xdf_file():
    info = pylsl.StreamInfo(name := stream_name(), "EEG", 3, 500, "int16", name)
    nodes = info.desc().append_child("channels")
    for label in ("C3", "C4", "Trigger"):
        node = nodes.append_child("channel")
        for key, text in {"name": label, "unit": "microvolts", "scaling_factor": "0.1"}.items():
            node.append_child_value(key, text)
    _sender = pylsl.StreamOutlet(info)
    with opened(name) as source:
        electrodes = [(channel.label, channel.gain) for channel in source.info.channels if channel.electrode]
    assert electrodes == [("C3", 0.1), ("C4", 0.1)]


def test_a_device_with_several_streams_of_one_name():
    name = stream_name()
    kinds = [("Accelerometer", 3, 100, "float32"), ("EEG", 8, 500, "float32"), ("Markers", 1, 0, "string")]
    senders = [pylsl.StreamOutlet(pylsl.StreamInfo(name, *kind, "serial")) for kind in kinds]
    with opened(name, (name,)) as source:
        assert source.info.rate_hz == 500
        assert [sender.have_consumers() for sender in senders] == [False, True, True]
    options = ["info", f"lsl:{name}", "--json", "--stream", "Accelerometer", "--rate", "50"]
    facts = json.loads(CliRunner().invoke(rtlfp, options).stdout)
    assert (len(facts["channels"]), facts["rate"]) == (3, 50)
    assert f"lsl:{name}@EEG " in CliRunner().invoke(rtlfp, ["sources"]).stdout


def test_rate_gives_one_to_a_stream_that_declares_none():
    _sender = outlet(name := stream_name(), 2, rate_hz=0)
    with pytest.raises(InputError, match="--rate"):
        opened(name)
    with contextlib.closing(open_live(f"lsl:{name}", NO_MARKERS, rate_hz=256)) as source:
        assert source.info.rate_hz == 256


@pytest.mark.parametrize(
    ("ids", "overlap", "words"),
    [
        (("serial-A", "serial-B"), False, "source id 'serial-B'"),
        (("same", "same"), True, "while the first still sent"),
        (("", ""), True, "while the first still sent"),
    ],
)
def test_another_device_of_the_same_name_is_never_read(ids, overlap, words):
    ours = outlet(name := stream_name(), 1, source_id=ids[0])
    with opened(name) as source:
        theirs = outlet(name, 1, source_id=ids[1]) if overlap else None
        with sending(ours, np.zeros((10, 1))):
            began = pylsl.local_clock()
            wait_for(lambda: (source.device()["sent_at"] or 0) > began + 0.3)
        del ours
        with sending(theirs or outlet(name, 1, source_id=ids[1]), np.ones((10, 1))):
            with pytest.raises(SourceLost):
                while True:
                    assert not read(source, 1)[0].samples.any()
            with pytest.raises(SourceMissing, match=words):
                LslSource(name, (), device=json.loads(json.dumps(source.device())))


@pytest.mark.parametrize(
    ("ids", "key"), [(("-812345678901234567", "4123456789012345678"), False), (("one", "two"), True)]
)
def test_a_sender_whose_source_id_changes_is_found_again(ids, key):
    """The first pair is as pylsl makes them up. The second needs the host in the address."""
    sender = outlet(name := stream_name(), 1, source_id=ids[0])
    address = f"{name}@{sender.get_info().hostname()}" if key else name
    with opened(address) as source:
        device = source.device()
    del sender
    _sender = outlet(name, 2, source_id=ids[1])
    with contextlib.closing(LslSource(address, (), device=device)) as source:
        assert len(source.info.channels) == 2


@pytest.mark.parametrize("source_id", ["amp", ""])
def test_what_has_arrived_is_read_after_its_outlet_has_closed(source_id):
    sender = outlet(name := stream_name(), 1, source_id=source_id)
    task = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-task", "Tasks", 1, 0, "string", source_id))
    with opened(name, (f"{name}-task",)) as source:
        sender.push_chunk(np.arange(999, dtype=np.float32)[:, None])
        task.push_chunk([[f"end {number}"] for number in range(50)])
        wait_for(lambda: source.queued() == 999 and len(source._markers.received))
        time.sleep(0.05)  # an outlet drops what it has not sent
        del sender, task
        wait_for(lambda: source._inlet._rest)
        blocks = read(source, 999)
        with pytest.raises(SourceLost):
            read(source, 1)
        markers = [*(marker for block in blocks for marker in block.markers), *source.last_markers()]
    assert np.vstack([block.samples for block in blocks]).ravel().tolist() == list(range(999))
    assert [marker.label for marker in markers] == [f"end {number}" for number in range(50)]


def test_markers_of_an_outage_lie_on_the_last_sample_before_it():
    sender, task = outlet(name := stream_name(), 1, source_id="amp"), marker_outlet(f"{name}-task")
    settings = Settings().with_input(markers=(f"{name}-task",))
    connection = Connection(partial(open_source, Plan(f"lsl:{name}", "", ()), settings), 60)
    markers = []

    def take_ten():
        receiver = wait_for(connection.poll)._markers
        sender.push_chunk(np.zeros((10, 1), np.float32))
        markers.extend(marker for block in read(connection, 10) for marker in block.markers)
        return receiver

    def outage(label, receiver):
        wait_for(lambda: not connection.read(1, 0.01) and not connection.source)
        task.push_sample([label])
        wait_for(lambda: len(receiver.received))

    receiver = take_ten()
    sender = None
    outage("trial 7 ends", receiver)
    sender = outlet(name, 1, source_id="amp")
    take_ten()
    sender = None
    outage("session ends", receiver)
    markers += connection.last_markers()
    sender = outlet(name, 1, source_id="amp")
    wait_for(connection.poll)
    task.push_sample(["no sample follows"])
    wait_for(lambda: len(receiver.received))
    markers += connection.last_markers()
    placed = [(marker.label, marker.sample) for marker in markers]
    assert placed == [("trial 7 ends", 9), ("session ends", 19), ("no sample follows", 19)]
    connection.close()
    receiver.close()
