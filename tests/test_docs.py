import doctest
import importlib
import re
from pathlib import Path

import pytest

import rtlfp
from docs import draw_plots, write_api, write_settings
from rtlfp import registry
from rtlfp.settings import parse_settings
from rtlfp.switch.detector import REASONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [
    path.relative_to(ROOT) for path in sorted(ROOT.glob("rtlfp/**/*.py")) if ">>>" in path.read_text("utf-8")
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_settings_page_is_current():
    assert write_settings.PAGE.read_text("utf-8") == write_settings.page(), "run docs/write_settings.py"
    assert "|  |" not in write_settings.page(), "a setting has no description"


def test_the_api_reference_is_current():
    assert write_api.PAGE.read_text("utf-8") == write_api.page(), "run docs/write_api.py"


def test_every_reason_of_the_switch_has_a_remedy():
    page = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8")
    assert [reason for reason in REASONS if reason and f"`{reason.partition(';')[0]}`" not in page] == []


def test_every_built_in_method_has_a_plot():
    assert (
        {path.stem for path in draw_plots.PLOTS.iterdir()}
        == set(draw_plots.ANALYSES)
        == set(registry.BUILT_IN)
    )


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_configurations_load(page):
    content = page.read_text("utf-8")
    assert "\n<<<<<<< " not in content
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", content):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
    for text in blocks(page, "toml"):
        parse_settings(text)


def test_the_examples_on_arrays_run():
    names = {"rtlfp": rtlfp}
    for code in blocks("python.md", "python")[2:]:
        exec(code, names)
    assert names["pipeline"].state != "unknown" and len(names["networks"].transitivity) == 161
    assert names["decisions"].score_accuracy > 0.9 and names["spectra"].sizes["channel"] == 8


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.as_posix())
def test_the_examples_in_docstrings_run(path):
    failed, attempted = doctest.testmod(importlib.import_module(".".join(path.with_suffix("").parts)))
    assert attempted and not failed


def test_every_public_function_has_an_example():
    without = {name for name in rtlfp.__all__ if ">>>" not in getattr(rtlfp, name).__doc__}
    assert without == {"AsyncSubscriber", "InputError", "Message"}
