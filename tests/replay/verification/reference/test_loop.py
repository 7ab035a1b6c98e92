"""The references of the front end and the switch agree with the engine. Planted faults are a folder up."""

import numpy as np
import pytest
from msgspec.structs import replace

from rtlfp.engine.frontend import condition
from rtlfp.model.signal import Fault
from rtlfp.settings import parse_settings
from rtlfp.settings.switch import Part, SwitchSettings
from tests.switching import altered, calibrated, span, trial
from tests.trouble import reference_checks, rough_model, troubled


def assert_agreement(recording, settings):
    checks = list(reference_checks(recording, settings, ("state", "marker")))
    failed = [f"{check.topic}, {check.subject}: {check.finding}" for check in checks if not check.passed]
    assert not failed, "\n".join(failed)
    assert {check.topic for check in checks if check.subject == "p_move"} == {
        "state",
        *(f"state.{name}" for name in settings.switches),
    }


def test_the_recording_has_every_fault():
    _, signal = condition(troubled(), parse_settings('[input]\nbad = ["9"]'))
    assert set(np.unique(signal.faults)) == set(Fault) - {Fault.NOISE} and signal.gaps.sum() == 2


@pytest.mark.parametrize(
    ("rate_hz", "quantum_uv", "text"),
    [
        (2100, 0, '[checks]\npulse_markers = ["zap"]\nblank_pulses = true'),
        (1000, 20, '[service]\nhop_s = 0.05\n[input]\nbad = ["9"]\n[switch]\ncaution = 0.2'),
        (160, 1, '[input]\nmains_hz = 50\n[switch]\nchannels = ["1-2"]\nlongest_move_s = 1'),
        (100, 0, "[switch]\nadapt_s = 3\nwarm_up_s = 1"),
    ],
)
def test_agreement_through_trouble(rate_hz, quantum_uv, text):
    recording, settings = troubled(rate_hz, quantum_uv), parse_settings(text)
    fitted = rough_model(recording, rate_hz / (2 if rate_hz > 2000 else 1))
    part = Part(band_hz=(15.0, 25.0), weight=1.0, channels=("01", "2", "3", "4"), rms_uv=(20.0,) * 4)
    models = {"fitted": fitted, "peak": replace(fitted, parts=(part,), by_peak=True, pace=0.7)}
    switches = {name: SwitchSettings(model=model, longest_move_s=1.5) for name, model in models.items()}
    assert_agreement(recording, replace(settings, switches=switches))


def test_agreement_with_a_calibration_after_a_bad_start():
    def change(samples):
        samples[span(0, 2.2)] *= 20
        samples[span(9, 10), 5:9] = np.nan

    assert_agreement(altered(trial(), change), calibrated())
