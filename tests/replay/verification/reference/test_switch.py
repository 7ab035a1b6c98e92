import numpy as np
import pytest
from msgspec.structs import replace

from rtlfp.engine.frontend import condition
from rtlfp.engine.pipeline import Engine
from rtlfp.model.message import stack
from rtlfp.settings import Settings, parse_settings
from rtlfp.switch import detector, layout
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.reference.switch import compare
from tests.switching import altered, calibrated, recorded, span, trial


def verdicts(recording, settings, engine_settings=None):
    results = stack(Engine(engine_settings or settings, recording.info, ["state"]).run(recording.blocks()))
    checks = list(compare(Case(recording, settings, *condition(recording, settings), results)))
    return {(check.topic, check.subject): check.passed for check in checks if check.against == "reference"}


def trouble(samples):
    """Everything that the switch has a rule for."""
    samples[:, 2] *= 20
    samples[span(3, 4), 5:9] = np.nan
    samples[span(4.5, 5)] = 0
    samples[span(6)] *= 0.4
    samples[span(9), 20] *= 0.01
    samples[span(13, 15)] *= 0.1


@pytest.mark.parametrize("use_model", [False, True])
def test_the_engine_agrees_through_damage(use_model):
    found = verdicts(altered(trial(), trouble), calibrated() if use_model else Settings())
    assert found == {("state", "state"): True, ("state", "p_move"): True}


def test_named_switches_at_a_long_hop():
    settings = parse_settings('[service]\nhop_s = 0.05\n[switches.a]\nchannels = ["1"]\ncaution = 0.2')
    found = verdicts(recorded("seconds=10,channels=4,rate=1000"), settings)
    assert len(found) == 4 and all(found.values()) and ("state.a", "state") in found


def test_planted_faults_fail(monkeypatch):
    recording, settings = recorded("seconds=10"), calibrated()
    slower = replace(settings, switch=replace(settings.switch, adapt_s=5.0))
    assert not verdicts(recording, settings, slower)["state", "p_move"]
    with monkeypatch.context() as patch:
        patch.setattr(detector, "ENTER", 4.0)
        assert not verdicts(recording, settings)["state", "state"]
    design = layout.design_evidence
    monkeypatch.setattr(layout, "design_evidence", lambda band_hz, rate_hz: design(band_hz, rate_hz * 1.01))
    assert not verdicts(recording, settings)["state", "p_move"]
