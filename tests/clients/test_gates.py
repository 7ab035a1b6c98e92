"""The C header, the MATLAB class in Octave, and a serial receiver on a pseudo-terminal."""

import contextlib
import math
import os
import signal
import socket
import struct
import subprocess
import sys
import time
import tty
from pathlib import Path

import numpy as np
import psutil
import pytest

from rtlfp import InputError
from rtlfp_services.bridges.gate_planning import with_gate_outputs
from tests.conftest import ROOT
from tests.services.live import service
from tests.services.rig.broker import tool
from tests.services.rig.stand_in import PLAN, SETTINGS, StandIn, bridge
from tests.support import wait_for

HERE, CLIENTS = Path(__file__).parent, ROOT / "clients"
STRICT = ("-Wall", "-Wextra", "-Werror", "-pedantic", f"-I{CLIENTS}")
OCTAVE = """gate = RtlfpGate({}, {});
while true
    shown = time(); [state, p] = gate.read();
    printf("%.6f %d %g\\n", shown, strcmp(state, "move"), p); fflush(stdout); pause(0.004);
end"""


class Client:
    """A process that prints the time just before each reading of its gate, whether it moves, and p_move."""

    def __init__(self, stack, path, command, **options):
        self._path = path
        output = stack.enter_context(path.open("w"))
        self.process = stack.enter_context(
            subprocess.Popen(list(map(str, command)), stdout=output, **options)
        )
        stack.callback(self.process.kill)
        self._file, self._rest, self._rows = stack.enter_context(path.open()), "", []

    def after(self, moment):
        """The readings that began after a moment, once there is one."""

        def read():
            assert self.process.poll() is None, self._path
            *lines, self._rest = (self._rest + self._file.read()).split("\n")
            self._rows += [tuple(map(float, line.split())) for line in lines]
            return self._rows and self._rows[-1][0] > moment

        wait_for(read)
        return [row for row in self._rows if row[0] > moment]

    def now(self):
        return self.after(time.time())[-1][1:]

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)


@pytest.fixture(scope="module")
def follow(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "follow"
    subprocess.run([tool("gcc"), "-std=c99", *STRICT, HERE / "follow.c", "-o", program], check=True)
    return program


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def udp_socket():
    (receiver := socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", 0))
    return receiver


def udp_client(stack, folder, kind, follow, max_age_s):
    """Return the client, once it listens, and its port."""
    with udp_socket() as probe:
        port = probe.getsockname()[1]
    octave = [tool("octave-cli"), "-qfH", "--path", CLIENTS, "--eval", OCTAVE.format(port, max_age_s)]
    client = Client(stack, folder / f"{port}.txt", [follow, port, max_age_s] if kind == "c" else octave)
    client.now()
    return client, port


def terminal(stack):
    """The receiver's end of a pseudo-terminal, and the name of the service's."""
    ours, theirs = os.openpty()
    for end in (ours, theirs):
        stack.callback(os.close, end)
    tty.setraw(theirs)
    return ours, os.ttyname(theirs)


def test_a_dead_or_frozen_service_reads_as_still_within_150_ms(tmp_path, stack, follow):
    """Of each kind, one client watches all along, and one is paused from before the fault until after it."""
    clients, options = [], []
    for kind in ("c", "octave", "serial") * 2:
        if kind == "serial":
            end, name = terminal(stack)
            command = [sys.executable, HERE / "follow_serial.py", end, 0.1]
            clients.append(Client(stack, tmp_path / f"serial{end}.txt", command, pass_fds=[end]))
            options += ["--gate-serial", name]
        else:
            client, port = udp_client(stack, tmp_path, kind, follow, 0.1)
            clients.append(client)
            options += ["--gate-udp", f"127.0.0.1:{port}"]
    watching, paused = clients[:3], clients[3:]
    source, config = "sim:utah,channels=16,broken=0,beta=60,depth=0.7", "[service]\nfrozen_s = 60"
    with service(tmp_path, source, "--only", "state", *options, config=config) as run:
        services = run.all_running()["services"]
        loop = [services["loop"]["pid"]]
        everything = [entry["pid"] for entry in services.values()]
        for pids, fault in [(loop, signal.SIGSTOP), (everything, signal.SIGSTOP), (loop, signal.SIGKILL)]:
            while True:
                wait_for(lambda: all(client.now()[0] for client in clients))
                for client in paused:
                    client.pause()
                time.sleep(0.05)  # moves queue up for them
                if all(client.now()[0] for client in watching):
                    break
                for client in paused:
                    client.process.send_signal(signal.SIGCONT)
            for pid in pids:
                os.kill(pid, fault)
            limit = time.time() + 0.15
            try:
                time.sleep(0.15)
                for client in paused:
                    client.process.send_signal(signal.SIGCONT)
                for client in clients:
                    client.after(limit + 0.3)
                    assert not any(moves for _, moves, _ in client.after(limit)), (client.process.args, fault)
            finally:
                for pid in pids if fault == signal.SIGSTOP else ():
                    os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("kind", ["c", "octave"])
def test_a_client_moves_only_on_a_fresh_and_whole_move(tmp_path, stack, follow, kind):
    client, port = udp_client(stack, tmp_path, kind, follow, 60)
    sender = stack.enter_context(udp_socket())

    def datagram(version=1, state=2, age_s=0.0, early_s=0.0):
        return struct.pack("<7d", version, 0, state, 0.75, age_s, time.monotonic() - early_s, 9)

    def after(*datagrams):
        for data in datagrams:
            sender.sendto(data, ("127.0.0.1", port))
        return client.now()

    assert not client.now()[0]
    faults = [{"state": 1}, {"state": 0}, {"state": 7}, {"version": 2}]
    for fault in faults + [{"age_s": age_s} for age_s in (61, -1, math.nan)]:
        assert after(datagram()) == (1, 0.75)
        assert not after(datagram(**fault))[0], fault
    for odd in (datagram()[:-1], datagram() + b"x"):
        assert after(datagram())[0]
        assert not after(odd)[0]
    assert not after(datagram(state=1), datagram(early_s=0.5))[0]


def test_datagrams_and_bytes_follow_a_named_switch_and_its_silence(stack):
    receiver, (end, name) = stack.enter_context(udp_socket()), terminal(stack)
    receiver.settimeout(60)
    udp = f"localhost:{receiver.getsockname()[1]},switch=arm"
    plan = with_gate_outputs(PLAN, SETTINGS, [udp], [f"{name}, baud=9600, switch=arm"])
    assert {plan.roles[role].options["topic"] for role in ("gate-udp", "gate-serial")} == {"state.arm"}
    loop = stack.enter_context(StandIn())
    for role in ("gate-udp", "gate-serial"):
        stack.enter_context(bridge(plan, role, loop.endpoint))
    rows = []
    for fields, code, byte in [({"backlog_s": 0.25}, 2, b"M"), ({"state": "rest"}, 1, b"R"), (None, 0, b"U")]:
        loop.fields = fields
        while not rows or rows[-1][2] != code:
            rows.append(np.frombuffer(receiver.recv(99), "<f8"))
        while os.read(end, 1) != byte:
            pass
    version, sequence, _, p_move, age_s, _, sample = np.array(rows).T
    move = [row[2] for row in rows].index(2)
    assert set(version) == {1} and sequence.tolist() == list(range(len(rows)))
    assert (p_move[move], sample[move]) == (0.9, 9) and 0.25 <= age_s[move] <= 2 < age_s[-1]


def test_a_serial_port_that_is_unplugged_is_a_problem_until_it_returns(tmp_path, stack):
    port = tmp_path / "port"
    with contextlib.ExitStack() as first:
        end, name = terminal(first)
        port.symlink_to(name)
        plan = with_gate_outputs(PLAN, SETTINGS, [], [str(port)])
        process = stack.enter_context(bridge(plan, "gate-serial", stack.enter_context(StandIn()).endpoint))
        wait_for(lambda: os.read(end, 1) == b"M")
        end, name = terminal(stack)
        port.unlink()
    wait_for(lambda: "does not reach" in (process.report.get("problem") or ""))
    port.symlink_to(name)
    wait_for(lambda: os.read(end, 1) == b"M")
    wait_for(lambda: process.report["problem"] is None)


def test_a_missing_serial_port_ends_the_run(tmp_path):
    plan = with_gate_outputs(PLAN, SETTINGS, [], [str(tmp_path / "none")])
    with StandIn() as loop, bridge(plan, "gate-serial", loop.endpoint) as process:
        assert process.wait(60) == 2
    assert b"Cannot send the gate to" in process.told


@pytest.mark.parametrize(
    ("udp", "serial", "cause"),
    [
        (["5600"], [], "Write it like"),
        (["127.0.0.1:70000"], [], "Write it like"),
        (["127.0.0.1:5600,swich=arm"], [], "Did you mean 'switch'"),
        (["127.0.0.1:5600,switch=leg"], [], "no switch 'leg'"),
        (["127.0.0.1:5600", "127.0.0.1:5600,switch=arm"], [], "its own port"),
        ([], [""], "names no port"),
        ([], ["port,baud=fast"], "whole number"),
    ],
)
def test_bad_options_are_refused(udp, serial, cause):
    """Only a plan is made, and nothing is sent."""
    with pytest.raises(InputError, match=cause):
        with_gate_outputs(PLAN, SETTINGS, udp, serial)
