"""Live results with look-ahead against those of the analyses."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy import signal as sp

from rtlfp.dsp import look_ahead
from rtlfp.engine.frontend import condition
from rtlfp.engine.mains import with_found_mains
from rtlfp.files import open_recording
from rtlfp.files.recording import ArrayRecording
from rtlfp.methods.recurrence import rolling_recurrence
from rtlfp.methods.runner import Runner
from rtlfp.model.message import stack
from rtlfp.settings import parse_settings
from rtlfp.simulator import simulate
from rtlfp_replay.playback.results import Results
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.offline import against_analyses, mean_correlation
from rtlfp_replay.verification.reference import recurrence

METHODS = ("recurrence", "phase", "links", "spectrum", "attenuation")
SMALL = "utah,channels=9,seconds=11,broken=0"


def case_of(recording, text="", methods=METHODS):
    settings = parse_settings(text)
    info, signal = condition(recording, settings)
    messages = (message for name in methods for message in Runner.of(name, settings, info).process(signal))
    return Case(recording, settings, info, signal, stack(messages))


@functools.cache
def small():
    return case_of(simulate(SMALL))


def checks(case):
    return list(against_analyses(case, lambda note: None))


def test_live_equals_the_analyses_on_ecog(gripforce):
    case = case_of(open_recording(gripforce))
    found = {check.subject: check.value for check in checks(case)}
    assert min(value for subject, value in found.items() if subject[:2] in ("T,", "L,")) >= 0.98
    assert found["lag"] <= 0.02 and found["links"] >= 0.99


def test_live_equals_networks_of_sosfiltfilt_on_the_raw_samples():
    case = small()
    notches = np.array([np.hstack(sp.iirnotch(f, f / 2, 1000)) for f in (60, 120, 180, 240)])
    sos = np.vstack([notches, sp.butter(4, (10, 30), "bandpass", fs=1000, output="sos")])
    beta = sp.sosfiltfilt(sos, case.recording.read(0, 11_000)[:, :3], axis=0)
    live, offline = case.results["recurrence"], rolling_recurrence(beta, 400, 100, 3, 12, 0.05)
    rows = live["first_sample"][:, 1] // 100
    assert mean_correlation(live["path_length"][:, 1, :3], offline.path_length[rows]) > 0.99


@pytest.mark.parametrize("topic", [*METHODS, "wave"])
def test_results_of_other_samples_fail(topic):
    case = small()
    fields = dict(case.results[topic])
    for name in fields.keys() & {"transitivity", "mean_lag", "direction", "w", "power", "average"}:
        fields[name] = np.roll(fields[name], 10 if name == "average" else 1, axis=int(name == "average"))
    alone, moved = (
        dataclasses.replace(case, results={topic: each}) for each in (case.results[topic], fields)
    )
    assert {check.passed for check in checks(alone)} == {True}
    assert any(check.passed is False for check in checks(moved))


def test_without_look_ahead_the_distance_comes_with_its_remedy():
    found = checks(case_of(simulate(SMALL), "".join(f"[{name}]\nlook_ahead_s = 0\n" for name in METHODS)))
    assert {check.passed for check in found} == {None}
    assert all("look_ahead_s = " in check.finding for check in found)
    assert found[0].value < 0.7 and "look_ahead_s = 0.8 under [recurrence]" in found[0].finding


def test_too_short_a_look_ahead_fails():
    alpha = checks(case_of(simulate(SMALL), "[recurrence]\nlook_ahead_s = 0.05", ["recurrence"]))[0]
    assert alpha.passed is False and "look_ahead_s = 0.8" in alpha.finding


def test_networks_of_plain_noise_pass_on_their_sensitivity_unless_they_are_late():
    info = dataclasses.replace(simulate("utah,channels=4,broken=0,rate=250").info, mains_hz=None)
    noise = np.random.default_rng(1).normal(0, 5, (3750, 4))
    case = case_of(ArrayRecording(info, noise), methods=["recurrence"])
    found, fields = checks(case), case.results["recurrence"]
    assert {check.passed for check in found} == {True}
    assert found[-1].value < 0.95 and "change of the signal" in found[-1].finding
    late = fields | {"path_length": np.roll(fields["path_length"], 1, axis=0)}
    assert not any(c.passed for c in checks(dataclasses.replace(case, results={"recurrence": late}))[1::2])


def test_a_band_that_is_mostly_mains_is_named_and_a_longer_look_ahead_mends_it():
    clean = simulate("utah,channels=2,seconds=10,broken=0")
    samples = clean.read(0, 10_000) + 8000 * np.sin(2 * np.pi * 0.0599 * np.arange(10_000))[:, None]
    tables = ("", "[recurrence]\nlook_ahead_s = 1.2")
    usual, longer = (
        checks(case_of(ArrayRecording(clean.info, samples), t, ["recurrence"]))[4] for t in tables
    )
    assert usual.passed is None and "mostly mains" in usual.finding
    assert longer.passed is True


def test_a_strong_line_off_the_notchs_centre_is_followed_into_the_future():
    clean = simulate("utah,channels=2,seconds=14,broken=0")
    samples = clean.read(0, 14_000) + 300 * np.sin(2 * np.pi * 0.06003 * np.arange(14_000))[:, None]
    low_gamma = checks(case_of(ArrayRecording(clean.info, samples), methods=["recurrence"]))[4]
    assert (
        low_gamma.passed
        and np.corrcoef(low_gamma.overlay.live[30:], low_gamma.overlay.offline[30:])[0, 1] > 0.95
    )


def test_a_file_that_states_no_mains_equals_analyze(data):
    recording, text = open_recording(data / "feeding" / "part2.edf"), 'input.channels = ["1", "30", "60"]'
    recording = ArrayRecording(recording.info, recording.read(0, 12_000))
    recording.info = with_found_mains(recording, parse_settings(text))
    notes = []
    found = list(against_analyses(case_of(recording, text, ["recurrence"]), notes.append))
    assert {check.passed for check in found} == {True} and not notes


def test_a_fifth_of_the_windows_cannot_hide_behind_the_others():
    fields = dict(small().results["recurrence"])
    fields["transitivity"] = values = fields["transitivity"].copy()
    values[::5] = values[::5][::-1]
    found = checks(dataclasses.replace(small(), results={"recurrence": fields}))
    assert [check.passed for check in found[4:]] == [False, True] * 2


def test_the_decimators_phase_is_cancelled_too(monkeypatch):
    recording = simulate("utah,channels=2,seconds=8,broken=0,rate=10000")
    case = case_of(recording, methods=["recurrence"])
    assert {check.passed for check in (*checks(case), *recurrence.compare(case))} == {True}
    monkeypatch.setattr(look_ahead, "_equaliser", lambda factor: look_ahead.PASS_THROUGH)
    high_gamma, uncancelled = (checks(each)[6] for each in (case, case_of(recording, methods=["recurrence"])))
    assert high_gamma.value > 0.99 > 0.95 > uncancelled.value


def test_a_configuration_of_version_1_has_no_look_ahead():
    old, new = (parse_settings(f"version = {version}\n[links]\nthreshold = 4") for version in (1, 2))
    assert [old.analyser(name).look_ahead_s for name in METHODS] == [0] * 5
    assert 0 not in [new.analyser(name).look_ahead_s for name in METHODS]


def test_result_files_place_each_window_where_the_analysis_does(tmp_path):
    case = small()
    messages = Runner.of("recurrence", case.settings, case.info).process(case.signal.part(0, 1300))
    Results(tmp_path, ["recurrence"], 1000, 1300).write(messages)
    with np.load(tmp_path / "recurrence.npz") as stored:
        assert stored["centre_s"].tolist() == [[0.2, 0.7, 0.7, 0.7], [0.3, 0.8, 0.8, 0.8]]
