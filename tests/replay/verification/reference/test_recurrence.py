import dataclasses

import numpy as np
import pytest

from rtlfp.engine.frontend import condition
from rtlfp.methods.recurrence import live, plan
from rtlfp.methods.runner import Runner
from rtlfp.model.message import stack
from rtlfp.settings import parse_settings
from rtlfp.simulator import simulate
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.reference.recurrence import compare


def checks(table="", tamper=lambda signal: signal):
    recording, settings = (
        simulate("utah,seconds=4,channels=6,broken=0"),
        parse_settings(f"[recurrence]\n{table}"),
    )
    info, signal = condition(recording, settings)
    signal.faults[1500:1600, 2] = 1
    runner = Runner(live.RecurrenceAnalyser(settings.analyser("recurrence"), info), info)
    return list(compare(Case(recording, settings, info, signal, stack(runner.process(tamper(signal))))))


def verdicts(found):
    return [check.passed for check in found if check.against == "reference"]


@pytest.mark.parametrize(
    "table",
    [
        "",
        "look_ahead_s = 0",
        "look_ahead_s = [0.05, 0, 0.123, 1]",
        'preset = "complexity"\nreference = "average"\nnorm = "euclidean"\ntheiler_s = 0.004\norder = 2',
    ],
)
def test_the_engine_agrees(table):
    found = checks(table)
    assert verdicts(found) == [True] * 5


def test_a_wrong_coefficient_fails(monkeypatch):
    design = plan.design_band
    monkeypatch.setattr(plan, "design_band", lambda band, rate, order: design(band, 1.001 * rate, order))
    assert False in verdicts(checks('preset = "complexity"'))


@pytest.mark.parametrize(
    "tamper",
    [
        lambda signal: dataclasses.replace(signal, samples=np.roll(signal.samples, 1, axis=0)),
        lambda signal: dataclasses.replace(signal, faults=0 * signal.faults),
    ],
    ids=["a sample late", "faults ignored"],
)
def test_a_planted_fault_fails(tamper):
    assert False in verdicts(checks('preset = "complexity"', tamper))
