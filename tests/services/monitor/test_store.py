"""What the monitor makes of messages, on a clock that the tests hold."""

import pickle

import numpy as np
import pytest
import scipy

from rtlfp.methods.recurrence.live import RecurrenceAnalyser
from rtlfp.methods.recurrence.panel import recurrence_plot
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.model.channels import describe
from rtlfp.model.message import Message
from rtlfp.model.signal import SignalInfo
from rtlfp_services.monitor import panels
from rtlfp_services.monitor.panels import Choice
from rtlfp_services.monitor.store import EVIDENCE, Store
from tests.services.monitor.stage import decision, status


def store_with(*messages):
    store = Store(0.1)
    for message in messages:
        store.take(message, 0.0, 0.0)
    assert store.problems(0.0) in ([], ["service: no message from the service yet"])
    return store


@pytest.mark.parametrize(
    ("backlog_s", "waited_s", "state"),
    [(0, 0.09, "move"), (0, 0.11, "stale"), (0.11, 0, "stale"), (0.06, 0.03, "move"), (0.06, 0.06, "stale")],
)
def test_a_decision_ages_by_its_backlog_and_the_time_since(backlog_s, waited_s, state):
    store = store_with(status(), decision("move", backlog_s=backlog_s))
    assert store.switches["state"].read(waited_s).state == state


@pytest.mark.parametrize(("hops", "state"), [(20, "stale"), (100, "move")])
def test_decisions_that_waited_for_the_monitor_do_not_look_new(hops, state):
    """The monitor is held up for a second. The loop dies in `move` a fifth of the way through, or lives."""
    store = store_with(status())
    for _ in range(hops):
        store.take(decision("move"), 0.0, 1.0)
    assert store.switches["state"].read(1.0).state == state


def test_a_new_run_inherits_nothing():
    store = store_with(status(), decision(), Message("envelope", {"sample": 9, "amplitude": np.ones(3)}))
    for message in (decision(run="second"), Message("envelope", {"sample": 9, "amplitude": np.ones(2)})):
        store.take(message, 0.0, 0.0)
    assert store.run is None and store.problems(0.0) == []
    store.take(status(["a", "b"], run="second"), 0.0, 0.0)
    assert panels.array(store.run, Choice(), 0.0)["values"] is None


def test_memory_stays_flat():
    store, sizes = store_with(status(hop_s=0.1)), []
    fields = {"samples": np.zeros((100, 3)), "amplitude": np.ones(3), "label": "x" * 1000}
    fields |= dict.fromkeys(("clustering", "transitivity", "path_length"), np.ones((4, 3)))
    fields |= dict.fromkeys(EVIDENCE, 0.0) | {"command": "note", "text": "x" * 1000}
    for hop in range(8000):
        place = {"sample": 100 * hop + 99, "start": 100 * hop}
        store.take(decision(("rest", "move")[hop % 2], **place), 0.0, 0.0)
        for topic in ("signal", "envelope", "recurrence", "marker", "evidence", "control"):
            store.take(Message(topic, fields | place), 0.0, 0.0)
        if hop % 4000 == 3999:
            sizes.append(len(pickle.dumps(store)))
    assert store.problems(0.0) == []
    assert sizes[0] == sizes[1]


def test_the_timeline_marks_late_decisions_and_what_the_monitor_missed():
    script = [("rest", 999, 0), ("move", 1009, 0), ("move", 1019, 0.5), ("move", 1029, 0), ("move", 4999, 0)]
    store = store_with(status(sample=989), *(decision(s, sample=n, backlog_s=b) for s, n, b in script))
    starts_s, states = zip(*panels.timeline(store.run, Choice(), 0.0)["stretches"], strict=True)
    assert states == ("rest", "move", "stale", "move", "unseen", "move")
    assert starts_s == pytest.approx([-4, -3.99, -3.98, -3.97, -3.97, 0])


def test_five_minutes_can_be_scrolled_through_and_thinning_keeps_the_peak_that_switched():
    store = store_with(status())
    for hop in range(33_000):  # a brief move at 100.01 s, which a note follows
        place, moving = {"sample": 10 * hop + 9}, hop == 10_000
        store.take(decision("move" if moving else "rest", **place), 0.0, 0.0)
        levels = dict.fromkeys(EVIDENCE, hop / 100) | {"odds": 5.0 if moving else -5.0}
        store.take(Message("evidence", levels | place), 0.0, 0.0)
    store.take(Message("control", {"sample": 100_999, "command": "note", "text": "{chair}"}), 0.0, 0.0)

    past = panels.timeline(store.run, Choice(paused=True, end_s=110), 0.0)
    assert [state for _, state in past["stretches"]] == ["rest", "move", "rest"]
    assert past["stretches"][1][0] == pytest.approx(-9.99) and past["commands"] == [(-9, "note: {chair}")]
    np.testing.assert_allclose(past["evidence"]["power"], past["evidence"]["times_s"] + 109.99, atol=1e-3)

    whole = panels.timeline(store.run, Choice(span_s=300), 0.0)["evidence"]
    assert len(whole["odds"]) <= 1001 and whole["times_s"][0] < -299
    assert whole["times_s"][whole["odds"] > 0] == pytest.approx([-230], abs=0.3)
    for choice, end_s in {Choice(paused=True, end_s=0): 60, Choice(end_s=110): 330}.items():
        assert panels.timeline(store.run, choice, 0.0)["end_s"] == end_s


def test_values_reach_their_electrodes_by_label():
    """The analyser has a selection and a bipolar reference, and labels hold hyphens themselves."""
    describe = {"phase": {"labels": ["B-2-B-3", "A-1-A-2"], "step_s": 0.1}}
    lead = Message("phase", {"sample": 9, "lead": np.array([0.5, -0.5])})
    store = store_with(status(["A-1", "A-2", "B-1", "B-2", "B-3"], describe=describe), lead)
    values = panels.array(store.run, Choice(layer="lead"), 0.0)["values"]
    np.testing.assert_array_equal(values, [-0.5, np.nan, np.nan, 0.5, np.nan])


def test_traces_keep_a_single_spike_and_leave_missed_samples_blank():
    samples = np.zeros((1000, 3), np.float32)
    samples[505, 1] = 2000
    blocks = (Message("signal", {"sample": 9, "start": start, "samples": samples}) for start in (0, 2000))
    high = panels.traces(store_with(status(), *blocks).run, Choice(trace_columns=30), 0.0)["high"]
    assert np.flatnonzero(high[1] > 1000).tolist() == [5, 25]
    assert np.flatnonzero(np.isnan(high[0])).tolist() == list(range(10, 20))


def test_each_band_is_drawn_where_its_window_ends():
    fields = dict.fromkeys(("clustering", "transitivity", "path_length"), np.ones((2, 3)))
    message = Message("recurrence", fields | {"sample": 1999, "last_sample": np.array([1199, 1699])})
    charts = panels.series(store_with(status(), message).run, Choice(series="recurrence"), 0.0)["charts"]
    assert [chart["look_ahead_s"] for chart in charts] == [[0.8, 0.3]] * 3


def test_the_recurrence_plot_is_that_of_the_band_that_the_analyser_describes():
    analyser = RecurrenceAnalyser(RecurrenceSettings(), SignalInfo(1000.0, tuple(describe(["1"])[0])))
    samples = np.random.default_rng(0).normal(size=3000)
    plot = recurrence_plot(samples, 1000.0, analyser.describe(), 2)
    sos = scipy.signal.butter(4, (30, 80), "bandpass", fs=1000, output="sos")
    window = scipy.signal.sosfiltfilt(sos, samples, padtype="even", padlen=999)[-500:-100]
    states = np.column_stack([window[:-10], window[5:-5], window[10:]])
    distances = scipy.spatial.distance.cdist(states, states, "chebyshev")
    assert plot["band"] == "low gamma"
    assert (plot["matrix"] != (distances < np.quantile(distances, 0.05))).sum() <= 4
    samples[-100] = np.nan
    assert "absent" in recurrence_plot(samples, 1000.0, analyser.describe(), 2)
