"""`rtlfp analyze phase` and `links`, from the file to the tables."""

import numpy as np
import pytest
from click.testing import CliRunner

from rtlfp.errors import InputError
from rtlfp.simulator import simulate
from rtlfp_replay.commands.analyze import analyze
from tests.library.connectivity import shifted_beta
from tests.support import rtlfp, table


def run(*arguments):
    return CliRunner().invoke(analyze, list(map(str, arguments)), catch_exceptions=False).output


def saved(folder, samples):
    np.save(folder / "signal.npy", samples)
    return folder / "signal.npy", "--rate", 1000, "--mains-hz", 0, "--out", folder


def test_phase_tells_movement_from_rest_and_finds_the_wave(tmp_path):
    rest, move = (simulate(f"wave,channels=9,seconds=16,noise=0.3,direction={way}") for way in (0, 90))
    moving = np.arange(16_000) // 2000 % 2 == 1
    samples = np.where(moving[:, None], move.read(0, 16_000), rest.read(0, 16_000))
    samples[:, 4] = 0
    rows = [f"{k + 1},{x},{y}" for k, (x, y) in enumerate(rest.truth.positions_mm)]
    (tmp_path / "map.csv").write_text("\n".join(["name,x,y", *rows]))
    (tmp_path / "events.csv").write_text("onset,duration,trial_type\n2,2,go\n6,2,go\n10,2,go\n14,2,go\n")
    run(
        "phase", *saved(tmp_path, samples), "--map", tmp_path / "map.csv", "--events", tmp_path / "events.csv"
    )

    waves = {row["state"]: row for row in table(tmp_path / "phase_waves.tsv")}
    for state, direction in (("rest", 0), ("move", 90)):
        assert float(waves[state]["direction_deg"]) == pytest.approx(direction, abs=10)
        assert float(waves[state]["speed"]) == pytest.approx(0.2, rel=0.1)
    groups = [(row["state"], row["channels"]) for row in table(tmp_path / "phase_groups.tsv")]
    assert [members for state, members in groups if state == "rest"] == ["1, 4, 7", "2, 8", "3, 6, 9"]
    assert [members for state, members in groups if state == "move"] == ["1, 2, 3", "4, 6", "7, 8, 9"]
    pairs = {(row["state"], row["row"], row["column"]): row for row in table(tmp_path / "phase.tsv")}
    assert float(pairs["rest", "1", "3"]["lag_ms"]) == pytest.approx(4, rel=0.1)  # 0.8 mm at 0.2 m/s
    assert pairs["rest", "1", "5"]["lag"] == "NaN"
    channels = table(tmp_path / "phase_channels.tsv")
    assert [row["segments_leading"] for row in channels if row["channel"] == "3"] == ["0", "4"]


def test_the_directionality_of_a_wave_can_be_set(tmp_path):
    recording = simulate("noise,channels=9,seconds=20")
    rows = [f"{k + 1},{x},{y}" for k, (x, y) in enumerate(recording.truth.positions_mm)]
    (tmp_path / "map.csv").write_text("\n".join(["name,x,y", *rows]))
    options = ("--map", tmp_path / "map.csv", "--wave-directionality", 0.2)
    run("phase", *saved(tmp_path, recording.read(0, 20_000)), *options)
    found = np.array([float(row["directionality"]) for row in table(tmp_path / "phase_wave_windows.tsv")])
    assert int(table(tmp_path / "phase_waves.tsv")[0]["waves"]) == sum(found > 0.2) > sum(found > 0.5)


def test_phase_without_events_or_positions_says_so(tmp_path):
    output = run("phase", *saved(tmp_path, shifted_beta([0, 3.01], 10_000)), "--pair", "2,1")
    assert all(words in output for words in ("no events", "--map", "half a cycle", "2 all"))
    assert float(table(tmp_path / "phase.tsv")[0]["lag"]) == -3.0125


def test_links_of_one_group_against_another(tmp_path):
    samples = simulate("links,channels=4,seconds=120").read(0, 120_000)
    output = run("links", *saved(tmp_path, samples), "--against", "1-2", "--all-windows", "--surrogates", 500)
    assert "Windows: 63" in output
    assert "(fitted)" in output
    strongest = {
        (row["row"], row["column"]): float(row["delay"]) for row in table(tmp_path / "links.tsv")[:2]
    }
    assert strongest == {("3", "1"): 0, ("4", "2"): -0.02}
    assert len(table(tmp_path / "links_windows.tsv")) == 4 * 63
    (group,) = table(tmp_path / "links_groups.tsv")
    assert (group["row_group"], group["column_group"], group["mixed_runs"]) == ("others", "against", "0")
    assert float(group["column_delay"]) == pytest.approx(0.02, abs=0.001)
    assert sum(int(row["lifetime"]) for row in table(tmp_path / "links_runs.tsv")) == int(group["links"])


def test_links_warn_of_anti_phase_beta(tmp_path):
    assert "second mode are anti-phase" in run("links", *saved(tmp_path, shifted_beta([0, np.pi], 20_000)))


def test_a_single_window_without_a_link_still_gives_a_report(tmp_path):
    (tmp_path / "rig.toml").write_text("[links]\nthreshold = 0.1\n")
    samples = simulate("noise,channels=2").read(0, 2500)
    output = run("links", *saved(tmp_path, samples), "--config", tmp_path / "rig.toml")
    assert "live topic only" in output
    assert "Links: 0 of 1" in output
    assert "no surrogates" in output
    assert table(tmp_path / "links_runs.tsv") == []


@pytest.mark.parametrize(
    ("name", "options", "rows"), [("phase", ["--events", "channel:MOV_RIGHT"], 72), ("links", [], 36)]
)
def test_the_command_runs_on_a_real_recording(name, options, rows, gripforce, tmp_path):
    rtlfp("analyze", name, gripforce, *options, "--out", tmp_path)
    assert len(table(tmp_path / f"{name}.tsv")) == rows
    assert (tmp_path / f"{name}.html").read_text("utf-8").count("<img") >= 6


@pytest.mark.parametrize(
    ("name", "shape", "options", "words"),
    [
        ("phase", (300, 2), [], "longer signal"),
        ("phase", (3000, 1), [], "two good channels"),
        ("phase", (3000, 2), ["--pair", "1,1"], "two different channels"),
        ("phase", (3000, 2), ["--band-hz", "25,15"], "lower edge first"),
        ("phase", (500, 600), ["--stream", "columns"], "at most 512"),
        ("links", (2000, 2), [], "longer recording"),
        ("links", (3000, 1), [], "no pair"),
        ("links", (3000, 2), ["--against", "1,2"], "no pair"),
        ("links", (3000, 2), ["--span-s", "3"], "shorter than"),
        ("links", (3000, 2), ["--surrogate-percentile", "99"], "needs 100 surrogates"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(name, shape, options, words, tmp_path):
    """The file is under one window, or the options do not fit it: a clean end."""
    with pytest.raises(InputError, match=words):
        run(name, *saved(tmp_path, np.random.default_rng(0).standard_normal(shape)), *options)
    assert [path.name for path in tmp_path.iterdir()] == ["signal.npy"]
