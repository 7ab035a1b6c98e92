"""Add the control process to a plan."""

import dataclasses
import re
from pathlib import Path

import zmq
from zmq.utils import z85

from rtlfp.client.control import Control, control_endpoint
from rtlfp.client.keys import ClientKeys, read_public_keys, read_secret_key
from rtlfp.errors import InputError
from rtlfp_services.control.folder import SessionFolder
from rtlfp_services.supervision.plan import Consumer, Plan, Role
from rtlfp_services.supervision.planning import extended
from rtlfp_services.transport.curve import Access, is_local, listen

NAME, NEWS = "control", "control.news"  # the consumer that hands in commands, and the one that reads

_ENDPOINT = re.compile(r"tcp://[^/;\s]+:(\*|\d{1,5})|ipc://[^*].*", re.ASCII)
_THIS_MACHINE = {"tcp://0.0.0.0": "tcp://127.0.0.1", "tcp://[::]": "tcp://[::1]"}


@dataclasses.dataclass(frozen=True)
class ControlOptions:
    """The options of the role. Keys are in Z85."""

    endpoint: str  # with its port, so that a restart takes the same one
    folder: str
    secret: str = dataclasses.field(default="", repr=False)
    operators: tuple[str, ...] = ()
    own_secret: str = dataclasses.field(default="", repr=False)  # for the run's own processes

    @property
    def access(self) -> Access:
        if not self.secret:
            return Access()
        return Access(z85.decode(self.secret), tuple(map(z85.decode, self.operators)))

    @property
    def local_endpoint(self) -> str:
        start, _, port = self.endpoint.rpartition(":")
        return f"{_THIS_MACHINE.get(start, start)}:{port}"


def with_control(
    plan: Plan,
    address: str | None,
    folder: Path | None = None,
    key: Path | None = None,
    operators: Path | None = None,
    *,
    beside: Path | None = None,
) -> Plan:
    """Refuse now whatever would keep the run from being steered. Without an address, control stays off.

    The session's folder is by default that of the file `beside`, or else the current one.
    """
    if address is None:
        if folder or operators:
            raise InputError("--session and --operators are about commands. Add --control ENDPOINT.")
        return plan
    options = ControlOptions(control_endpoint(address), "")
    if not (found := _ENDPOINT.fullmatch(options.endpoint)) or int((found[1] or "").strip("*") or 0) > 65535:
        raise InputError(
            f"Cannot take commands at {address!r}. Give --control a port (0 for any free one), "
            "tcp://HOST:PORT or ipc://PATH."
        )
    if bool(key) != bool(operators):
        raise InputError(
            "With keys, --control needs both --key and --operators, a file of the public keys that may "
            "steer. The keys in --allow may only read."
        )
    if key and operators:
        public, own_secret = (text.decode() for text in zmq.curve_keypair())
        admitted = (public, *(z85.encode(each).decode() for each in read_public_keys(operators)))
        secret = z85.encode(read_secret_key(key)).decode()
        options = dataclasses.replace(options, secret=secret, operators=admitted, own_secret=own_secret)
    elif not is_local(options.endpoint):
        raise InputError(
            f"Other hosts can reach {options.endpoint}, so --control needs --key and --operators "
            "(see rtlfp keygen). --open does not cover commands."
        )
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        endpoint = bind(socket, options)
    folder = SessionFolder.make(folder).path if folder else (beside.parent if beside else Path()).resolve()
    options = dataclasses.replace(options, endpoint=endpoint, folder=str(folder))
    role = Role("rtlfp_services.control.main:main", dataclasses.asdict(options))
    return extended(extended(plan, NAME, role, Consumer(())), NEWS, None, Consumer(("status", "marker")))


def bind(socket: zmq.Socket, options: ControlOptions) -> str:
    """Listen, and return the endpoint with its port."""
    socket.linger = 0
    try:
        return listen(socket, options.endpoint, options.access)
    except zmq.ZMQError as error:
        remedy = "Give --control an address of this machine"
        if error.errno == zmq.EADDRINUSE:
            remedy = "Stop what uses it, or give --control another port"
        raise InputError(
            f"Cannot take commands at {options.endpoint}: {zmq.strerror(error.errno or 0)}. {remedy}."
        ) from None


class _OwnControl(Control):
    """With the key that was made for this run."""

    def __init__(self, options: ControlOptions) -> None:
        super().__init__(options.local_endpoint)
        if options.secret:
            service = z85.decode(zmq.curve_public(options.secret.encode()))
            self._keys = ClientKeys(z85.decode(options.own_secret), service)


def control_of(plan: Plan) -> Control | None:
    """A client for one of the run's own processes; None if control is off."""
    return _OwnControl(ControlOptions(**plan.roles[NAME].options)) if NAME in plan.roles else None
