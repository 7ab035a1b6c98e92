import os
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp import InputError
from rtlfp_services.control.folder import SessionFolder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return SessionFolder.make(tmp_path_factory.mktemp("rig") / "session")


@pytest.mark.parametrize(
    "name", ["../a.xdf", "b/../../a.xdf", "..\\a.xdf", "/a.xdf", "C:a.xdf", "C:\\a.xdf", "\\a.xdf", ".."]
)
def test_a_name_that_leads_outside_is_refused(folder, name):
    with pytest.raises(InputError, match="outside the session's folder"):
        folder.new(name, ".xdf")


@pytest.mark.parametrize(
    "name",
    ["NUL.xdf", "com1", "aux .xdf", "ab:c.xdf", "a.xdf.", "a.xdf ", "a\0.xdf", "a\n.xdf", "é" * 150, "."],
)
def test_a_name_that_some_system_misreads_is_refused(folder, name):
    with pytest.raises(InputError, match="no file name"):
        folder.new(name, ".xdf")


def test_ordinary_names_are_taken(folder):
    (folder.path / "day 1").mkdir()
    names = {"a": "a.xdf", "./Ä.XDF": "Ä.XDF", "day 1\\a.xdf": "day 1/a.xdf", "dose-0.5": "dose-0.5.xdf"}
    for name, meant in (names | {str(folder.path / "b.xdf"): "b.xdf"}).items():
        assert folder.new(name, ".xdf") == folder.path / meant
    with pytest.raises(InputError, match="outside"):
        folder.new(str(folder.path / ".." / "b.xdf"), ".xdf")
    with pytest.raises(InputError, match=r"ends in \.xdf"):
        folder.new("a.edf", ".xdf")
    with pytest.raises(InputError, match="must exist"):
        folder.new("day 2/a.xdf", ".xdf")


def test_no_name_is_given_twice(folder):
    (folder.path / "kept.xdf").touch()
    with pytest.raises(InputError, match="never overwritten"):
        folder.new("kept", ".xdf")
    paths = set()
    for _ in range(3):
        folder.reserve(path := folder.new("run-{time}", ".xdf"))
        paths.add(path)
    assert len(paths) == 3


if sys.platform != "win32":

    def test_links_and_pipes_lead_nowhere(tmp_path):
        folder = SessionFolder.make(tmp_path / "session")
        (tmp_path / "other.toml").touch()
        (folder.path / "up").symlink_to(tmp_path)
        (folder.path / "link.toml").symlink_to(tmp_path / "other.toml")
        (folder.path / "dangling.xdf").symlink_to(tmp_path / "new.xdf")
        os.mkfifo(folder.path / "pipe.toml")
        for name in ("up/other.toml", "link.toml"):
            with pytest.raises(InputError, match="outside"):
                folder.existing(name, ".toml")
        for name in ("up/new.xdf", "dangling.xdf"):
            with pytest.raises(InputError, match="outside"):
                folder.new(name, ".xdf")
        with pytest.raises(InputError, match="has no file"):
            folder.existing("pipe.toml", ".toml")


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "a", ":", " ", "~", ".xdf"]) | st.text(max_size=3)))
def test_whatever_is_taken_lies_inside(folder, pieces):
    try:
        path = folder.new("".join(pieces), ".xdf")
    except InputError:
        return
    assert folder.path in path.resolve().parents and path.suffix.lower() == ".xdf"
