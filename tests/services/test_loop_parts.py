from unittest.mock import Mock

import numpy as np
import pytest

from rtlfp.engine.hops import HopProcessor
from rtlfp.model.commands import Command
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp_services.loop.controls import Controls
from rtlfp_services.loop.outbox import Outbox
from rtlfp_services.loop.rehearsal import Rehearsal
from rtlfp_services.sources.timing import Lateness
from rtlfp_services.supervision.plan import Consumer


def lateness(stamps, arrivals):
    meter = Lateness()
    return np.array([meter.measure(*pair) for pair in zip(stamps, arrivals, strict=True)])


def test_a_foreign_clock_that_drifts_or_jumps_is_not_late():
    arrivals = np.arange(360_000) / 100
    stamps = 1e6 + arrivals * (1 - 200e-6) - 10 * (arrivals > 1000) + 10 * (arrivals > 2000)
    assert lateness(stamps, arrivals).max() < 0.003


def test_all_of_a_long_backlog_is_late():
    stamps = np.arange(6000) / 100
    arrivals = np.where((stamps > 10) & (stamps < 40), 40, stamps)
    assert lateness(stamps, arrivals) == pytest.approx(arrivals - stamps)


@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf])
def test_a_stamp_that_is_no_number_does_not_wipe_out_a_backlog(odd):
    assert lateness([0, 1, odd, 1.02], [0, 4, 4, 4]) == pytest.approx([0, 3, 3, 2.98])


def test_an_outbox_keeps_frames_until_they_are_released():
    outbox = Outbox(Consumer(("signal",)))
    for frame in (b"a", b"b", b"c"):
        outbox.put(frame, bounded=True)
    outbox.ask(cursor=1, keep=0, wake_at=30)
    assert outbox.answer(position=20, ended=False) is None
    assert outbox.answer(position=30, ended=False) == (1, [b"b", b"c"])
    assert outbox.answer(position=40, ended=False) is None
    outbox.ask(cursor=0, keep=2, wake_at=0)
    assert outbox.answer(position=40, ended=False) == (2, [b"c"])


def test_an_outbox_past_its_limit_drops_the_oldest_and_shows_it():
    outbox = Outbox(Consumer(("signal",), max_bytes=2))
    for frame in (b"a", b"b", b"c"):
        outbox.put(frame, bounded=True)
    outbox.ask(cursor=0, keep=0, wake_at=0)
    assert outbox.answer(position=0, ended=False) == (1, [b"b", b"c"])


@pytest.mark.parametrize("takes_s", [0.0001, 0.0015])
def test_a_rehearsal_comes_to_end_just_before_each_hop(takes_s):
    """The arrivals jitter, drift, and move by 7 ms for good. One during a rehearsal is noticed after it."""
    on_time = np.arange(2000) * 0.010001 + 0.007 * (np.arange(2000) >= 1000)
    jitter = np.random.default_rng(0).exponential(5e-5, 2000) + 0.006 * (np.arange(2000) % 50 == 49)
    rehearsal, spare_s = Rehearsal(0.01), []
    for arrival in on_time + jitter:
        spare_s.append(arrival - rehearsal.due - takes_s)
        if rehearsal.due < arrival:
            rehearsal.ended = rehearsal.due + takes_s
            arrival = max(arrival, rehearsal.ended)
        rehearsal.expect(arrival)
    settled = np.array(spare_s)[np.r_[100:1000, 1100:2000]]
    assert 0.0001 < settled.min() < np.quantile(settled, 0.9) < 0.0005
    rehearsal.run()
    assert rehearsal.due == np.inf


@pytest.mark.parametrize(
    ("channel", "last", "held"), [("1", "release", False), ("1", "hold", True), ("gone", "release", True)]
)
def test_a_new_loop_is_held_if_the_last_one_was_or_a_command_no_longer_applies(channel, last, held):
    child, processor = Mock(), HopProcessor(Settings(), simulate("rest,channels=2").info, ())
    child.job.commands = (Command("exclude", channel=channel), Command(last))
    assert Controls(child, processor, Mock(), Mock()).status()["held"] is held
