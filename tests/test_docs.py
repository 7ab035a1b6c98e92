import re
from pathlib import Path

import numpy as np
import pytest
from rtlfp.analysers import ANALYSERS, Entry

import rtlfp
from docs import write_settings
from rtlfp.settings import parse_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_settings_page_is_current():
    assert write_settings.PAGE.read_text("utf-8") == write_settings.page(), "run docs/write_settings.py"
    assert "|  |" not in write_settings.page(), "a setting has no description"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_configurations_load(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    for text in blocks(page, "toml"):
        parse_settings(text)


def test_the_examples_on_arrays_run():
    names = {"rtlfp": rtlfp}
    for code in blocks("python.md", "python")[2:]:
        exec(code, names)
    assert names["pipeline"].state != "unknown" and len(names["networks"].transitivity) == 161


def test_an_analyser_is_one_module_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "power_analyser.py").write_text(blocks("architecture.md", "python")[0])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(ANALYSERS, "power", Entry("power_analyser:PowerAnalyser", ("power",)))
    pipeline = rtlfp.Pipeline(1000, 2, parse_settings("[power]\nwindow_s = 2"), ["power"])
    (message,) = pipeline.process(np.random.default_rng(0).normal(0, 3, (2000, 2)))
    assert message["variance"] == pytest.approx([9, 9], rel=0.15)
