"""A device's configuration, from records that are packed here by their published offsets."""

import struct

import pytest

from rtlfp_services.sources.base import SourceMissing
from rtlfp_services.sources.blackrock import protocol
from rtlfp_services.sources.blackrock.records import Records


def control(kind, body, instrument=0):
    return struct.pack("<QHHHBB", 0, 0x8000, kind, len(body) // 4, instrument, 0) + body


def channel(number, group, label=b"", *, caps=0x107, raw=False, filter=0, scale=(-32764, 32764, -8191, 8191)):
    body = bytearray(664)
    struct.pack_into("<5I", body, 0, number, 1, 1, number, caps)
    struct.pack_into("<2h3i8s", body, 40, *scale, 1, b"uV")
    struct.pack_into("16s", body, 168, label or b"chan%d" % number)
    struct.pack_into("<4I", body, 284, 0x40 * raw, 0, filter, group)
    return bytes(body)


def sampling(*channels, more=b""):
    records = Records(protocol.V4_1)
    records.take(control(0x21, struct.pack("<2I64s10I", 1, 0, b"NSP", 1, len(channels), *[0] * 7, 0x40001)))
    records.take(b"".join(control(0x40, body) for body in channels) + more)
    records.take(control(0x10, struct.pack("<6I", 30_000, 48, 10, 0, 50, 0)))
    assert records.complete
    assert records.version == "4.1"
    return records.sampling()


def test_the_cheapest_group_with_the_most_electrodes_is_chosen_and_the_others_are_named():
    panel = [channel(number, 2, caps=0x103) for number in (3, 4, 5)]
    found = sampling(channel(1, 3, raw=True), channel(2, 3, raw=True), *panel)
    assert (found.choose_group("nsp", None), found.choose_group("nsp", 6)) == (3, 6)
    info = found.stream_info("nsp", 3)
    assert (info.rate_hz, info.labels) == (2000, ["chan1", "chan2"])
    assert "also sends group 2 (3 channels at 1000 Hz), group 6 (2 channels at 30000 Hz)" in info.notes[0]
    with pytest.raises(SourceMissing, match=r"no channel in sample group 4\. It sends group 2"):
        found.choose_group("nsp", 4)
    with pytest.raises(SourceMissing, match="samples no channel"):
        sampling(channel(1, 0)).choose_group("nsp", None)


def test_analog_inputs_are_electrodes_only_where_there_is_nothing_else():
    panel = channel(1, 2, b"ainp1", caps=0x103)
    assert [c.electrode for c in sampling(panel, channel(2, 2)).stream_info("nsp", 2).channels] == [
        False,
        True,
    ]
    alone = sampling(panel).stream_info("nsp", 2)
    assert alone.channels[0].electrode
    assert "analog inputs only" in alone.notes[0]


def test_the_group_record_orders_the_columns_and_other_instruments_are_left_out():
    group = control(0x30, struct.pack("<2I16s2I2H", 1, 2, b"", 30, 2, 2, 1))
    other = control(0x40, channel(1, 2, b"elsewhere"), instrument=1)
    found = sampling(channel(1, 2), channel(2, 2), more=group + other)
    assert found.stream_info("nsp", 2).labels == ["chan2", "chan1"]


def test_a_spike_filter_is_pointed_out_except_for_the_raw_group():
    spike_filter = control(0x23, struct.pack("<2I16s6I", 1, 2, b"Spike Medium", 250_000, *[0] * 5))
    found = sampling(channel(1, 5, raw=True, filter=2), channel(2, 5, raw=True), more=spike_filter)
    assert "removes beta from chan1." in found.stream_info("nsp", 5).notes[-1]
    assert found.choose_group("nsp", None) == 6
    assert not any("beta" in note for note in found.stream_info("nsp", 6).notes)


def test_repeated_labels_and_missing_or_shifted_scales():
    """A stream has a malformed channel description or repeated labels."""
    found = sampling(
        channel(1, 2, b"\xb5-array\0junk", scale=(0, 0, 0, 0)),
        channel(2, 2, b"\xb5-array", scale=(0, 100, 10, 60)),
    )
    info = found.stream_info("nsp", 2)
    assert [(c.label, c.gain, c.offset) for c in info.channels] == [("µ-array", 1, 0), ("µ-array#2", 0.5, 10)]
    assert len(info.notes) == 2


def test_comments_in_each_character_set():
    for charset, text in (
        (0, "größe".encode("cp1252")),
        (0, "größe".encode()),
        (1, "größe".encode("utf-16-le")),
    ):
        assert protocol.V4_1.comment(struct.pack("<B3xQI128s", charset, 0, 0, text)) == "größe"
        assert protocol.V3_11.comment(struct.pack("<B3xI128s", charset, 0, text)) == "größe"
