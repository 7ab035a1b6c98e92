"""A running service, a subscriber to it, and LSL outlets to feed it."""

import contextlib
import subprocess
import time
import uuid

import numpy as np
import psutil
import pylsl

import rtlfp
from tests.support import free_endpoint, in_thread, running, wait_for


class Service:
    def __init__(self, process, subscriber, endpoint, log):
        self.process, self.subscriber, self.endpoint, self._log = process, subscriber, endpoint, log
        self.messages = []
        self.family = set()  # every child that was seen

    @property
    def log(self):
        return self._log.read_text("utf-8")

    def until(self, topic, condition=lambda _: True, timeout_s=150):
        """Read on to the first message of `topic` that meets the condition."""
        deadline, quiet_s = time.monotonic() + timeout_s, 0
        while True:
            assert time.monotonic() < deadline, f"no such {topic} message\n{self.log}"
            if (message := self.subscriber.receive(1)) is None:
                quiet_s += self.process.poll() is not None  # the loop may outlive its supervisor
                assert quiet_s < 8, self.log
                continue
            self.messages.append(message)
            if message.topic == "status":
                with contextlib.suppress(psutil.NoSuchProcess):
                    self.family.update(psutil.Process(self.process.pid).children())
            if message.topic == topic and condition(message):
                return message

    def all_running(self):
        def settled(status):
            return {entry["state"] for entry in status["services"].values()} <= {"running", "left out"}

        return self.until("status", lambda status: status["services"] and settled(status))

    def decisions(self):
        return [message for message in self.messages if message.topic == "state" and not message["timer"]]

    def await_no_orphans(self):
        def gone(process):
            with contextlib.suppress(psutil.NoSuchProcess):
                return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
            return True

        assert self.family
        wait_for(lambda: all(map(gone, self.family)))


@contextlib.contextmanager
def service(folder, source, *options, config="", topics=()):
    endpoint, log = free_endpoint(), folder / "service.log"
    (folder / "service.toml").write_text(config, "utf-8")
    arguments = ("run", source, "--publish", endpoint, "--config", folder / "service.toml", *options)
    with (
        log.open("w") as output,
        rtlfp.Subscriber(endpoint, topics) as subscriber,
        running(*arguments, stdout=output, stderr=subprocess.STDOUT) as process,
    ):
        yield Service(process, subscriber, endpoint, log)
    assert "Traceback" not in log.read_text("utf-8"), log.read_text("utf-8")


def stream_name():
    return f"test-{uuid.uuid4().hex[:8]}"


def outlet(name, channels, rate_hz=1000, source_id=None, kind="float32"):
    """`channels` is a number, for no description, or the labels."""
    labels = [] if isinstance(channels, int) else channels
    source_id = uuid.uuid4().hex if source_id is None else source_id
    info = pylsl.StreamInfo(name, "EEG", len(labels) or channels, rate_hz, kind, source_id)
    nodes = info.desc().append_child("channels")
    for label in labels:
        nodes.append_child("channel").append_child_value("label", label)
    return pylsl.StreamOutlet(info)


def marker_outlet(name, kind="string"):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Tasks", 1, 0, kind, name))


def sending(target, samples, rate_hz=1000):
    """Push `samples` over and over, 10 at a time, at `rate_hz`."""

    def send(stop):
        began, sent = time.monotonic(), 0
        while not stop.wait(max(0, began + sent / rate_hz - time.monotonic())):
            target.push_chunk(np.ascontiguousarray(samples[sent % len(samples) :][:10], np.float32))
            sent += 10

    return in_thread(send)
