"""Order, loss and events, from stamps alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.dsp.gaps import GapFinder
from rtlfp_services.sources.blackrock import timeline as timeline_module
from rtlfp_services.sources.blackrock.protocol import NANOSECOND_HZ, TICK_HZ
from rtlfp_services.sources.blackrock.sampling import Input, Sampling
from rtlfp_services.sources.blackrock.timeline import Timeline
from tests.services.sources.blackrock.rig import joined


def make(group=5, ptp=False):
    info = Sampling({group: (1,)}, {1: Input()}, ptp).stream_info("test", group)
    return info, Timeline(info, NANOSECOND_HZ if ptp else TICK_HZ)


def feed(timeline, ticks, size=30, first_value=0):
    """Add samples whose values count up, `size` at a time."""
    ticks = np.asarray(ticks, np.int64)
    values = first_value + np.arange(len(ticks))[:, None]
    for start in range(0, len(ticks), size):
        timeline.add(values[start : start + size], ticks[start : start + size])


def drain(timeline):
    return joined(list(iter(timeline.take, None)))


@given(st.sets(st.integers(1, 399), max_size=12), st.integers(1, 40), st.sampled_from([0, 2**32 - 200]))
def test_every_missing_sample_is_found_whatever_the_datagram_size(missing, size, first):
    kept = np.array(sorted(set(range(600)) - missing))
    _, timeline = make()
    feed(timeline, (first + kept) % 2**32, size)
    samples, stamps, _, gaps = drain(timeline)
    np.testing.assert_array_equal(samples[:, 0], np.arange(len(kept)))
    np.testing.assert_array_equal(stamps, (first + kept) / TICK_HZ)
    assert gaps == list(np.flatnonzero(np.diff(kept) > 1) + 1)
    assert timeline.counters()["lost_samples"] == len(missing)


@pytest.mark.parametrize(("group", "size"), [(2, 1), (5, 30)])
def test_ptp_jitter_and_drift_are_no_gaps(group, size):
    """The true rate is 200 ppm off and PTP stamps have tiny gaps: no false gap, and markers stay aligned."""
    info, timeline = make(group, ptp=True)
    rng = np.random.default_rng(1)
    steps = 1e9 / info.rate_hz * 1.0002 + rng.uniform(-5e3, 5e3, 9000) + 1e5 * (rng.random(9000) < 0.001)
    ticks = 1_800_000_000 * 10**9 + np.cumsum(steps).astype(np.int64)
    feed(timeline, ticks[:8970], size)
    timeline.add_event(int(ticks[8980]), "late in the run")
    feed(timeline, ticks[8970:], size)
    _, stamps, markers, gaps = drain(timeline)
    finder = GapFinder(info.rate_hz, info.gap_tolerance_s)
    finder.process(stamps, np.zeros(9000, bool))
    assert (gaps, finder.gaps, markers) == ([], 0, [("late in the run", 8980)])


@pytest.mark.parametrize("before", [90_000, 3_000_000_000])
def test_a_clock_reset_keeps_every_sample_and_is_a_gap(before):
    """Stamps jump backwards while the samples run on, as when Central starts a recording."""
    _, timeline = make()
    feed(timeline, before + np.arange(100))
    timeline.add_event(5, "after")
    feed(timeline, np.arange(100), first_value=100)
    samples, stamps, markers, gaps = drain(timeline)
    np.testing.assert_array_equal(samples[:, 0], np.arange(200))
    assert (gaps, markers, stamps[100]) == ([100], [("after", 105)], 0)
    assert (timeline.counters()["clock_resets"], timeline.counters()["lost_samples"]) == (1, 0)


def test_a_datagram_that_comes_after_its_hole_was_given_up_is_discarded():
    _, timeline = make()
    for ticks in (range(30), range(60, 300), range(30, 60), range(300, 330)):
        feed(timeline, ticks, first_value=ticks[0])
    samples, _, _, gaps = drain(timeline)
    assert (list(samples[:, 0]), gaps) == ([*range(30), *range(60, 330)], [30])
    assert timeline.counters()["discarded_samples"] == 30


def test_events_early_late_between_samples_and_with_a_useless_stamp():
    _, timeline = make(group=2)
    timeline.add_event(30 * 20 + 14, "early")
    timeline.add_event(30 * 20 + 16, "nearer the next")
    feed(timeline, 30 * np.arange(50), size=1)
    first = timeline.take()
    timeline.add_event(30 * 45, "late")
    timeline.add_event(2**31, "useless")
    feed(timeline, 30 * np.arange(50, 60), size=1)
    markers = joined([first, timeline.take()])[2]
    assert markers == [("early", 20), ("nearer the next", 21), ("late", 45), ("useless", 50)]


def test_unread_samples_are_bounded_and_their_loss_is_a_gap(monkeypatch):
    monkeypatch.setattr(timeline_module, "MAX_WAITING_S", 0.01)
    _, timeline = make()
    feed(timeline, range(900))
    assert timeline.waiting == 300
    samples, _, _, gaps = drain(timeline)
    assert (samples[0, 0], gaps, timeline.counters()["lost_samples"]) == (600, [0], 600)
