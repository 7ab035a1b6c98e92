"""Each fault is planted in the engine alone, and `verify`'s references must fail on the topic that shows it.

They change what the kernels are given, since a changed kernel would have to be compiled again.
"""

import dataclasses
import functools
import pkgutil

import numpy as np
import pytest
from msgspec.structs import replace

from rtlfp.model.signal import REST, Fault
from rtlfp.settings import parse_settings
from rtlfp.settings.switch import SwitchSettings
from rtlfp.topics import all_topics
from tests.trouble import reference_checks, rough_model, troubled

RATE_HZ = 400
CONFIGURATION = """
[checks]
pulse_markers = ["zap"]
[switch]
adapt_s = 2
[envelope]
reference = "average"
[recurrence]
channels = ["1-3"]
bands_hz = [[15, 30]]
step_s = 0.5
[links]
look_ahead_s = 1
[spectrum]
reference = "bipolar"
[bursts]
min_rest_s = 1
"""


def value(name, change):
    """`change` takes a constant of the library, and gives another."""
    return f"rtlfp.{name}", change


def result(name, change):
    """`change` takes what a function or class returns."""
    return value(name, lambda old: lambda *given, **named: change(old(*given, **named)))


def argument(name, index, change):
    """`change` takes one of its arguments."""

    def wrap(old):
        return lambda *given, **named: old(*given[:index], change(given[index]), *given[index + 1 :], **named)

    return value(name, wrap)


def scaled(field, factor):
    return lambda old: old._replace(**{field: type(getattr(old, field))(getattr(old, field) * factor)})


def parameter(field, factor=1.1):
    return value("switch.switch.PARAMETERS", scaled(field, factor))


FAULTS = {
    "signal": {
        "the trigger counts as an electrode": result("engine.frontend.electrode_columns", lambda c: [0, *c]),
        "no decimation": result("engine.frontend.decimation_factor", lambda factor: 1),
        "anti-alias gain": result("engine.frontend.design_anti_alias", lambda s: s * ([1.001] * 3 + [1] * 3)),
        "a notch is missing": result("engine.frontend.mains_harmonics", lambda lines: lines[:-1]),
        "high-pass edge": value("dsp.checks.HIGH_PASS_HZ", lambda hz: 1.1 * hz),
        "gap tolerance": argument("engine.frontend.GapFinder", 1, lambda tolerance_s: 1.0),
        "a ramp passes": result("dsp.checks.Limits", scaled("flat_samples", 4)),
        "artefact ratio": result("dsp.checks.Limits", scaled("artefact_ratio", 2)),
        "hold": result("dsp.checks.Limits", scaled("hold_samples", 0.99)),
        "memory of the roughness": result("dsp.checks.Limits", scaled("memory", 30)),
        "clipped counts as flat": result(
            "engine.hops.HopProcessor._copy_signal",
            lambda s: dataclasses.replace(s, faults=s.faults - (s.faults == Fault.CLIPPED)),
        ),
    },
    "state": {
        "no pulse is blanked": argument("dsp.checks.make_pulse_finder", 0, lambda columns: []),
        "longest pulse": result("dsp.checks.make_pulse_finder", scaled("longest", 0.9)),
        "pulse markers are ignored in the loop": argument("engine.hops.mark_pulses", 1, lambda markers: ()),
        "no loop is found": argument("dsp.checks.make_repeat_finder", 0, lambda count: 0),
        "evidence band": argument("switch.filters.design_evidence", 1, lambda rate_hz: 1.01 * rate_hz),
        "low band": value("switch.filters.LOW_BAND_HZ", lambda band_hz: (2.0, 7.5)),
        "outlier channel": parameter("outlier", 2),
        "peak margin": parameter("peak_margin"),
        "gain step": parameter("gain_step", 1.5),
        "lost signal": parameter("collapse", 1.5),
        "drift": parameter("drift_per_s"),
        "rise of the baseline": parameter("rise_per_s"),
        "threshold of move": parameter("enter", 2),
        "threshold of rest": parameter("leave", 2),
        "recovery": parameter("recover_s"),
    },
    "state.fitted": {
        "evidence rate of a model": parameter("samples_per_s"),
        "an unlike channel stays": value("switch.switch.OTHER_CHANNEL", lambda ratio: 100.0),
        "no regression of bad channels": result(
            "switch.features._matrices", lambda pair: (pair[0], np.diag(np.diag(pair[1])))
        ),
    },
    "envelope": {
        "one tap": result(
            "engine.envelope.design_analytic", lambda t: t * (1 + 0.1 * (np.arange(len(t)) == 60))
        ),
        "sign of the phase": result("engine.envelope.design_analytic", np.conj),
        "leak of the average reference": result("dsp.reference.leak", lambda leak: leak**100),
        "damage is forgotten early": argument("dsp.history.Health.clean", 1, lambda count: count // 2),
    },
    "recurrence": {
        "recurrence rate": argument(
            "methods.recurrence.plan.rolling_recurrence", 5, lambda rate: 1.05 * rate
        ),
        "embedding delay": argument("methods.recurrence.plan.rolling_recurrence", 4, lambda delay: delay + 1),
        "filter order": argument("methods.recurrence.plan.design_band", 2, lambda order: order - 1),
    },
    "phase": {
        "sign of the lags": result("methods.phase.live._taps", np.conj),
        "totals by the wrong state": result(
            "methods.phase.live.Reference.process",
            lambda s: dataclasses.replace(s, states=np.maximum(s.states, REST)),
        ),
    },
    "wave": {
        "frequency of the wave": argument(
            "methods.phase.compute.waves.WaveFinder.measure", 2, lambda hz: 1.05 * hz
        )
    },
    "links": {
        "threshold of a link": argument(
            "methods.links.live.link_modes", 2, lambda threshold: 0.8 * threshold
        ),
        "sign of the delay": result(
            "methods.links.live.correlation_peaks", lambda p: p._replace(delay=-p.delay)
        ),
    },
    "spectrum": {
        "taper bandwidth": argument("methods.spectrum.live.multitaper", 2, lambda product: 1.05 * product),
        "bipolar pairs": result("dsp.reference.bipolar_pairs", lambda pairs: pairs[::-1]),
    },
    "attenuation": {
        "cue one sample late": argument(
            "methods.attenuation.live.AttenuationAnalyser._take_marker", 2, lambda at: at + 1
        ),
        "band of the average": value(
            "methods.attenuation.live.BAND_HZ", lambda band: (band[0] + 0.5, band[1])
        ),
    },
    "bursts": {
        "percentile": argument("methods.bursts.live.known_percentile", 1, lambda percentile: percentile - 5),
        "shortest burst": argument("methods.bursts.live.BurstTracker", 1, lambda length: length // 2),
    },
}


@functools.cache
def configuration(topic):
    settings = parse_settings(CONFIGURATION)
    fitted = {"fitted": SwitchSettings(model=rough_model(troubled(RATE_HZ), RATE_HZ))}
    return replace(settings, switches=fitted if topic == "state.fitted" else {})


def first_failure(topic):
    """Only the switch needs the whole recording, and only the front end a rate that it decimates."""
    recording = troubled(2100 if topic == "signal" else RATE_HZ, seconds=16 if "state" in topic else 7.5)
    checks = reference_checks(recording, configuration(topic), [topic.split(".")[0]])
    return next((check for check in checks if check.passed is False), None)


def test_every_topic_has_a_fault():
    assert set(all_topics()) - {"status", "marker", "control", "evidence"} <= set(FAULTS)


@pytest.mark.parametrize("topic", FAULTS)
def test_nothing_fails_without_a_fault(topic):
    assert first_failure(topic) is None


@pytest.mark.parametrize(("topic", "name"), [(topic, name) for topic in FAULTS for name in FAULTS[topic]])
def test_verify_catches(monkeypatch, topic, name):
    target, change = FAULTS[topic][name]
    monkeypatch.setattr(target, change(pkgutil.resolve_name(target)))
    failure = first_failure(topic)
    assert failure and failure.topic == topic
