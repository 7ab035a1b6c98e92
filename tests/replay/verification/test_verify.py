import json
import os
import re
import textwrap

import pytest

from rtlfp.topics import all_topics
from tests.support import rtlfp

# Each fault wraps a part of the product. `nth` is true on one call only.
HOOK = """
import itertools, sys
def nth(n, calls=itertools.count()):
    return next(calls) == n
if {where}:
{fault}
"""
IN_THE_SERVICE = "'rtlfp_services.supervision.child' in sys.orig_argv"
DROPPED_SAMPLE = """
from rtlfp_services.sources.player import Player
read = Player.read
def lossy(self, *arguments):
    block = read(self, *arguments)
    if block and len(block.samples) > 1 and nth(3):
        block.samples, block.stamps = block.samples[1:], block.stamps[1:]
    return block
Player.read = lossy
"""
FILTER_RESET = """
from rtlfp.engine.hops import HopProcessor
hop = HopProcessor._hop
def forgetful(self):
    if nth(300):
        *_, (_, notch_memory) = self.front_end._stages
        notch_memory[:] = 0
    return hop(self)
HopProcessor._hop = forgetful
"""
WRONG_NOTCH = """
from rtlfp.engine import frontend
design = frontend.design_notches
frontend.design_notches = lambda *arguments: design(*arguments) * [1, 1.0001, 1, 1, 1, 1]
"""
WRONG_TAP = """
from rtlfp.engine import envelope
design = envelope.design_analytic
def wrong(*arguments):
    taps = design(*arguments)
    taps[60] *= 1.1
    return taps
envelope.design_analytic = wrong
"""


def sections(output):
    """Each table's rows as (verdict, topic)."""
    tables = output.split("\n\n")[:-1]
    return [{tuple(row.split()[:2]) for row in table.splitlines()[1:]} for table in tables]


def test_verify_covers_every_topic_of_a_simulated_array(tmp_path):
    done = rtlfp("verify", "sim:utah,seconds=9,channels=25", "--chunkings", 1, "--out", tmp_path)
    service, reference, ideal = sections(done.stdout)
    topics = set(all_topics()) - {"status", "control"}
    assert service == {("pass", topic) for topic in topics}
    topics.remove("evidence")  # it has no reference of its own
    assert {topic for verdict, topic in reference if verdict == "pass"} == topics
    assert {topic for _, topic in ideal} == topics - {"marker", "bursts"}  # its live filter has linear phase
    judged = {"recurrence", "phase", "wave", "links", "spectrum", "attenuation"}
    assert {topic for verdict, topic in ideal if verdict == "pass"} == judged
    assert {path.stem[3:] for path in (tmp_path / "verify_figures").iterdir()} == judged
    assert done.stdout.splitlines()[-1] in (tmp_path / "verify.html").read_text("utf-8")
    assert "--overwrite" in rtlfp("verify", "sim:utah", "--out", tmp_path, code=2).stderr


def test_verify_passes_on_ecog(gripforce):
    output = rtlfp("verify", gripforce, "--chunkings", 1).stdout
    correlation, delay_ms = re.search(r"envelope +amplitude +r = (\S+) at a delay of (\d+)", output).groups()
    assert float(correlation) >= 0.95 and int(delay_ms) <= 80


def test_verify_passes_on_eeg_and_leaves_out_a_band_past_nyquist(data):
    """A band reaches Nyquist (a 160 Hz stream)."""
    options = (
        "--chunkings",
        1,
        "--channels",
        "C3*,Cz*,C4*",
        "--reference-s",
        20,
        "--only",
        "state,recurrence,links",
    )
    done = rtlfp("verify", next((data / "eegmmidb").rglob("*R03.edf")), *options)
    assert "checks passed" in done.stdout and "Nyquist" in done.stderr


def test_verify_passes_through_decimation_and_damage():
    options = ("--only", "state,envelope,signal", "--chunkings", 1, "--json")
    found = json.loads(rtlfp("verify", "sim:utah,seconds=5,channels=16,rate=24414.0625", *options).stdout)
    assert found["passed"] is True
    assert {check["topic"] for check in found["checks"] if check["limit"]} >= {"envelope", "signal"}


@pytest.mark.parametrize(
    ("where", "fault", "table", "topic"),
    [
        (IN_THE_SERVICE, DROPPED_SAMPLE, 0, "state"),
        (IN_THE_SERVICE, FILTER_RESET, 0, "envelope"),
        ("True", WRONG_NOTCH, 1, "signal"),
        ("True", WRONG_TAP, 1, "envelope"),
    ],
    ids=["dropped sample", "filter reset", "wrong notch coefficient", "wrong envelope coefficient"],
)
def test_verify_fails_on_a_planted_fault(tmp_path, where, fault, table, topic):
    (tmp_path / "sitecustomize.py").write_text(HOOK.format(where=where, fault=textwrap.indent(fault, "    ")))
    options = ("--only", "state,envelope,signal", "--chunkings", 1)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    output = rtlfp("verify", "sim:utah,seconds=5,channels=4", *options, code=1, env=environment).stdout
    assert ("FAIL", topic) in sections(output)[table]
    assert not any(verdict == "FAIL" for verdict, _ in sections(output)[1 - table])
