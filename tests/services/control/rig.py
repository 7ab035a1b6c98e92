"""A service that takes commands, and a client without rtlfp's own code."""

import contextlib
import re
import time

import msgpack
import zmq

from tests.services.live import service
from tests.support import wait_for

SMALL = "sim:utah,channels=8,rate=250,rest=3,move=1.5,jitter=0"


@contextlib.contextmanager
def steered(folder, *options, source=SMALL, config="version = 2"):
    """The service, with its control endpoint as `address`, which is learnt as a user would."""
    options = ("--only", "state", "--control", 0, "--session", folder / "session", *options)
    with service(folder, source, *options, config=config, topics=("state", "status", "control")) as live:
        live.all_running()
        live.address = wait_for(lambda: re.search(r"Commands are taken at (\S+),", live.log))[1]
        live.folder = (folder / "session").resolve()
        yield live


def request(command, until=None, **arguments):
    fields = {"v": 1, "command": command, "arguments": arguments}
    return b"command " + msgpack.packb(fields | ({} if until is None else {"until": until}))


class RawClient:
    """It need not wait for one answer before the next request."""

    def __init__(self, address):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo, self.socket.rcvhwm = 0, 60_000, 0
        self.socket.connect(address)

    def answer(self):
        return msgpack.unpackb(self.socket.recv().removeprefix(b"answer "))

    def ask(self, frame):
        self.socket.send(frame)
        return self.answer()

    def close(self):
        self.socket.close()


def await_phase(control, *phases, timeout_s=150):
    deadline = time.monotonic() + timeout_s
    while (state := control.status()["calibrating"])["phase"] not in (*phases, "failed"):
        assert time.monotonic() < deadline, state
        time.sleep(0.05)
    return state
