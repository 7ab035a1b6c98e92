import csv
import json
import sys
from subprocess import run

import numpy as np
import pytest
from click.testing import CliRunner

from rtlfp.errors import InputError
from rtlfp.settings import dump_settings
from rtlfp_replay.commands.evaluate import evaluate
from tests.conftest import ROOT
from tests.support import free_endpoint
from tests.switching import RATE_HZ, Run, calibrated, recorded


@pytest.fixture
def command(tmp_path):
    """Runs evaluate on a simulation that is saved with its events table and a calibration."""
    recording = recorded("seconds=60,seed=3")
    np.save(tmp_path / "session.npy", recording.read(0, recording.length))
    rows = "".join(f"{marker.time}\t{marker.duration_s}\tgo\n" for marker in recording.markers)
    (tmp_path / "cues.tsv").write_text(f"onset\tduration\ttrial_type\n0\t2.5\trest\n{rows}")
    (tmp_path / "rig.toml").write_text(dump_settings(calibrated()), encoding="utf-8")
    common = [tmp_path / "session.npy", "--rate", RATE_HZ, "--config", tmp_path / "rig.toml"]
    return lambda *more: CliRunner().invoke(
        evaluate, list(map(str, [*common, *more])), catch_exceptions=False
    )


def test_figures_and_report(command, tmp_path):
    options = ("--move", tmp_path / "cues.tsv", "--out", tmp_path / "out")
    figures = json.loads(command(*options, "--json").stdout)
    recording = recorded("seconds=60,seed=3")
    delays_s = Run(recording, calibrated()).onsets_s - [marker.time for marker in recording.markers]
    assert (figures["caught"], figures["false_per_min"]) == (1, 0)
    assert figures["delay_s"] == pytest.approx(np.median(delays_s))
    assert (tmp_path / "out" / "evaluate.html").read_text("utf-8").count("<img") == 3
    with (tmp_path / "out" / "evaluate_curve.tsv").open() as table:
        curve = list(csv.DictReader(table, delimiter="\t"))
    assert float(curve[0]["delay_s"]) < figures["delay_s"] < float(curve[-1]["delay_s"])
    with pytest.raises(InputError, match="--overwrite"):
        command(*options)


def test_without_labels_every_switch_is_false(command, tmp_path):
    done = command("--out", tmp_path / "out")
    assert "(12 in 58 s of rest)" in done.stdout and "accuracy" not in done.stdout
    assert json.loads(command("--json").stdout)["caught"] is None


def test_an_unknown_switch_is_refused(command):
    with pytest.raises(InputError, match=r"no \[switches.arm\]"):
        command("--switch", "arm")


def test_the_example_gate_stops_the_drift():
    arguments = [ROOT / "examples" / "gated_decoder.py", "--seconds", "11", "--endpoint", free_endpoint()]
    done = run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    at_rest, moving = ([float(word) for word in line.split()[-2:]] for line in done.stdout.splitlines()[1:])
    assert at_rest[1] < 0.3 * at_rest[0] and moving[1] > 0
