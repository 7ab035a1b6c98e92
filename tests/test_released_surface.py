"""Whatever was written against an earlier release keeps working."""

import importlib
import inspect
import pkgutil
import sys
import types
from pathlib import Path

import click
import numpy as np
import pytest

import rtlfp
from rtlfp import compat
from rtlfp.cli.main import rtlfp as root
from rtlfp.settings import parse_settings

LINES = [
    line
    for line in Path(__file__).with_name("released_surface.txt").read_text().splitlines()
    if line[0] != "#"
]


def test_commands_keep_their_flags():
    for line in (line for line in LINES if line.startswith("rtlfp ")):
        command, flags = root, {word for word in line.split() if word.startswith("--")}
        for word in line.partition(" --")[0].split()[1:]:
            assert (command := command.get_command(click.Context(command), word)), line
        assert not flags - {flag for param in command.params for flag in param.opts + param.secondary_opts}, (
            line
        )


def test_names_keep_their_parameters():
    for line in (line for line in LINES if not line.startswith("rtlfp ")):
        name, _, listed = line.removesuffix(")").partition("(")
        found = pkgutil.resolve_name(name)
        if listed:
            positional, _, keywords = (part.replace(",", " ").split() for part in listed.partition("*"))
            signature = inspect.signature(found)
            assert list(signature.bind_partial(*positional).arguments) == positional, line
            signature.bind(**dict.fromkeys(positional + keywords))  # so no new parameter is required


@pytest.mark.parametrize("name", [*compat.MOVED, *compat.SPLIT])
def test_old_paths_import(name):
    module = importlib.import_module(name)
    assert module is sys.modules[compat.MOVED.get(name, name)]


def test_the_state_keeps_its_fields():
    (message,) = rtlfp.Pipeline(1000, 2).process(np.zeros((10, 2)))
    assert all(
        np.ndim(message[name]) == 0 for name in ("changed", "p_move", "reason", "sample", "state", "time")
    )


def test_an_entry_in_the_table_of_analysers_adds_one(monkeypatch):
    from rtlfp.analysers import ANALYSERS, Entry, analyser_type
    from rtlfp.analysers.base import Analyser
    from rtlfp.analysers.recurrence import RecurrenceAnalyser, RecurrenceSettings

    from rtlfp.settings.section import Duration, Section

    class CountSettings(Section):
        window_s: Duration = 0.5

    class CountAnalyser(Analyser):
        settings_type, count = CountSettings, 0

        def __init__(self, settings, info):
            self.window = self.step = info.samples(settings.window_s)

        def feed(self, signal):
            self.count += len(signal)

        def measure(self):
            return {"count": {"samples": self.count}}

    monkeypatch.setitem(sys.modules, "counting", types.SimpleNamespace(CountAnalyser=CountAnalyser))
    monkeypatch.setitem(ANALYSERS, "count", Entry("counting:CountAnalyser", ("count",)))
    pipeline = rtlfp.Pipeline(1000, 2, parse_settings("[count]\nwindow_s = 1"), ["count"])
    assert [message["samples"] for message in pipeline.process(np.zeros((2000, 2)))] == [1000, 2000]
    assert analyser_type("recurrence") is RecurrenceAnalyser
    assert RecurrenceAnalyser.settings_type is RecurrenceSettings and ANALYSERS["phase"].topics == (
        "phase",
        "wave",
    )
