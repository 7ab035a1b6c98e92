"""Stamps, arrivals and marker clocks of the kinds that senders have, on a made-up clock."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from rtlfp.files.formats.xdf.onsets import MarkerOnsets
from rtlfp_services.loop.diagnosis import SourceDiagnosis
from rtlfp_services.sources.lsl.markers import ReceivedMarker
from rtlfp_services.sources.lsl.placement import MarkerPlacer
from rtlfp_services.sources.lsl.stamps import StampRepair
from rtlfp_services.sources.timing import Lateness

RATE, START = 500, 7000.0
TRUE = START + np.arange(1, 9001) / RATE


def chunk_ends(size):
    return TRUE.reshape(-1, size)[:, -1].repeat(size)


def mended(raw, block=5):
    repair = StampRepair(RATE, START)
    parts = [repair.process(raw[at : at + block], TRUE[at]) for at in range(0, len(raw), block)]
    return np.concatenate(parts), " ".join(repair.notes.values())


PATTERNS = {
    "one stamp a chunk": (chunk_ends(150), "bursts"),
    "stamped on arrival": (chunk_ends(250) + np.arange(9000) % 250 * 1e-6, "bursts"),
    "milliseconds": (1e3 * TRUE, "milliseconds"),
    "nanoseconds": (1e9 * TRUE, "nanoseconds"),
    "milliseconds, one a chunk": (1e3 * chunk_ends(150), "milliseconds"),
    "milliseconds, dated back by liblsl": (999 * chunk_ends(20) + TRUE, "milliseconds"),
    "a sample counter": (np.rint(TRUE * RATE), "samples"),
}


@pytest.mark.parametrize("block", [1, 5, 7])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_odd_stamps_become_each_samples_time_and_a_loss_still_shows(pattern, block):
    raw, word = PATTERNS[pattern]
    kept = np.r_[:6000, 7500:9000]
    stamps, notes = mended(raw[kept], block)
    assert stamps[1500:] == pytest.approx(TRUE[kept][1500:], abs=0.003)
    assert word in notes


def test_ordinary_stamps_stay_raw_through_jitter_losses_and_steps():
    jitter = np.random.default_rng(0).exponential(0.004, 900).repeat(10)
    raw = TRUE + jitter + 0.4 * (np.arange(9000) // 400) - 20 * (np.arange(9000) > 5000)
    stamps, notes = mended(raw)
    np.testing.assert_array_equal(stamps, raw)
    assert not notes


def test_stamps_that_stand_still_are_counted_on():
    stamps, notes = mended(np.full(9000, 5.0))
    assert np.diff(stamps[1500:]) == pytest.approx(1 / RATE)
    assert "stand still" in notes


@pytest.mark.parametrize("step_s", [0.06, 0.2, 30])
def test_a_clock_that_is_set_back_neither_makes_nor_hides_lateness(step_s):
    times, meter = np.arange(1000) / 100, Lateness()
    arrivals, stamps = times + 0.5 * (times >= 2), times - step_s * (times >= 1) - step_s * (times >= 3)
    late_s = [meter.measure(*pair) for pair in zip(stamps[:400], arrivals, strict=False)]
    assert late_s == pytest.approx((arrivals - times)[:400], abs=1e-6)


def diagnosed(chunk_s=0.02, rate_hz=250, gaps_hz=0, backlog_s=0.0, outage_s=0):
    diagnosis, rng = SourceDiagnosis(250, 0.25), np.random.default_rng(0)
    for time in np.arange(0, 14, chunk_s):
        diagnosis.saw_decision(backlog_s)
        arrival = time + rng.uniform(0, 0.01) + outage_s * (time > 6)
        diagnosis.saw_block(arrival, round(time * rate_hz), int(time * gaps_hz) + (time > 6))
    return diagnosis


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"rate_hz": 125}, "arrive at 125 Hz, and the declared rate is 250 Hz"),
        ({"rate_hz": 265}, "arrive at 265 Hz"),
        ({"chunk_s": 0.5}, "raise max_age"),
        ({"gaps_hz": 0.5}, "gap_tolerance_s"),
        ({"backlog_s": 0.3}, "0.3 s late"),
    ],
)
def test_what_lasts_is_named_with_its_remedy(fault, words):
    (note,) = diagnosed(**fault).notes.values()
    assert words in note


def test_one_outage_is_no_diagnosis_and_the_wait_for_a_chunk_no_stall():
    diagnosis = diagnosed(outage_s=3)
    assert (diagnosis.notes, diagnosis.stall_s) == ({}, 0.25)
    assert diagnosis.measured_rate_hz == pytest.approx(250, rel=0.01)
    assert 0.6 < diagnosed(chunk_s=0.5).stall_s < 0.8


@pytest.mark.parametrize(
    ("signal_s", "marker_s", "word"),
    [
        ((0, 0), 0, ""),
        ((0, 5), 0, "aligned by arrival"),
        ((0, 0.4), 0, "aligned by arrival"),
        ((0, -0.6), 0, "aligned by arrival"),
        ((1.7e9, 1.7e9), 0, "aligned by arrival"),
        ((1.7e9, 1.7e9), 1.7e9, ""),
        ((0, 0), 5, "where it arrives"),
        ((0, 0), -1.7e9, "where it arrives"),
    ],
)
def test_a_marker_lands_where_it_was_sent_on_any_two_clocks(signal_s, marker_s, word):
    """The signal's clock is off by the first value, and from the fourth second by the second."""
    notes = []
    receiver = SimpleNamespace(received=deque(), note=notes.append)
    placer, placed = MarkerPlacer(receiver, RATE, "host", None), []
    stamps = TRUE + np.where(np.arange(9000) < 2000, *signal_s)
    for at in range(0, 4000, 10):
        if at == 3500:
            receiver.received.append(ReceivedMarker("go", TRUE[3504] + marker_s, "host", 0.0, TRUE[3504]))
        placed += placer.place(stamps[at : at + 10], TRUE[at + 9] + 0.002)
    assert [marker.sample for marker in placed] == [pytest.approx(3504, abs=1 if word else 0)]
    assert [word in note for note in notes] == [True] * bool(word)


def test_an_amplifiers_stated_delay_does_not_move_markers():
    receiver = SimpleNamespace(received=deque(), note=pytest.fail)
    placer, placed = MarkerPlacer(receiver, RATE, "host", None), []
    for at in range(0, 2000, 10):
        if at == 1000:
            receiver.received.append(ReceivedMarker("go", TRUE[1600], "host", 0.0, TRUE[1600]))
        placed += placer.place(TRUE[at : at + 10], TRUE[at + 9] + 1.2)
    assert [marker.sample for marker in placed] == [1600]


def held(rest, *pulses):
    """A row for each sample: each (value, rows) in turn, with 300 rows of `rest` around each."""
    return [rest] * 300 + [value for code, rows in pulses for value in [code] * rows + [rest] * 300]


@pytest.mark.parametrize(
    ("declared_hz", "step_s", "rows", "labels"),
    [
        (5000, 0.0002, held(b"", (b"S  7", 1), (b"S  7", 1)), ["S  7", "S  7"]),
        (1000, 0.001, held(0, (7, 20), (7, 1), (3, 900)), ["7", "7", "3"]),
        (1000, 0.001, held(np.nan, (2.5, 1)), ["2.5"]),
        (1000, 0.001, held(255, (7, 20), (8, 20)), ["7", "8"]),
        (1000, 0.001, held(b"none", (b"go", 1)), ["go"]),
        (1000, 0.001, [3] * 900 + [5] * 900 + [3] * 900, ["5", "3"]),
        (0, 0.001, held(b"", (b"go", 4)), ["go"]),
        (100, 1.0, [b"go", b"stop", b"go", b"go", b"0"], ["go", "stop", "go", "go", "0"]),
        (100, 1.0, [b"go", b"go"], ["go", "go"]),
        (0, 0.005, [b"pulse"] * 50, ["pulse"] * 50),
        (0, 1.0, [0, 0, 1], ["0", "0", "1"]),
    ],
)
def test_an_event_is_one_marker_however_many_rows_it_has(declared_hz, step_s, rows, labels):
    values = np.array(rows, object if isinstance(rows[0], bytes) else None)[:, None]
    onsets, stamps = MarkerOnsets(declared_hz), np.arange(len(rows)) * step_s
    parts = (slice(at, at + 64) for at in range(0, len(rows), 64))
    assert [label for part in parts for label, _ in onsets.process(values[part], stamps[part])] == labels
