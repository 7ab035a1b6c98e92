"""Steer a running service."""

import math
import os
import time
from collections import deque
from typing import Any, Self

import zmq

from rtlfp import limits
from rtlfp.client.keys import KeyPath, client_keys
from rtlfp.client.sockets import connect
from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.message import Fields

FileName = str | os.PathLike[str]

_CLOCK_KEPT_S = 10.0  # for which a reading of the service's clock is trusted
_WAIT_S = 0.25  # at a time, so that Ctrl-C is noticed on Windows


def control_endpoint(address: str | int) -> str:
    """A bare port is on this machine, and HOST:PORT is TCP."""
    text = str(address).strip()
    return text if "://" in text else f"tcp://{text}" if ":" in text else f"tcp://127.0.0.1:{text}"


class Control:
    """Sends commands to a service that runs with `--control`. Threads may share one.

    Each method waits for the answer, a dict whose `sample` is the first input sample under the command.
    A refusal changes nothing, and raises `InputError` with the cause. So does silence. Files are named
    within the session's folder, and `switch` names a `[switches.NAME]` table in place of the main switch.

    Parameters
    ----------
    endpoint
        The service's control endpoint, or its port on this machine.
    timeout
        How many seconds to wait for an answer. The service drops a command that it gets to later.
    key, service_key
        For a service that runs with keys: an operator's `.key` file, and the service's `.pub` file.

    Examples
    --------
    >>> with Control("inproc://nothing", timeout=0.01) as control:
    ...     control.hold()  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    rtlfp.errors.InputError: No answer from inproc://nothing within 0.01 s, so nothing was changed. ...
    """

    def __init__(
        self, endpoint: str | int, timeout: float = 5.0, *, key: KeyPath = None, service_key: KeyPath = None
    ) -> None:
        if not 0 < timeout < math.inf:
            raise InputError(f"timeout is {timeout}. Give a time in seconds above 0.")
        self._endpoint, self._timeout_s = control_endpoint(endpoint), timeout
        self._keys = client_keys(key, service_key)
        self._idle: deque[zmq.Socket] = deque()  # a socket serves one call at a time
        self._clocks = (-math.inf, 0.0)  # ours and the service's, at its newest answer

    def hold(self) -> Fields:
        """Keep every switch at `unknown` until `release`. No rate limit refuses this."""
        return self.send("hold")

    def release(self) -> Fields:
        """End a hold."""
        return self.send("release")

    def baseline(self, *, switch: str | None = None) -> Fields:
        """Take the coming seconds as rest; by default for every switch."""
        return self.send("baseline", switch=switch)

    def caution(self, value: float, *, switch: str | None = None) -> Fields:
        """Set `caution`. Higher gives fewer false switches and a longer delay."""
        return self.send("caution", value=value, switch=switch)

    def exclude(self, channel: str) -> Fields:
        """Leave an electrode out of the switches and the analyses."""
        return self.send("exclude", channel=channel)

    def include(self, channel: str) -> Fields:
        """Take an excluded electrode back."""
        return self.send("include", channel=channel)

    def load(self, file: FileName, *, switch: str | None = None) -> Fields:
        """Swap in a calibration's switch. The answer's `later` lists what else differs in the file."""
        return self.send("load", file=file, switch=switch)

    def record(self, file: FileName | None = None) -> Fields:
        """Start a recording, by default named after the time. The answer has its `path`."""
        return self.send("record", file=file)

    def rotate(self, file: FileName | None = None) -> Fields:
        """Close the recording, and go on in a new file from the next sample."""
        return self.send("rotate", file=file)

    def stop(self) -> Fields:
        """Stop the recording. The service runs on."""
        return self.send("stop")

    def note(self, text: str) -> Fields:
        """Add a note to the recording and the `control` topic."""
        return self.send("note", text=text)

    def calibrate(self, **protocol: Any) -> Fields:
        """Begin a calibration, which `status()["calibrating"]` follows. docs/control.md has the keywords."""
        return self.send("calibrate", **protocol)

    def accept(self) -> Fields:
        """Load the calibration that is `ready`."""
        return self.send("accept")

    def cancel(self) -> Fields:
        """End a calibration, or drop its result. The switch stays as it is."""
        return self.send("cancel")

    def status(self) -> Fields:
        """What stands: `held`, `excluded`, `caution`, `calibration`, `recording`, `folder`, `calibrating`."""
        return self.send("status")

    def send(self, command: str, /, **arguments: Any) -> Fields:
        """Send any command by its name. An argument that is None keeps its default."""
        deadline = time.monotonic() + self._timeout_s
        given = {
            name: os.fspath(value) if isinstance(value, os.PathLike) else value
            for name, value in arguments.items()
            if value is not None
        }
        request: Fields = {"command": command, "arguments": given}
        if command != "status":
            if time.monotonic() - self._clocks[0] > _CLOCK_KEPT_S:
                self._ask({"command": "status"}, deadline)
            ours, theirs = self._clocks  # theirs was read first, so the error is on the early side
            request["until"] = theirs + deadline - ours
        return self._ask(request, deadline)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, request: Fields, deadline: float) -> Fields:
        frame = _encode(request)
        try:
            socket = self._idle.pop()
        except IndexError:
            socket = zmq.Context.instance().socket(zmq.REQ)
        try:
            if not socket.last_endpoint:
                connect(socket, self._endpoint, self._keys)
            if not (reply := _exchange(socket, frame, deadline)):
                raise InputError(self._silence(sent="until" in request))
            answer = wire.decode(reply)
            self._clocks = time.monotonic(), answer["clock"]
        except BaseException as error:
            socket.close()  # and with it a request that has not left
            if isinstance(error, wire.WireError | KeyError):
                raise InputError(f"{self._endpoint} is not the control endpoint of this rtlfp.") from None
            raise
        self._idle.append(socket)
        if "error" in answer:
            raise InputError(answer["error"])
        return dict(answer["answer"])

    def _silence(self, *, sent: bool) -> str:
        start = f"No answer from {self._endpoint} within {self._timeout_s:g} s"
        if sent:
            return f"{start}. The command may have been applied. Check the service, and its status."
        keys = (
            "that this key is among its --operators, and that the service's key is the right one"
            if self._keys
            else "whether it needs --key and --service-key"
        )
        return (
            f"{start}, so nothing was changed. Check that the service runs with --control there, and {keys}."
        )


def _encode(request: Fields) -> bytes:
    try:
        frame = wire.encode("command", request | {"v": wire.VERSION})
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The command cannot be sent: {error}. Give numbers and Unicode text.") from None
    if len(frame) > limits.MAX_COMMAND_BYTES:
        raise InputError(f"The command is over the limit of {limits.MAX_COMMAND_BYTES} bytes. Shorten it.")
    return frame


def _exchange(socket: zmq.Socket, frame: bytes, deadline: float) -> bytes | None:
    try:
        socket.send(frame, zmq.NOBLOCK)
    except zmq.Again:  # libzmq has given up on a peer that refused it
        return None
    while not socket.poll(math.ceil(1000 * min(max(deadline - time.monotonic(), 0), _WAIT_S))):
        if time.monotonic() >= deadline:
            return None
    return socket.recv_multipart()[0]
