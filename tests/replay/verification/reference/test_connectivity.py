"""The plain forms of phase, wave and links agree with the engine, and notice a fault in it."""

import dataclasses

import numpy as np
import pytest

from rtlfp import registry
from rtlfp.engine.frontend import condition
from rtlfp.files import open_recording
from rtlfp.methods.links import live as links
from rtlfp.methods.phase import live as phase
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.reference import links as plain_links
from rtlfp_replay.verification.reference import phase as plain_phase
from tests.library.connectivity import stream

SCENARIO = "utah,channels=16,seconds=8,broken=1,shared=0.9,beta=60"


def make_case(name, recording=None, **choices):
    if name == "links" and not recording:  # the default would leave one window
        choices = {"look_ahead_s": 1} | choices
    recording = recording or simulate(SCENARIO)
    settings = Settings().with_analyser(name, registry.method(name).settings_type(**choices))
    info, signal = condition(recording, settings)
    signal.states[:] = np.arange(len(signal)) // 777 % 3
    signal.faults[3000:3010, 0] = signal.gaps[-700] = 1
    return Case(recording, settings, info, signal, stream(name, info, signal, **choices))


def failures(case):
    checks = [*(plain_links if "links" in case.results else plain_phase).compare(case)]
    assert any(check.passed for check in checks)
    return [check for check in checks if check.passed is not None and not check.passed]


@pytest.fixture(scope="module")
def cases():
    return dict.fromkeys(["phase", "wave"], make_case("phase")) | {"links": make_case("links")}


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("phase", {}),
        (
            "phase",
            {"reference": "average", "band_hz": (8, 12), "window_s": 0.333, "step_s": 0.25, "bin_rad": 0.1},
        ),
        ("phase", {"reference": "bipolar", "channels": ("!2",), "group_rad": 0.5}),
        ("phase", {"look_ahead_s": 0}),
        ("phase", {"look_ahead_s": 0.25}),
        ("links", {}),
        ("links", {"look_ahead_s": 0}),
        ("links", {"against": ("9-16",), "reference": "bipolar", "peak": "absolute", "threshold": 3}),
        (
            "links",
            {"channels": ("1-9",), "band_hz": (0, 40), "window_s": 0.701, "step_s": 0.2, "span_s": 0.1},
        ),
    ],
)
def test_the_engine_agrees(name, choices):
    assert failures(make_case(name, **choices)) == []


@pytest.mark.parametrize("name", ["phase", "links"])
def test_the_engine_agrees_on_a_real_recording(name, gripforce):
    assert failures(make_case(name, open_recording(gripforce))) == []


def test_a_wrong_coefficient_fails(monkeypatch):
    design, design_band = phase.design_look_ahead, links.design_band
    monkeypatch.setattr(phase, "design_look_ahead", lambda *given: design(*given) * (np.arange(801) != 390))
    monkeypatch.setattr(links, "design_band", lambda band, rate: design_band((band[0], 79), rate))
    assert {check.topic for check in failures(make_case("phase"))} == {"phase", "wave"}
    assert failures(make_case("links"))


@pytest.mark.parametrize(
    ("topic", "field", "fault"),
    [
        ("phase", "lag", lambda lag: lag + 0.025),
        ("phase", "mean_lag", np.negative),
        ("phase", "locking", lambda locking: 0.99 * locking),
        ("phase", "move_lag", np.negative),
        ("phase", "group", lambda group: np.minimum(group, 2)),
        ("phase", "rest_rank", lambda rank: rank[:, ::-1]),
        ("wave", "direction", np.negative),
        ("wave", "speed", lambda speed: 1.02 * speed),
        ("links", "w", lambda w: w + 0.01),
        ("links", "delay", np.negative),
        ("links", "lifetime", lambda lifetime: np.minimum(lifetime, 1)),
    ],
)
def test_a_wrong_field_fails(cases, topic, field, fault):
    results = cases[topic].results
    results = results | {topic: results[topic] | {field: fault(results[topic][field])}}
    assert topic in {check.topic for check in failures(dataclasses.replace(cases[topic], results=results))}
