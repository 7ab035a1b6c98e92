"""The functions for notebooks give what the commands give, on whatever a notebook has."""

import json
from importlib import metadata

import mne
import numpy as np
import pytest
from click.testing import CliRunner

import rtlfp
from rtlfp.cli.calibrate import calibrate
from rtlfp_replay.commands.evaluate import evaluate
from tests.support import table

FEATURES = ["--move", "go", "--features", "--only", "spectrum.power", "--permutations", "99"]


def run(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def raw(path):
    return mne.io.read_raw_fif(path, verbose="error")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    raw = rtlfp.simulate("utah,channels=8,rate=250,seconds=90").to_mne()
    raw.save(path := tmp_path_factory.mktemp("notebook") / "task_raw.fif", fmt="double", verbose="error")
    return path


def test_calibrate_and_evaluate_equal_the_commands(raw, path, tmp_path):
    calibration = rtlfp.calibrate(raw, "go")
    calibration.save(saved := tmp_path / "saved.toml")
    run(calibrate, path, "--move", "go", "--output", written := tmp_path / "written.toml")
    assert rtlfp.load_settings(saved) == rtlfp.load_settings(written) == calibration.settings
    assert "beta peak" in repr(calibration) and calibration.to_xarray().delays_s.units == "s"
    with pytest.raises(rtlfp.InputError, match="exists already"):
        calibration.save(saved)
    printed = json.loads(run(evaluate, path, "--move", "go", "--config", saved, "--json").stdout)
    for settings in (calibration, saved, calibration.settings):
        assert rtlfp.evaluate(path, "go", settings).score.figures() == printed


def test_evaluate_gives_the_pipelines_decisions_at_their_times():
    recording = rtlfp.simulate("utah,channels=8,rate=500,seconds=10")
    settings = rtlfp.Settings().with_table("input", mains_hz=np.float32(60))
    live = rtlfp.Pipeline(500, 8, settings).process(recording.read(0, recording.length))
    result = rtlfp.evaluate(recording, "go", settings).to_xarray()
    assert result.state.values.tolist() == [message["state"] for message in live]
    assert result.time.values == pytest.approx([(message["sample"] + 1) / 500 for message in live])


def test_the_features_command_prints_and_saves_what_the_function_gives(raw, path, tmp_path):
    scores = rtlfp.evaluate_features(raw, "go", only="spectrum.power", permutations=99)
    printed = json.loads(run(evaluate, path, *FEATURES, "--json", "--out", tmp_path).stdout)
    saved = table(tmp_path / "evaluate_features.tsv")
    for rows in (printed, saved):
        assert [row["feature"] for row in rows] == [row["feature"] for row in scores.summary()]
        assert float(rows[0]["auc"]) == pytest.approx(np.nanmax(scores.auc), abs=1e-4)
    assert len(table(tmp_path / "evaluate_features_times.tsv")) == scores.auc.size
    assert (tmp_path / "evaluate_features.html").read_text("utf-8").count("<img") == 3
    assert run(evaluate, path, *FEATURES).stdout.splitlines() == scores.lines()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda path: run(evaluate, path, "--features"), "needs --move"),
        (lambda path: run(evaluate, path, "--only", "links"), "goes with --features"),
        (lambda path: rtlfp.calibrate([]), "no recording"),
        (lambda path: rtlfp.calibrate(path, ["go", "go"]), "Give move once"),
        (lambda path: rtlfp.evaluate(path, np.arange(3)), "Give move once"),
        (lambda path: rtlfp.evaluate(np.zeros((9, 9))), "no continuous recording"),
        (lambda path: rtlfp.evaluate(path, "go", {}), "no configuration"),
        (lambda path: rtlfp.evaluate(path, "go", duration_s=-1), "cannot last"),
        (lambda path: rtlfp.evaluate(path, switch="arm"), r"no \[switches.arm\]"),
        (lambda path: rtlfp.evaluate_features(path, "go", reference="car"), "no reference 'car'"),
        (lambda path: rtlfp.Settings(input={"mainshz": 50}), "Did you mean 'mains_hz'"),
        (lambda path: rtlfp.Settings().with_table("recurrence", dim=0), "recurrence.dim"),
    ],
)
def test_bad_input_names_the_remedy(path, call, words):
    with pytest.raises(rtlfp.InputError, match=words):
        call(path)


def test_the_version():
    assert rtlfp.__version__ == metadata.version("rtlfp")
