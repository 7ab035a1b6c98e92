"""The gate outside Python: every decision as a UDP datagram, or as a byte on a serial port.

docs/gate.md gives both formats, and what a receiver must do.
"""

import contextlib
import math
import socket
import struct
import time
from typing import Protocol

from rtlfp.client.receiver import DecisionReceiver
from rtlfp.client.staleness import Decision, NewestDecision
from rtlfp.errors import InputError
from rtlfp.model.signal import STATE_NAMES
from rtlfp_services.supervision.child import Child
from rtlfp_services.supervision.priority import step_forward

VERSION = 1

_DATAGRAM = struct.Struct("<7d")
_BYTES = {"move": b"M", "rest": b"R", "unknown": b"U"}
_UNKNOWN = Decision("unknown", 0.0)
_REPEAT_S = 0.05  # between two `unknown` while there is no fresh decision
_REOPEN_S = 0.5
_WRITE_S = 0.02


class GateOutput(Protocol):
    """Both methods that do I/O raise `OSError`."""

    name: str

    def open(self) -> None: ...
    def send(self, decision: Decision, age_s: float, now: float) -> None: ...
    def close(self) -> None: ...


class UdpOutput:
    def __init__(self, host: str, port: int) -> None:
        self.name, self._address, self._sequence = f"{host}:{port}", (host, port), 0

    def open(self) -> None:
        """A name means its IPv4 address if it has one, since that is where most receivers listen."""
        found = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)
        best = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._target = best[4]
        self._socket = socket.socket(best[0], socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, decision: Decision, age_s: float, now: float) -> None:
        state, p_move = STATE_NAMES.index(decision.state), decision.p_move
        values = (self._sequence, state, math.nan if p_move is None else p_move, age_s, now, decision.sample)
        self._sequence += 1
        self._socket.sendto(_DATAGRAM.pack(VERSION, *values), self._target)

    def close(self) -> None:
        self._socket.close()


class SerialOutput:
    def __init__(self, port: str, baud: int) -> None:
        self.name, self._baud = port, baud

    def open(self) -> None:
        import serial

        try:
            self._port = serial.Serial(self.name, self._baud, write_timeout=_WRITE_S, exclusive=True)
        except ValueError as error:
            raise OSError(str(error)) from None

    def send(self, decision: Decision, age_s: float, now: float) -> None:
        """A byte that waited for a stalled port would look fresh when it came out, so none may wait."""
        if self._port.out_waiting > 1:
            self._discard()
        try:
            self._port.write(_BYTES[decision.state])
        except OSError:
            self._discard()
            raise

    def close(self) -> None:
        self._port.close()

    def _discard(self) -> None:
        with contextlib.suppress(Exception):  # termios has an error of its own for a port that is gone
            self._port.reset_output_buffer()


class GateSender:
    """Sends each decision once. An output that fails is opened again, and is a problem meanwhile."""

    def __init__(self, child: Child, output: GateOutput) -> None:
        self._child, self._output = child, output
        self._reopen_at: float | None = None
        try:
            output.open()
        except OSError as error:
            raise InputError(
                f"Cannot send the gate to {output.name}: {error.strerror or error}. Check the name, and that "
                "you may use it and no other program does."
            ) from None

    def run(self, topic: str) -> None:
        max_age_s = self._child.plan.settings().service.bridge_max_age_s
        receiver = DecisionReceiver(self._child.addresses.local, [topic], max_age_s)
        newest, repeat_at = NewestDecision(max_age_s), 0.0
        step_forward()
        self._child.ready()
        while not self._child.stopping.is_set():
            self._child.pulse()
            receiver.wait()
            before = newest
            for _, decision, arrival in receiver.take():
                newest = newest.replaced_by(decision, arrival)
            if fresh := newest.fresh(now := time.perf_counter()):
                repeat_at = 0.0
                if newest is not before:
                    self._send(fresh, newest.age_s(now), now)
            elif now >= repeat_at:
                repeat_at = now + _REPEAT_S
                self._send(_UNKNOWN, newest.age_s(now), now)
        self._send(_UNKNOWN, math.inf, time.perf_counter())

    def _send(self, decision: Decision, age_s: float, now: float) -> None:
        try:
            if self._reopen_at is None:
                self._output.send(decision, age_s, now)
            elif now >= self._reopen_at:  # that takes time, so this decision is not sent
                self._output.open()
                self._reopen_at = None
                self._child.report(problem=None)
        except OSError as error:
            if self._reopen_at is None:
                with contextlib.suppress(OSError):
                    self._output.close()
                cause = error.strerror or error
                self._child.report(
                    problem=f"The gate does not reach {self._output.name} ({cause}). It keeps trying."
                )
            self._reopen_at = now + _REOPEN_S


def send_udp(child: Child) -> None:
    GateSender(child, UdpOutput(child.options["host"], child.options["port"])).run(child.options["topic"])


def send_serial(child: Child) -> None:
    GateSender(child, SerialOutput(child.options["port"], child.options["baud"])).run(child.options["topic"])
