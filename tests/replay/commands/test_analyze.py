"""`rtlfp analyze`, its reports, and the attenuation and spectrum analyses from end to end."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.model.stream import Channel
from rtlfp.reports import Report, map_figure, new_figure, style
from rtlfp.simulator import simulate
from rtlfp.simulator.export import write_simulation
from rtlfp_replay.commands.analyze import analyze
from tests.support import rtlfp, table

ODD = "<b>&$\\frac_{$ 手"


def run(*arguments):
    analyze.main(list(map(str, arguments)), standalone_mode=False)


def column(path, name):
    return np.array([float(row[name]) for row in table(path)])


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "run.vhdr"
    write_simulation(simulate("channels=36,broken=1,rate=200,seconds=300,spread=0.02,midpoint=0.05"), path)
    return path


def test_attenuation_with_a_microstimulation_table(simulated, tmp_path):
    icms = tmp_path / "icms.tsv"
    sites = simulated.with_name("run_icms.tsv").read_text().replace("leg", ODD).replace("_ua", "_ua\tside")
    icms.write_text(sites + "4\t" + ODD + "\t45\tipsi\n", encoding="utf-8")
    done = rtlfp("analyze", "attenuation", simulated, "--icms", icms, "--out", tmp_path, "--order", 3)
    assert "54 used, 6 slow" in done.stdout
    assert "(flat)" in done.stderr
    fits = table(tmp_path / "attenuation.tsv")
    assert list(fits[0])[:4] == ["channel", "midpoint", "slope", "r2"]
    assert fits[3]["group"] == f"trunk+{ODD}"
    assert np.isnan(column(tmp_path / "attenuation.tsv", "midpoint")).sum() == 1
    assert [row["group"] for row in table(tmp_path / "attenuation_groups.tsv")] == ["arm", "trunk", ODD]
    assert column(tmp_path / "attenuation_borders.tsv", "position_mm") == pytest.approx([0.6, 1.4], abs=0.15)
    assert column(tmp_path / "attenuation_thresholds.tsv", "median_ua") == pytest.approx(
        [25, 42, 35], rel=0.15
    )
    assert column(tmp_path / "attenuation_thresholds_kruskal.tsv", "p") < 0.001
    page = Page((tmp_path / "attenuation.html").read_text(encoding="utf-8"))
    assert len(page.addresses) == len(list(tmp_path.glob("attenuation_figures/*.png"))) == 10
    assert all(address.startswith("data:image/png") for address in page.addresses)
    assert ODD in page.text
    assert "--order3" in page.text


def test_attenuation_before_real_grips(gripforce, tmp_path):
    spans = ("--epoch-s", "-2,0.7", "--before-s", "-2,-1", "--after-s", "-0.25,0.5", "--r2-s", "-2,0.5")
    run(
        "attenuation",
        gripforce,
        "--events",
        "channel:MOV_RIGHT",
        "--channels",
        "ECOG*",
        "--reference",
        "bipolar",
        "--slow-percentile",
        100,
        *spans,
        "--out",
        tmp_path,
    )
    assert (column(tmp_path / "attenuation.tsv", "midpoint") < 0).all()
    assert (
        0.39 < np.median(column(tmp_path / "attenuation.tsv", "depth")) < 0.74
    )  # the recording's known range
    assert np.isnan(column(tmp_path / "attenuation_orientation.tsv", "direction_deg")).all()


def test_spectrum_of_scalp_eeg(data, tmp_path, capsys):
    """A default band that reaches Nyquist on a 160 Hz stream is left out with a note."""
    recording = data / "eegmmidb" / "S007" / "S007R03.edf"
    options = ("--channels", "C3,C4", "--span-s", "-1,2", "--response-s", "1,2")
    run("spectrum", recording, "--events", "T1,T2", *options, "--out", tmp_path)
    assert "left out: low gamma, high gamma" in capsys.readouterr().err
    late = [
        row
        for row in table(tmp_path / "spectrum_bands.tsv")
        if row["band"] == "beta" and float(row["time"]) > 1
    ]
    assert np.mean([float(row["change_db"]) for row in late]) < -0.5
    welch, multitaper = (
        column(tmp_path / "spectrum.tsv", name).reshape(2, 81) for name in ("welch", "multitaper")
    )
    assert welch[:, 20:45].sum(axis=1) == pytest.approx(multitaper[:, 20:45].sum(axis=1), rel=0.1)


def test_earlier_results_are_kept_unless_told_otherwise(simulated, tmp_path):
    arguments = ("spectrum", simulated, "--channels", "1", "--stop-s", 2, "--out", tmp_path)
    (tmp_path / "spectrum.html").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        run(*arguments)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    run(*arguments, "--overwrite")
    assert "Spectrograms need events" in (tmp_path / "spectrum.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("attenuation --order 2.5", "--order cannot be 2.5"),
        ("attenuation --half-width-hz nan", "not a number"),
        ("attenuation --epoch-s 1", "--epoch-s cannot be 1"),
        ("attenuation --epoch-s -0.5,0.5", "not within the epoch"),
        ("attenuation --peak-hz 99", "Nyquist"),
        ("attenuation --events stop", "No marker is labelled 'stop'"),
        ("attenuation --icms missing.tsv", "missing.tsv"),
        ("attenuation --mains-hz 3", "--mains-hz cannot be 3"),
        ("spectrum --bands beta", "NAME:LOW-HIGH"),
        ("spectrum --bands gamma:30-100", "Nyquist"),
        ("spectrum --start-s 400", "only 0 samples"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(simulated, tmp_path, arguments, message):
    name, *options = arguments.split()
    with pytest.raises(InputError, match=re.escape(message)):
        run(name, simulated, "--channels", "1", *options, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_file_is_no_folder_for_results(simulated):
    assert "is a file" in rtlfp("analyze", "spectrum", simulated, "--out", simulated / "x", code=2).stderr


def test_users_text_stays_text(tmp_path):
    report = Report("odd", ODD, ODD)
    report.summary[ODD] = report.settings[ODD] = ODD
    report.note(ODD)
    report.section(ODD, ODD)
    report.table("odd", {ODD: [ODD, "=1+1"]}, ODD)
    with style():
        report.figure(ODD, map_figure([Channel(ODD), Channel("_" * 999)], {ODD: np.ones(2)}, ODD), ODD)
        figure, ((axes,),) = new_figure()
        axes.loglog([1, 1e4], [1, 10])
        report.figure("../logarithmic", figure, "")
    page = Page(report.write(tmp_path).read_text(encoding="utf-8"))
    assert page.text.count(ODD) == 14
    assert page.tags.count("b") == 2  # the two captions' own
    assert "100" in [label.get_text() for label in axes.get_xticklabels()]
    assert table(tmp_path / "odd.tsv") == [{ODD: ODD}, {ODD: "'=1+1"}]
    assert len(list(tmp_path.glob("odd_figures/*.png"))) == 2
