"""XDF files that other programs wrote, against pyxdf and against known truth."""

import gzip
import pickle
import struct
import tracemalloc

import numpy as np
import pytest
import pyxdf

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files import open_recording
from tests.library.files.xdf import labrecorder as lab


def raw_streams(path):
    return pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]


def whole(recording):
    return recording.read(0, recording.length), recording.stamps(0, recording.length)


def noted(recording, text):
    return any(text in note for note in recording.info.notes)


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("clock_resets", (8, 100, 27815, 175)),
        ("markersPlusEKG", (8, 250, 5620, 29)),
        ("empty_streams", (1, 1, 10, 1)),
        ("minimal", (3, 10, 9, 9)),
    ],
)
def test_public_files_give_their_known_values_and_agree_with_pyxdf(data, name, facts):
    recording = open_recording(path := data / "xdf" / f"{name}.xdf")
    info = recording.info
    assert (len(info.channels), info.rate_hz, recording.length, len(recording.markers)) == facts
    (raw,) = (s for s in raw_streams(path) if s["info"]["name"] == [info.name])
    np.testing.assert_array_equal(whole(recording)[0], raw["time_series"], strict=True)
    np.testing.assert_allclose(whole(recording)[1], raw["time_stamps"], rtol=0, atol=1e-9)
    streams = [s for s in pyxdf.load_xdf(path, dejitter_timestamps=False)[0] if len(s["time_stamps"])]
    signal, marks = sorted(streams, key=lambda s: s["info"]["name"] != [info.name])
    assert [marker.label for marker in recording.markers] == [str(row[0]) for row in marks["time_series"]]
    distances_s = np.abs(signal["time_stamps"] - marks["time_stamps"][:, None])
    ours_s = distances_s[np.arange(len(distances_s)), [marker.sample for marker in recording.markers]]
    np.testing.assert_allclose(ours_s, distances_s.min(axis=1), atol=5e-4)  # the two fits of the clock differ
    assert recording.breaks == ((12876,) if name == "clock_resets" else ())


def test_a_file_of_markers_says_what_it_holds(data):
    with pytest.raises(InputError, match=r"no regularly sampled signal.*'Blinky' \(81 markers\)"):
        open_recording(data / "xdf" / "justMarkers.xdf")


@pytest.mark.parametrize("dtype", lab.FORMATS)
@pytest.mark.parametrize("stamped", ["all", "first", "once", "some"])
def test_every_type_and_way_of_stamping_equals_pyxdf(tmp_path, dtype, stamped):
    values, random = lab.signal(300, 3, dtype), np.random.default_rng(1)
    rows, stamps = np.arange(300), 7 + np.arange(300) / 100 + random.uniform(0, 0.002, 300)
    kept = {"all": rows >= 0, "first": rows % 60 == 0, "once": rows == 0, "some": random.random(300) < 0.5}
    stamps = np.where(kept[stamped], stamps, None)
    parts = [lab.samples(1, stamps[at : at + 60], values[at : at + 60]) for at in range(0, 300, 60)]
    path = lab.write(tmp_path / "a.xdf", lab.header(1, channels=3, form=lab.FORMATS[dtype]), *parts)
    recording, (expected,) = open_recording(path), raw_streams(path)
    np.testing.assert_allclose(
        recording.stamps(250, 260), expected["time_stamps"][250:260], atol=1e-9, rtol=0
    )
    np.testing.assert_allclose(whole(recording)[1], expected["time_stamps"], atol=1e-9, rtol=0)
    np.testing.assert_array_equal(whole(recording)[0], values, strict=True)


def test_markers_stay_aligned_over_an_hour_of_drift_and_a_reset(tmp_path):
    """The true rate is 200 ppm off, and markers stay aligned over an hour.

    Here the sender's clock also starts anew half way, and some measured offsets are far out.
    """
    true_s = np.arange(36000) / 10 + 60 * (np.arange(36000) >= 18000)
    amplifier_s = (true_s - 1860 * (true_s >= 1860)) * 1.0002 + 20  # both halves show the same times
    parts = [lab.header(1, channels=1, rate=10), lab.marker_header(2, form="int32")]
    values = lab.signal(50, 1)
    for at in range(0, 36000, 50):
        slow_s = 0.3 * (at % 1000 == 0) + 500 * (at == 9000)
        parts += [
            lab.offset(1, amplifier_s[at], true_s[at] - amplifier_s[at] + slow_s),
            lab.offset(2, true_s[at] + 9000, -9000),
            lab.samples(1, amplifier_s[at : at + 50], values),
            lab.samples(2, [true_s[at + 7] + 9000.02], [np.int32(at + 7)]),
        ]
    parts.append(lab.samples(2, [9000 + 1830], [np.int32(-1)]))
    recording = open_recording(lab.write(tmp_path / "a.xdf", *parts))
    assert [(m.label, m.sample) for m in recording.markers] == [(str(at), at) for at in range(7, 36000, 50)]
    np.testing.assert_allclose([m.time for m in recording.markers], amplifier_s[7::50] + 0.02, atol=1e-4)
    np.testing.assert_array_equal(whole(recording)[1], amplifier_s)
    assert recording.breaks == (18000,)
    assert noted(recording, "outside the signal are left out: 1")


def streams(path, *kinds):
    parts = []
    for number, (name, kind, count) in enumerate(kinds, 1):
        parts += [
            lab.header(number, name, kind),
            lab.samples(number, np.arange(count) / 100, lab.signal(count)),
        ]
    return lab.write(path, *parts)


def test_the_only_brain_signal_is_taken_and_others_can_be_chosen(tmp_path):
    path = streams(tmp_path / "a.xdf", ("eye", "Gaze", 5), ("amp", "EEG", 0), ("amp", "EEG", 7))
    assert open_recording(path).length == 7 and noted(open_recording(path), "the stream 'amp'")
    assert open_recording(path, stream="eye").length == 5
    with pytest.raises(InputError, match="Did you mean 'amp'"):
        open_recording(path, stream="anp")


def test_namesakes_are_listed_and_can_be_told_apart(tmp_path):
    """Two streams share a name."""
    path = streams(tmp_path / "a.xdf", ("amp", "EEG", 5), ("amp", "ECoG", 7))
    with pytest.raises(InputError, match=r"amp#1, amp#2.*--stream"):
        open_recording(path)
    assert open_recording(path, stream="amp#2").length == 7


def test_irregular_positions_are_not_markers(tmp_path):
    mouse = [lab.header(2, "mouse", "Position", 2, 0), lab.samples(2, [0.01], lab.signal(1))]
    texts = [lab.marker_header(3), lab.samples(3, [0.02, None], ["arrêt", ""])]
    signal = [lab.header(1), lab.samples(1, np.arange(5) / 100, lab.signal(5))]
    recording = open_recording(lab.write(tmp_path / "a.xdf", *mouse, *texts, *signal))
    assert [(marker.label, marker.sample) for marker in recording.markers] == [("arrêt", 2), ("", 2)]


def described(path, *channels, **options):
    desc = "<channels>" + "".join(f"<channel>{channel}</channel>" for channel in channels) + "</channels>"
    header = lab.header(1, desc=desc, **options)
    return open_recording(lab.write(path, header, lab.samples(1, [0, 0.01], lab.signal(2)))).info


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_description_gives_labels_scales_and_positions(tmp_path, encoding):
    first = "<label>C3</label><unit>µV</unit><location><X>1</X><Y>2,5</Y><Z>3</Z></location>"
    second = "<label>C4</label><unit>millivolts</unit><scaling_factor>0.5</scaling_factor>"
    info = described(tmp_path / "a.xdf", first, second, encoding=encoding, rate="512,5")
    facts = [(channel.label, channel.gain, channel.position_mm) for channel in info.channels]
    assert (facts, info.rate_hz, info.notes) == ([("C3", 1, (1, 2.5, 3)), ("C4", 500, None)], 512.5, ())


@pytest.mark.parametrize(
    ("labels", "expected"), [(["a"], ["1", "2"]), (["a & b", "<c"], ["1", "2"]), (["a", "a"], ["a", "a#2"])]
)
def test_a_poor_description_gives_usable_labels(tmp_path, labels, expected):
    """A stream has no channel description, a malformed one, or repeated labels."""
    info = described(tmp_path / "a.xdf", *(f"<label>{label}</label>" for label in labels))
    assert info.labels == expected
    assert sum("numbered" in note or "labels" in note for note in info.notes) == 1


def in_chunks(count, size=10):
    values, stamps = lab.signal(count), np.arange(count) / 100
    return values, [
        lab.samples(1, stamps[at : at + size], values[at : at + size]) for at in range(0, count, size)
    ]


def test_a_cut_at_any_byte_gives_every_whole_sample(tmp_path):
    """A recording was cut off by a crash."""
    values, (first, second) = in_chunks(20)
    for kept in range(1, len(second)):
        recording = open_recording(lab.write(tmp_path / "a.xdf", lab.header(1), first, second[:kept]))
        count = 10 + max(0, kept - (len(second) - 170)) // 17
        np.testing.assert_array_equal(whole(recording)[0], values[:count])
        assert noted(recording, "cut off") and not noted(recording, "damaged")


@pytest.mark.parametrize("garbage", [b"\0" * 300, b"\x08" + b"\xff" * 30], ids=["zeros", "huge length"])
def test_reading_goes_on_after_damage(tmp_path, garbage):
    values, parts = in_chunks(30)
    recording = open_recording(
        lab.write(tmp_path / "a.xdf", lab.header(1), parts[0], garbage, lab.BOUNDARY, parts[2])
    )
    np.testing.assert_array_equal(whole(recording)[0], np.delete(values, slice(10, 20), 0))
    assert recording.breaks == (10,) and noted(recording, "damaged in one place")


def test_a_compressed_file_reads_alike_even_when_cut(tmp_path):
    values, parts = in_chunks(3000)
    packed = gzip.compress(lab.START + lab.header(1) + b"".join(parts))
    (path := tmp_path / "a.xdfz").write_bytes(packed)
    np.testing.assert_array_equal(whole(pickle.loads(pickle.dumps(open_recording(path))))[0], values)
    path.write_bytes(packed[:-200])
    recording = open_recording(path)
    assert 2900 < recording.length < 3000 and noted(recording, "cut off")
    np.testing.assert_array_equal(whole(recording)[0], values[: recording.length])


def test_one_huge_chunk_is_read_in_little_memory(tmp_path):
    rows = np.zeros(80_000, [("flag", "u1"), ("stamp", "<f8"), ("values", "<f4", 128)])
    rows["flag"], rows["stamp"], rows["values"] = 8, np.arange(len(rows)) / 100, np.arange(len(rows))[:, None]
    content = struct.pack("<IBI", 1, 4, len(rows)) + rows.tobytes()
    path = lab.write(tmp_path / "a.xdf", lab.header(1, channels=128), lab.chunk(3, content))
    tracemalloc.start()
    try:
        recording = open_recording(path)
        lasts = np.concatenate([block.samples[:, -1].copy() for block in recording.blocks(1000)])
        assert recording.count_gaps() == 0
        assert tracemalloc.get_traced_memory()[1] < len(content) / 2
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(lasts, np.arange(len(rows)))


ENTITIES = b'<!DOCTYPE info [<!ENTITY a "aaaa">]><info><channel_count>1</channel_count></info>'
EXCESSES = {
    "5000 channels": lambda: [lab.header(1, channels=5000), lab.samples(1, [0], lab.signal(1, 5000))],
    "sampling rate": lambda: [lab.header(1, rate=1e7), lab.samples(1, [0], lab.signal(1))],
    "header of over": lambda: [lab.header(1, desc=" " * limits.MAX_HEADER_BYTES)],
    "streams": lambda: map(lab.header, range(limits.MAX_XDF_STREAMS + 1)),
    "no regularly sampled": lambda: [lab.chunk(2, b"\1\0\0\0" + ENTITIES)],
}


@pytest.mark.parametrize("cause", EXCESSES)
def test_input_past_a_limit_is_refused(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(lab.write(tmp_path / "a.xdf", *EXCESSES[cause]()))


def test_a_file_that_unpacks_without_end_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    (path := tmp_path / "a.xdfz").write_bytes(gzip.compress(lab.START + bytes(10**7)))
    with pytest.raises(InputError, match="unpacks to over"):
        open_recording(path)


@pytest.mark.parametrize(("rate", "form"), [(100, "float32"), (100, "string"), (0, "float32")])
def test_a_marker_stream_with_a_row_for_every_sample_gives_one_marker_an_event(tmp_path, rate, form):
    stamps, codes = np.arange(500) / 100, 7 * (np.arange(500) // 20 % 10 == 5)
    rows = [str(code or "") for code in codes] if form == "string" else codes[:, None].astype("f4")
    path = lab.write(
        tmp_path / "a.xdf",
        lab.header(1),
        lab.header(2, "task", "Markers", 1, rate, form),
        lab.samples(1, stamps, lab.signal(500)),
        lab.samples(2, stamps, rows),
    )
    assert [(marker.label, marker.sample) for marker in open_recording(path).markers] == [
        ("7", 100),
        ("7", 300),
    ]


def test_markers_fall_on_their_samples_among_stamps_in_bursts(tmp_path):
    stamps, values = np.arange(1000) // 50 / 2 + 0.49, lab.signal(1000)
    pieces = [lab.samples(1, stamps[at : at + 10], values[at : at + 10]) for at in range(0, 1000, 10)]
    marks = lab.samples(2, [2.02, 5.25, 7.48], ["a", "b", "c"])
    recording = open_recording(
        lab.write(tmp_path / "a.xdf", lab.header(1), lab.marker_header(2), *pieces, marks)
    )
    assert [marker.sample for marker in recording.markers] == [202, 525, 748]
