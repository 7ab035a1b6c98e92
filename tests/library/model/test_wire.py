import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays

from rtlfp.files.export.tables import cell
from rtlfp.model import wire
from rtlfp.model.message import Message


@given(arrays.arrays(np.float32, arrays.array_shapes(min_dims=0, min_side=0)))
def test_a_frame_reads_with_msgpack_alone(array):
    frame = wire.Encoder().encode(Message("phase", {"lag": array.T, "count": np.int16(3)}))
    topic, _, body = frame.partition(b" ")
    fields = msgpack.unpackb(body)
    assert (topic, fields["v"], fields["seq"], fields["count"]) == (b"phase", 1, 0, 3)
    lag = np.frombuffer(fields["lag"]["data"], fields["lag"]["dtype"]).reshape(fields["lag"]["shape"])
    np.testing.assert_array_equal(lag, array.T)
    np.testing.assert_array_equal(wire.decode(frame)["lag"], array.T)


def test_each_topic_counts_its_own_messages():
    encoder = wire.Encoder()
    assert [wire.decode(encoder.encode(Message(topic, {})))["seq"] for topic in "aaba"] == [0, 1, 0, 2]


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"state",
        b"state \x93\x01\x02\x03",
        b"state \xdd\xff\xff\xff\xff",
        b"state " + b"\x91" * 100_000,
        wire.encode("state", {"v": 2}),
        wire.encode("x", {"v": 1, "a": {"dtype": "O", "shape": [1], "data": b"12345678"}}),
        wire.encode("x", {"v": 1, "a": {"dtype": "<f8", "shape": [2**40, 2**40], "data": b""}}),
        wire.encode("x", {"v": 1, "a": {"dtype": "<f8", "shape": [2**62, 2**62, 0], "data": b""}}),
    ],
    ids=lambda frame: repr(frame[:20]),
)
def test_a_bad_frame_is_refused(frame):
    with pytest.raises(wire.WireError):
        wire.decode(frame)


def test_mutated_frames_decode_or_are_refused():
    frame = wire.encode("phase", {"v": 1, "lag": np.eye(2), "labels": ["a", "µ"], "deep": {"x": [1.5, None]}})
    random, decoded = np.random.default_rng(0), 0
    for _ in range(20_000):
        mutant = np.frombuffer(frame, np.uint8).copy()
        mutant[random.integers(len(frame), size=2)] = random.integers(256, size=2)
        with contextlib.suppress(wire.WireError):
            decoded += wire.decode(mutant[: random.integers(2 * len(frame))].tobytes())["v"]
    assert 0 < decoded < 20_000


def test_a_label_cannot_become_a_formula_in_a_table():
    assert [cell(text) for text in ("=1+1", "@x", "-3", "go")] == ["'=1+1", "'@x", "-3", "go"]
