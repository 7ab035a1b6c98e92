"""A publisher in the loop's place, and a bridge's real process that listens to it."""

import contextlib
import json
import subprocess
import sys
import threading
import time

import msgspec
import zmq

from rtlfp.model import wire
from rtlfp.model.message import Message
from rtlfp.settings import parse_settings
from rtlfp_services.supervision.plan import Addresses, Job
from rtlfp_services.supervision.planning import make_plan

CONFIG = "[service]\nbridge_max_age_s = 2\n[switches.arm]\n"  # a stall of the machine is no stale decision
SETTINGS = parse_settings(CONFIG)
PLAN = make_plan("sim:utah", SETTINGS)


def decision(topic="state", **fields):
    usual = {"sample": 9, "time": 5.0, "state": "move", "p_move": 0.9, "changed": False, "reason": ""}
    return Message(topic, usual | {"backlog_s": 0.0, "run": "r", "timer": False} | fields)


class StandIn:
    """Sends `fields` for both switches 50 times a second, or nothing while they are None."""

    def __init__(self):
        self.fields = {}
        self._socket, self._closing = zmq.Context.instance().socket(zmq.PUB), threading.Event()
        self.endpoint = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self._thread = threading.Thread(target=self._send)

    def _send(self):
        encode = wire.Encoder().encode
        while not self._closing.wait(0.02):
            if (fields := self.fields) is not None:
                for topic in ("state", "state.arm"):
                    self._socket.send(encode(decision(topic, time=time.monotonic() + 1e6, **fields)))
                status = {"states": {"state": "move"}, "latency": float("nan"), "describe": {}}
                self._socket.send(encode(Message("status", status)))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self._socket.close(0)


@contextlib.contextmanager
def bridge(plan, name, endpoint, **options):
    """Start a role as the supervisor does. `report` is its entry in status, and `told` all that it said."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-m", "rtlfp_services.supervision.child"], **pipes, **options
    ) as process:
        process.stdin.write(
            msgspec.json.encode(Job(name, plan.roles[name], plan, Addresses(endpoint, "", "")))
        )
        process.stdin.write(b"\n")
        process.stdin.flush()
        process.report, process.told = {}, b""

        def read():
            for line in process.stdout:
                process.told += line
                process.report |= json.loads(line).get("report", {})

        thread = threading.Thread(target=read)
        thread.start()
        try:
            yield process
        finally:
            process.kill()
            thread.join()
        assert not (errors := process.stderr.read()), errors.decode()
