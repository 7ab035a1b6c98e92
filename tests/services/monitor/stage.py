"""A stand-in for the service that says what a test tells it to, and a monitor in a thread."""

import contextlib
import http.client
import threading

import zmq

from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.message import Message
from rtlfp_services.monitor.server import serve
from rtlfp_services.monitor.site import choose_site, with_control_token
from tests.support import in_thread


def status(labels=("1", "2", "3"), **fields):
    count = len(labels)
    usual = {
        "run": "first",
        "sample": 9,
        "source": "lsl:amp",
        "topics": ["state", "envelope", "signal", "marker", "phase", "links"],
        "labels": list(labels),
        "groups": [""] * count,
        "positions_mm": [None] * count,
        "health": ["ok"] * count,
        "rate": 1000.0,
        "input_rate": 1000.0,
        "hop_s": 0.01,
        "states": {"state": {}},
        "stalled": False,
        "source_problem": "",
        "reconnections": 0,
        "gaps": 0,
        "backward_jumps": 0,
        "counters": {},
        "skipped": {},
        "latency": {"compute_ms": 0.1, "compute_p99_ms": 0.2, "backlog_s": 0.0},
        "services": {"loop": {"state": "running", "restarts": 0}},
        "describe": {"envelope": {"labels": list(labels), "band_hz": [17, 23]}},
        "notes": [],
    }
    return Message("status", usual | fields)


def decision(state="rest", topic="state", **fields):
    usual = {"run": "first", "sample": 9, "state": state, "p_move": 0.25, "backlog_s": 0.0, "reason": ""}
    return Message(topic, usual | fields)


class Stage:
    """Publishes the messages in `script` every 10 ms, with a rising `sample`. Bytes go out as they are."""

    def __init__(self):
        self.script = []
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self.endpoint = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._play)
        self._thread.start()

    def play(self, *script):
        self.script = script

    def close(self):
        self._closing.set()
        self._thread.join()
        self._context.destroy(0)

    def _play(self):
        encoder, start = wire.Encoder(), 0
        while not self._closing.wait(0.01):
            for line in self.script:
                if isinstance(line, bytes):
                    self._socket.send(line)
                elif line.topic.startswith(("state", "signal", "envelope", "evidence")) or start % 200 == 0:
                    place = {"sample": start + 9, "start": start}
                    self._socket.send(encoder.encode(Message(line.topic, line | place)))
            start += 10


class StagedControl:
    """Keeps the commands that reach it, and refuses them while `refusal` is set."""

    def __init__(self):
        self.taken, self.refusal = [], ""

    def send(self, command, /, **arguments):
        if self.refusal:
            raise InputError(self.refusal)
        self.taken.append((command, arguments))
        return {"command": command, "sample": 61_000, "path": "/data/next.xdf", "name": "rig.toml"}


@contextlib.contextmanager
def monitoring(endpoint, address="0", control=None):
    site, ready = choose_site(address), threading.Event()
    site = with_control_token(site) if control else site
    with in_thread(lambda done: serve(site, endpoint, ready.set, done.is_set, control=control)):
        assert ready.wait(60)
        yield site


def get(site, path, method="GET", body=None, **headers):
    """The response, with its body as `text`."""
    with contextlib.closing(http.client.HTTPConnection(site.host, site.port, timeout=60)) as connection:
        connection.request(method, path, body, headers={k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
