import re
import socket

import pytest
from click.testing import CliRunner

from rtlfp import registry
from rtlfp.model.stream import Channel, StreamInfo
from rtlfp_services.commands.doctor import doctor
from rtlfp_services.doctor import capacity, checks


def examined(*arguments):
    result = CliRunner().invoke(doctor, list(map(str, arguments)), catch_exceptions=False)
    rows = re.findall(r"(?m)^(ok|warning|problem) +(.{14}) (.*)", result.stdout)
    return result.exit_code, {subject.strip(): (verdict, text) for verdict, subject, text in rows}


def test_a_small_array_is_held():
    code, rows = examined("sim:utah,channels=4")
    assert code == 0
    assert {rows[name][0] for name in ("kernels", "liblsl", "switch", *registry.BUILT_IN, "in all")} == {"ok"}


def test_a_step_that_no_core_holds_is_a_problem_with_its_remedy(tmp_path):
    (config := tmp_path / "fine.toml").write_text("[recurrence]\nstep_s = 0.001\nthreads = 1")
    code, rows = examined("sim:utah,channels=48", "--config", config, "--only", "recurrence")
    verdict, text = rows["recurrence"]
    assert (code, verdict) == (1, "problem") and "phase" not in rows
    assert float(re.search(r"step_s = ([\d.]+)\.$", text)[1]) > 0.001


def test_cheap_analysers_get_what_they_need_and_the_others_share_the_rest():
    costs = {"a": capacity.Cost(3.0, 1, 4), "b": capacity.Cost(0.1, 1), "c": capacity.Cost(2.0, 1)}
    assert capacity.shares(costs, 1.5) == pytest.approx({"a": 0.7, "b": 0.1, "c": 0.7})
    assert capacity.shares(costs, 8) == pytest.approx({"a": 3.0, "b": 0.1, "c": 0.9})


def test_a_small_socket_buffer_is_a_problem_only_for_a_device(monkeypatch):
    monkeypatch.setattr(
        checks, "enlarge_buffer", lambda s: s.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    )
    channels = tuple(Channel(str(k)) for k in range(32))
    finding = checks.check_socket_buffer(StreamInfo("device", 30_000, channels))
    assert finding.verdict == "problem" and "rmem_max" in finding.text
    assert checks.check_socket_buffer(StreamInfo("device", 500, channels)).verdict == "ok"
    assert checks.check_socket_buffer(None).verdict == "warning"
