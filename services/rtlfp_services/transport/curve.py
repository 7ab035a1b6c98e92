"""Who may connect to a socket that the service listens on."""

import contextlib
import errno
import ipaddress
import socket as sockets
import stat
import threading
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from rtlfp.client.sockets import is_ipv6
from rtlfp.errors import InputError

_ZAP = "inproc://zeromq.zap.01"  # where libzmq asks whether to admit a client (ZeroMQ RFC 27)


@dataclass(frozen=True)
class Access:
    """Keys are read once, at the start of the run, so that a restart needs no file."""

    secret: bytes | None = field(default=None, repr=False)
    allowed: tuple[bytes, ...] = ()
    open: bool = False  # the user has asked to go beyond loopback without keys


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def tcp_host(endpoint: str) -> str | None:
    """The host of a TCP endpoint; None for any other kind."""
    return endpoint.removeprefix("tcp://").rpartition(":")[0] if endpoint.startswith("tcp://") else None


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach the endpoint."""
    return endpoint.startswith("ipc://") or is_loopback(tcp_host(endpoint) or "")


def choose_access(endpoint: str | None, key: Path | None, allow: Path | None, is_open: bool) -> Access:
    """Check --key, --allow and --open against the endpoint, and read the keys."""
    from rtlfp.client.keys import read_public_keys, read_secret_key

    if endpoint == "":
        raise InputError("--publish is empty. Give an endpoint, like tcp://127.0.0.1:5555.")
    if not endpoint and (key or allow or is_open):
        raise InputError("--key, --allow and --open are about the endpoint. Add --publish ENDPOINT.")
    if is_open and (key or allow):
        raise InputError("--open admits everybody, and --key only those in --allow. Choose one.")
    if bool(key) != bool(allow):
        raise InputError(
            "--key and --allow go together: the service's .key file, and a file of its clients' public keys."
        )
    if not (key and allow):
        access = Access(open=is_open)
    else:
        access = Access(read_secret_key(key), tuple(read_public_keys(allow)))
    if endpoint:
        _check(endpoint, access)
    return access


def _check(endpoint: str, access: Access) -> None:
    if "://" not in endpoint or tcp_host(endpoint) == "":
        raise InputError(f"Cannot publish on {endpoint!r}. Write it like tcp://127.0.0.1:5555.")
    if endpoint.startswith("inproc://"):
        raise InputError(
            f"No other process can reach {endpoint}. Publish on tcp://127.0.0.1:5555 or ipc://PATH."
        )
    if endpoint.startswith("ipc://"):
        if not (zmq.has("ipc") and hasattr(sockets, "AF_UNIX")):
            raise InputError("ipc:// is not available on this system. Publish on tcp://127.0.0.1:5555.")
        _check_socket_file(Path(endpoint.removeprefix("ipc://")))
    if not (access.secret or access.open or is_local(endpoint)):
        raise InputError(
            f"Other hosts can reach {endpoint}. Admit them with --key and --allow (see rtlfp keygen), "
            "or add --open to let anybody on the network read the signal."
        )


def _check_socket_file(path: Path) -> None:
    """libzmq deletes whatever is at the path. Only a socket that a dead service left behind may go."""
    try:
        mode = path.lstat().st_mode
    except OSError:  # nothing is there, or binding will fail too
        return
    if not stat.S_ISSOCK(mode):
        raise InputError(f"{path} exists, and publishing there would delete it. Give ipc:// another path.")
    with sockets.socket(sockets.AF_UNIX) as probe:
        probe.settimeout(1)
        with contextlib.suppress(OSError):
            if probe.connect_ex(str(path)) in (errno.ECONNREFUSED, errno.ENOENT):
                return
    raise InputError(f"ipc://{path} is in use, perhaps by another rtlfp. Stop that, or choose another path.")


def listen(socket: zmq.Socket, endpoint: str, access: Access) -> str:
    """Bind under the rules of `access`, and return the endpoint with its port. Raises `zmq.ZMQError`.

    libzmq copies the options at each bind, so what the socket listens on already stays as it is.
    Only one socket of a context can have keys.
    """
    _check(endpoint, access)
    if access.secret:
        # The context does not know of a shadow's socket, so it leaves the closing to the thread.
        handler: zmq.Socket = zmq.Context.shadow(socket.context.underlying).socket(zmq.REP)
        handler.linger = 0
        handler.bind(_ZAP)
        threading.Thread(target=_admit, args=(handler, frozenset(access.allowed)), daemon=True).start()
        socket.zap_domain, socket.curve_secretkey, socket.curve_server = b"rtlfp", access.secret, True
    socket.ipv6 = is_ipv6(endpoint)
    socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
    return socket.get_string(zmq.LAST_ENDPOINT)


def _admit(handler: zmq.Socket, allowed: frozenset[bytes]) -> None:
    """Answer one question for each new connection, and sleep in between. No message passes through here."""
    try:
        while True:
            version, request, _domain, _address, _identity, mechanism, *keys = handler.recv_multipart()
            admitted = mechanism == b"CURVE" and keys[0] in allowed
            handler.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
    except zmq.ContextTerminated:
        handler.close()
