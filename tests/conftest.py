import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.scheduling"]

ROOT = Path(__file__).parents[1]

# liblsl reads this once, at its first call, and falls back to broadcasting if the file is missing.
os.environ["LSLAPICFG"] = str((ROOT / "tests" / "lsl_loopback.cfg").resolve(strict=True))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = Path(os.environ.get("RTLFP_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no public recordings in {folder}; set RTLFP_DATA")
    return folder


@pytest.fixture(scope="session")
def gripforce(data):
    return next((data / "gripforce").rglob("*.vhdr"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure under CI: {report.longrepr}"
    return report
