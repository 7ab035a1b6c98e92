"""Plug-ins within one process. tests/test_plugins_live.py runs them in the service."""

import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from click.testing import CliRunner

import rtlfp
from rtlfp import InputError, registry
from rtlfp.cli.main import rtlfp as command
from rtlfp.files import open_recording
from rtlfp.registry import Method, plugins
from rtlfp.settings import Settings, dump_settings, parse_settings
from rtlfp.topics import check_topics, choose_topics
from rtlfp_services.sources import guard, open_live
from rtlfp_services.sources.base import SourceLost
from rtlfp_services.supervision.planning import make_plan
from tests.support import free_endpoint
from tests.test_docs import blocks

POWER, FORMAT = blocks("plugins.md", "python")[:2]
SOURCE = """
import time, numpy as np
from rtlfp.model.stream import Block, Channel, StreamInfo
from rtlfp_services.sources import Scheme, Source

class Amplifier(Source):
    def __init__(self, request):
        self.info = StreamInfo("amp", 1000, (Channel("A"),))
    def read(self, wanted, timeout_s):
        return READ

SCHEME = Scheme(Amplifier, name="amp")
"""


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Writes a plug-in file, and leaves nothing of it loaded afterwards."""
    monkeypatch.setenv(plugins.FILES_VARIABLE, "")
    monkeypatch.setattr(plugins, "failures", {})

    def write(text, *, add=True):
        (path := tmp_path / "µ plug.py").write_text(text, "utf-8")
        if add:
            plugins.add_file(path)
        return path

    return write


def power(config="", seconds=2):
    pipeline = rtlfp.Pipeline(1000, 2, parse_settings(config), ["power"])
    return pipeline.process(np.random.default_rng(0).normal(0, 3, (1000 * seconds, 2)))


def test_the_manuals_method_is_configured_and_has_scalar_features(plug):
    plug(POWER)
    (message,) = power("[power]\nwindow_s = 2")
    assert message["variance"] == pytest.approx([9, 9], rel=0.15)
    assert registry.method("power").scalars("power", message, {}) == {
        "power.variance": pytest.approx(9, rel=0.15)
    }
    with pytest.raises(InputError, match="Did you mean 'window_s'"):
        parse_settings("[power]\nwindows = 2")


def test_scalar_features_are_named_by_band_and_leave_out_broken_channels():
    values = np.array([[1, np.nan, 3], [np.nan] * 3])
    message = dict.fromkeys(("clustering", "transitivity", "path_length"), values)
    found = registry.method("recurrence").scalars("recurrence", message, {"bands": ["alpha", "beta"]})
    assert len(found) == 6 and found["recurrence.transitivity.alpha"] == 2
    assert np.isnan(found["recurrence.transitivity.beta"])


def test_a_written_configuration_loads_without_its_plugin_and_imports_nothing(plug, monkeypatch):
    plug(POWER)
    text = dump_settings(parse_settings("[power]\nwindow_s = 2"))
    with monkeypatch.context() as patch:
        patch.setattr(plugins, "provided", lambda *_, **__: pytest.fail("a plug-in was looked for"))
        again = parse_settings(dump_settings(parse_settings(text)))
    assert again.analyser("power").window_s == 2
    monkeypatch.setenv(plugins.FILES_VARIABLE, "")
    assert "The plug-in power is left out" in make_plan("sim:utah", again).notes[0]
    with pytest.raises(InputError, match=r"unknown key 'power'.*--plugin"):
        parse_settings("[power]\nwindow_s = 2")


def test_only_a_subscriber_takes_a_topic_on_trust():
    assert check_topics(["plugin:power", "state"]) == ("power", "state")
    with pytest.raises(InputError, match="no topic 'power'"):
        choose_topics(["plugin:power"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = (", "never closed"),
        ("\nimport no_such_thing", r"no_such_thing.*plug.py, line 2"),
        ("raise SystemExit(3)", "SystemExit"),
        ("import time; time.sleep(3)", "took over 1 s"),
        ("from rtlfp.registry import Method; Method('state', 'a:b')", "cannot be called 'state'"),
    ],
)
def test_a_file_that_cannot_be_loaded_is_refused(plug, monkeypatch, text, cause):
    monkeypatch.setattr(plugins, "MAX_IMPORT_S", 1 if "sleep" in text else 60)
    with pytest.raises(InputError, match=cause):
        plug(text)


def test_a_plugin_cannot_take_a_built_in_topic(plug):
    plug("from rtlfp.registry import Method; M = Method('mine', 'a:b', topics=('wave',))")
    assert "mine" not in registry.methods() and "'wave' is taken" in plugins.notes()[0]
    with pytest.raises(InputError, match="taken"):
        registry.register(Method("links", "a:b"))


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ("1 / 0", r"ZeroDivisionError.*plug.py, line \d+"),
        ("{'state': {}}", "not declared the topic 'state'"),
        ("{'power': {'variance': variance, 'sample': 1}}", "cannot be called 'sample'"),
        ("{'power': {'variance': variance, 'x': None}}", "no number"),
        ("{'power': {'variance': variance[:1]}}", r"declared shape \(2,\)"),
        ("{'power': {'variance': variance, 'x': np.zeros(int(1e3 * variance[0]))}}", "have changed"),
        ("{'power': {'variance': variance, 'x': np.zeros(10**6)}}", "bytes"),
    ],
)
def test_an_analyser_that_breaks_the_rules_is_named(plug, result, cause):
    plug(POWER.replace('return {"power"', f'return {result}\n        {{"power"'))
    with pytest.raises(InputError, match=f"plug-in power failed.*{cause}"):
        power()


def test_the_manuals_format_opens_and_its_errors_name_it(plug, tmp_path):
    np.arange(64, dtype="<i2").tofile(tmp_path / "a.I16")
    with pytest.raises(InputError, match="not of a known format"):
        open_recording(tmp_path / "a.I16")
    path = plug(FORMAT, add=False)
    done = CliRunner().invoke(command, ["info", str(tmp_path / "a.I16"), "--plugin", str(path)])
    assert done.exit_code == 0, done.output
    assert open_recording(tmp_path / "a.I16").read(1, 2).tolist() == [list(range(16, 32))]
    (tmp_path / "b.i16").write_bytes(bytes(6))
    with pytest.raises(InputError, match="plug-in Lab logger failed: ValueError"):
        open_recording(tmp_path / "b.i16")


def test_analyze_finds_a_method_whose_plugin_comes_later_on_the_line(plug, tmp_path):
    run = "def run(study, options, report):\n    report.summary['Window'] = options.window_s\n"
    path = plug(run + POWER.replace("features=", "offline=run, features="), add=False)
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(2000, 2)))
    arguments = [
        "power",
        tmp_path / "x.npy",
        "--rate",
        500,
        "--window-s",
        3,
        "--out",
        tmp_path,
        "--plugin",
        path,
    ]
    assert "Window: 3" in CliRunner().invoke(command, ["analyze", *map(str, arguments)]).output


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("time.sleep(2)", "hangs"),
        ("Block(np.zeros((5, 2)), np.zeros(5))", "shape"),
    ],
)
def test_a_source_that_raises_or_hangs_is_lost_and_named(plug, monkeypatch, read, cause):
    monkeypatch.setattr(guard, "MAX_READ_S", 0.5 if "sleep" in read else 60)
    plug(SOURCE.replace("READ", read))
    source, deadline = open_live("amp:", Settings()), time.monotonic() + 60
    with pytest.raises(SourceLost, match=f"plug-in amp.*{cause}"):
        while time.monotonic() < deadline:
            assert source.read(10, 0.01) is None
    source.close()
    for thread in threading.enumerate():
        if thread.name == "source amp":
            thread.join()


def test_a_decoder_loads_no_heavy_library_and_no_plugin(plug):
    plug("import sys\nassert 'pytest' in sys.modules, sys.modules.update(scipy=None)")
    code = (
        "import sys, rtlfp\n"
        "rtlfp.Gate('ENDPOINT').close(); rtlfp.Subscriber('ENDPOINT', ['wave', 'bursts']).close()\n"
        "from rtlfp.cli.main import rtlfp as command\n"
        "command(['--help'], standalone_mode=False)\n"
        "sys.exit(' '.join({'numba', 'scipy', 'matplotlib'} & set(sys.modules)) or 0)"
    ).replace("ENDPOINT", free_endpoint())
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
