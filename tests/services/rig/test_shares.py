"""The bookkeeping of shares, and a remote analyser's arithmetic."""

import dataclasses

import numpy as np
import pytest

from rtlfp.engine.frontend import condition
from rtlfp.errors import InputError
from rtlfp.methods.recurrence.compute import Networks
from rtlfp.methods.recurrence.live import RecurrenceAnalyser
from rtlfp.methods.runner import Runner
from rtlfp.settings import Settings, parse_settings
from rtlfp.simulator import simulate
from rtlfp_services.supervision.planning import make_plan
from rtlfp_services.transport.curve import Access
from rtlfp_services.workers.sharing.planning import with_sharing
from rtlfp_services.workers.sharing.protocol import SharedResult, SharingTerms
from rtlfp_services.workers.sharing.shares import Shares
from rtlfp_services.workers.sharing.worker import Offer, Worker


def part(sample, columns=(1, 2), value=7.0):
    return SharedResult("far", "run", sample, list(columns), np.full((1, 1, len(columns)), value))


def window(shares, sample):
    """Coordinator measures 0; a channel that is away and unfilled shows as -1."""
    away = shares.away(sample)
    values = np.where(away, -1.0, 0.0)[None]
    shares.fill(sample, away, [values])
    return values[0].tolist()


@pytest.fixture
def shares():
    shares = Shares((1, 1, 4), silence=200)
    shares.add(b"a", part(200), in_time=True)
    return shares


def test_a_share_begins_with_its_first_part_and_lapses_in_silence(shares):
    assert window(shares, 100) == [0, 0, 0, 0]
    assert not shares.awaited(200) and window(shares, 200) == [0, 7, 7, 0]
    assert shares.awaited(300) and window(shares, 300) == window(shares, 400) == [0, -1, -1, 0]
    assert shares.summary() == [{"name": "far", "channels": 2, "late": 2}]
    assert window(shares, 500) == [0, 0, 0, 0] and shares.summary() == []


def test_late_parts_neither_hold_nor_begin_a_share(shares):
    for sample in (300, 400, 500):
        shares.add(b"a", part(sample), in_time=False)
    assert window(shares, 500) == [0, 0, 0, 0]
    shares.add(b"a", part(600), in_time=False)
    assert window(shares, 600) == [0, 0, 0, 0]


def test_nobody_waits_for_a_window_that_was_passed_over_or_for_one_who_left(shares):
    shares.add(b"a", part(400), in_time=True)
    assert not shares.awaited(300)
    shares.leave(b"a")
    assert window(shares, 400) == [0, 7, 7, 0] and window(shares, 500) == [0, 0, 0, 0]


def test_overlapping_shares_stand_in_for_each_other(shares):
    shares.add(b"b", part(300, (1, 2, 3), 8), in_time=True)
    assert not shares.awaited(300) and window(shares, 300) == [0, 8, 8, 8]


@pytest.mark.parametrize(
    "changes",
    [{"columns": [3, 4]}, {"columns": [-1, 0]}, {"columns": [0, 0]}, {"columns": [0]}, {"values": "text"}],
)
def test_a_part_that_does_not_fit_is_dropped(shares, changes):
    shares.add(b"b", dataclasses.replace(part(100), **changes), in_time=True)
    assert window(shares, 100) == [0, 0, 0, 0]


def test_a_worker_that_joins_mid_run_and_misses_a_hop_gives_the_same_values():
    config = '[recurrence]\nreference = "average"\nstep_s = 0.5\n'
    settings = parse_settings(config)
    info, signal = condition(simulate("utah,channels=6,broken=0,seconds=28"), settings)
    runner = Runner(RecurrenceAnalyser(settings.analyser("recurrence"), info), info)
    home = {message["sample"]: message for message in runner.process(signal)}
    worker = Worker(SharingTerms("", "run", config, info), Offer("far", ["2-3", "6"], 1))
    hops = [signal.part(start, start + 10) for start in range(1230, len(signal), 10) if start != 14_500]
    parts = [each for hop in hops for each in worker.process([hop])]
    assert parts[0].sample < 14_500 < parts[-1].sample
    for each in parts:
        expected = [home[each.sample][name][:, [1, 2, 5]] for name in Networks._fields]
        np.testing.assert_allclose(each.values, expected, rtol=1e-3)


def test_an_open_endpoint_takes_results_in_only_on_request():
    plan = make_plan("sim:utah", Settings(), publish="tcp://*:5555", access=Access(open=True))
    assert with_sharing(plan, None) == plan
    assert with_sharing(plan, 5556).roles["recurrence"].options == {"share": "tcp://*:5556"}
    with pytest.raises(InputError, match="--only"):
        with_sharing(make_plan("sim:utah", Settings(), ["recurrence"], publish="tcp://127.0.0.1:1"), 5556)
