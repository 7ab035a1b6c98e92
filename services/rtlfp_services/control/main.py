"""The life of the control process."""

import contextlib
import time
from functools import partial
from pathlib import Path

import zmq

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.model import wire
from rtlfp.model.message import Fields
from rtlfp_services.control.commands import CommandHandler
from rtlfp_services.control.folder import SessionFolder
from rtlfp_services.control.link import LoopLink
from rtlfp_services.control.planning import ControlOptions, bind
from rtlfp_services.control.requests import RateLimit, parse
from rtlfp_services.supervision.child import Child

_TICK_MS = 20
_MAX_TAKEN = 64  # requests, after which the answers and the calibration get their turn
_LISTED_S, _MAX_LISTED = 1.0, 50  # of the folder's calibrations


def main(child: Child) -> None:
    options = ControlOptions(**child.options)
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket, contextlib.suppress(EOFError):
        socket.maxmsgsize, socket.rcvhwm, socket.sndhwm = limits.MAX_COMMAND_BYTES, 64, 1000
        # Without a ZAP domain, libzmq takes any bytes for ZMTP 1.0, even the HTTP request of a web page.
        socket.zap_domain = b"rtlfp"
        bind(socket, options)
        link = LoopLink(child)
        try:
            server = ControlServer(child, socket, link, SessionFolder(Path(options.folder)))
            child.note(f"Commands are taken at {options.endpoint}, and name files in {options.folder}.")
            child.ready()
            while not (child.stopping.is_set() or link.ended):
                if link.status:
                    server.serve()
                else:
                    time.sleep(_TICK_MS / 1000)
        finally:
            link.close()


class ControlServer:
    """The socket takes its clients in turns, so none can crowd another out."""

    def __init__(self, child: Child, socket: zmq.Socket, link: LoopLink, folder: SessionFolder) -> None:
        self._child, self._socket, self._link, self._folder = child, socket, link, folder
        self._handler, self._limit = CommandHandler(child.plan, link, folder), RateLimit()
        self._reported: Fields = {}
        self._calibrations: list[str] = []
        self._listed = -_LISTED_S
        self._report()

    def serve(self) -> None:
        for taken in range(_MAX_TAKEN):
            if not self._socket.poll(0 if taken else _TICK_MS):
                break
            *envelope, frame = self._socket.recv_multipart()
            self._take(envelope, frame)
        self._link.settle()
        if self._handler.calibration:
            self._handler.calibration.step()
        self._report()

    def _take(self, envelope: list[bytes], frame: bytes) -> None:
        reply = partial(self._reply, envelope)
        try:
            request = parse(frame)
            self._limit.admit(request.command)
            self._handler.handle(request, reply)
        except InputError as refusal:
            reply(refusal)
        except OSError as error:
            reply(InputError(f"{error.filename}: {error.strerror}. Check the name and its permissions."))

    def _reply(self, envelope: list[bytes], outcome: Fields | InputError) -> None:
        if isinstance(outcome, InputError):
            fields: Fields = {"error": str(outcome).encode(errors="backslashreplace").decode()}
        else:
            fields = {"answer": outcome}
        fields |= {"v": wire.VERSION, "clock": time.monotonic()}
        self._socket.send_multipart([*envelope, wire.encode("answer", fields)])

    def _report(self) -> None:
        if time.monotonic() - self._listed > _LISTED_S:
            self._listed, self._calibrations = time.monotonic(), self._folder.names(".toml")[-_MAX_LISTED:]
        report = {"calibration": self._handler.calibrating, "calibrations": self._calibrations}
        if report != self._reported:
            self._reported = report
            self._child.report(
                **report, folder=str(self._folder.path), endpoint=self._child.options["endpoint"]
            )
