import struct

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from tests.library.files.cases import PTP_ORIGIN, STORED
from tests.library.files.writers import write_nev, write_nsx

PTP = {"version": (3, 0), "clock_hz": 10**9}


def placed(recording):
    return [(marker.label, marker.sample) for marker in recording.markers]


def noted(recording, text):
    return any(text in note for note in recording.info.notes)


def write_ptp(path, ticks, period):
    return write_nsx(path, list(zip(ticks, STORED[:, None], strict=False)), period=period, **PTP)


def test_ptp_jitter_is_no_gap_and_a_real_gap_is(tmp_path):
    """A Blackrock file has PTP stamps with tiny gaps."""
    steps = 33_333 + np.random.default_rng(0).integers(-4000, 4000, 5000)
    steps[10::25] += 300_000
    steps[3000] += 100_000_000
    ticks = PTP_ORIGIN + np.cumsum(steps)
    recording = open_recording(write_ptp(tmp_path / "a.ns6", ticks, period=1))
    assert (recording.length, recording.info.rate_hz, recording.breaks) == (5000, 30_000, (3000,))
    np.testing.assert_allclose(recording.stamps(0, 5000), (ticks - ticks[0]) / 1e9, rtol=0, atol=1e-12)
    assert np.sum(np.diff(recording.stamps(0, 5000)) > 1 / 30_000 + recording.info.gap_tolerance_s) == 1
    assert noted(recording, "200 times")


def test_one_lost_ptp_sample_at_1_khz_is_a_gap(tmp_path):
    ticks = PTP_ORIGIN + np.delete(np.arange(100), 40) * 10**6
    assert open_recording(write_ptp(tmp_path / "a.ns2", ticks, period=30)).breaks == (40,)


def test_events_follow_a_drifting_ptp_clock(tmp_path):
    """The true rate is off the nominal one, and markers stay aligned."""
    ticks = PTP_ORIGIN + np.arange(5000) * 1_002_000
    write_nev(tmp_path / "a.nev", [(ticks[4900] + 300_000, 5)], **PTP)
    assert placed(open_recording(write_ptp(tmp_path / "a.ns2", ticks, period=30))) == [("digital:5", 4900)]


def test_blocks_that_follow_without_a_pause_are_one_run(tmp_path):
    """A Blackrock file has one-sample blocks, and no NEV."""
    starts = [0, 1, 2, 3, 50, 50, 51, 2000]
    blocks = list(zip(np.array(starts) * 30, np.split(STORED, starts[1:]), strict=True))
    recording = open_recording(write_nsx(tmp_path / "a.ns2", blocks))
    assert recording.breaks == () and noted(recording, "No .nev file") and not noted(recording, "cut off")
    np.testing.assert_array_equal(recording.read(0, len(STORED)), STORED)


def test_events_keep_to_their_side_of_a_clock_reset(tmp_path):
    """A Blackrock file has a clock reset, so that the same stamp occurs twice."""
    write_nev(tmp_path / "a.nev", [(3000, 1), (59_000, None), (100, None), (3000, 2), (6000, "arrêt")])
    recording = open_recording(write_nsx(tmp_path / "a.ns2", [(0, STORED[:2000]), (0, STORED[2000:])]))
    assert placed(recording) == [("digital:1", 100), ("digital:2", 2100), ("arrêt", 2200)]


def test_a_reset_that_the_events_do_not_show(tmp_path):
    write_nev(tmp_path / "a.nev", [(3000, 1), (60_000, 2)])
    recording = open_recording(write_nsx(tmp_path / "a.ns2", [(9_000_000, STORED[:1]), (0, STORED[1:])]))
    assert placed(recording) == [("digital:1", 101), ("digital:2", 2001)]


def test_an_event_in_a_pause_is_left_out_and_counted(tmp_path):
    write_nev(tmp_path / "a.nev", [(3000, 1), (150_000, 2)])
    recording = open_recording(write_nsx(tmp_path / "a.ns2", [(0, STORED[:1000]), (300_000, STORED[1000:])]))
    assert placed(recording) == [("digital:1", 100)] and noted(recording, "left out: 1")


@pytest.mark.parametrize("first", [0, 1])
def test_a_count_that_a_crash_left_at_zero(first, tmp_path):
    """A recording was cut off by a crash. A first sample of 1 looks like the start of a block."""
    samples = np.vstack([np.full((1, 4), first), STORED])
    path = write_nsx(tmp_path / "a.ns2", [(0, samples[:0])])
    path.write_bytes(path.read_bytes() + samples.astype("<i2").tobytes() + b"\7")
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(0, recording.length), samples)
    assert noted(recording, "cut off")


def test_a_damaged_nev_does_not_bar_the_signal(tmp_path):
    (tmp_path / "a.nev").write_bytes(b"NEURALEV")
    recording = open_recording(write_nsx(tmp_path / "a.ns2", [(0, STORED)]))
    assert recording.length == len(STORED) and noted(recording, "events of a.nev are not used")


def test_analog_inputs_beside_an_array_are_not_electrodes(tmp_path):
    """Force channels sit among the electrodes."""
    path = write_nsx(
        tmp_path / "a.ns2", [(0, STORED)], numbers=[1, 2, 129, 130], labels=["a", "b", "EyeX", "c"]
    )
    channels = open_recording(path).info.channels
    assert [(c.electrode, round(c.gain, 2)) for c in channels] == [(True, 0.25)] * 2 + [(False, 152.59)] * 2


def test_a_nev_with_several_signals_asks_which(tmp_path):
    nev = write_nev(tmp_path / "a.nev", [])
    write_nsx(tmp_path / "a.ns2", [(0, STORED)])
    write_nsx(tmp_path / "a.ns6", [(0, STORED)], period=1)
    with pytest.raises(InputError, match=r"ns2, ns6.*--stream"):
        open_recording(nev)
    assert open_recording(nev, stream="ns6").info.rate_hz == 30_000


@pytest.mark.parametrize(("offset", "message"), [(310, "4294967295 channels"), (10, "impossible")])
def test_impossible_sizes_are_refused(offset, message, tmp_path):
    content = bytearray(write_nsx(tmp_path / "a.ns2", [(0, STORED)]).read_bytes())
    struct.pack_into("<I", content, offset, 2**32 - 1)
    (tmp_path / "a.ns2").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "a.ns2")
