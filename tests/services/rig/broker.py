"""A real mosquitto on loopback, and a client that shows what it retains."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess

import paho.mqtt.client as paho
import pytest

from tests.support import free_port, wait_for


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin") or pytest.skip(f"no {name}")


class Mosquitto:
    """`port` is open to all. `extra` configures further listeners."""

    def __init__(self, folder, extra=""):
        self.port, self._config, self.process = free_port(), folder / "mosquitto.conf", None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nlog_dest none\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{extra}"
        )

    def start(self):
        self.process = subprocess.Popen([tool("mosquitto"), "-c", self._config])
        wait_for(self._answers)

    def _answers(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @contextlib.contextmanager
    def watching(self):
        """Yield a list that fills with (topic, fields, retained), beginning with all that is retained."""
        seen, marks = [], []

        def take(_client, _data, message):
            if message.topic == "end":
                return marks.append(message)
            fields = json.loads(message.payload, parse_constant=pytest.fail)
            return seen.append((message.topic, fields, message.retain))

        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = take
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        client.publish("end")
        while not marks:
            assert client.loop(1) == 0
        try:
            yield seen, lambda: client.loop(0.02)
        finally:
            client.disconnect()

    def retained(self):
        with self.watching() as (seen, _):
            return {topic: fields for topic, fields, retained in seen if retained}

    def await_states(self, state, topics=("rtlfp/state", "rtlfp/state/arm")):
        """Wait until a client that comes now is told `state` on all the topics."""
        with self.watching() as (seen, read):

            def arrived():
                read()
                newest = {topic: fields for topic, fields, _ in seen}
                if all(newest.get(topic, {}).get("state") == state for topic in topics):
                    retained = self.retained()
                    return all(retained[topic]["state"] == state for topic in topics) and retained
                return None

            return wait_for(arrived)
