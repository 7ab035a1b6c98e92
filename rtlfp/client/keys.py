"""Key files, and a client's side of ZeroMQ's CURVE encryption.

A key is one line of text: a tag with the format's version, 64 hexadecimal digits, and any remark.
"""

import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.text import read_legacy_text, tidy

KeyPath = str | os.PathLike[str] | None

_KEY = re.compile(r'"?rtlfp-(public|secret)-v(\d{1,9})\W+([0-9a-f]{64})(?![0-9a-z])(.*)', re.IGNORECASE)
_TAG = re.compile(r"rtlfp-(public|secret)-v", re.IGNORECASE)
_BLANK_OR_REMARK = re.compile(r"[\s,;\"]*(#.*)?")
_ENDINGS = {"public": ".pub", "secret": ".key"}


def _read_keys(path: Path, kind: str) -> list[bytes]:
    """No message quotes the file, which may hold a secret."""
    keys = []
    for number, line in enumerate(read_legacy_text(path, limits.MAX_KEY_FILE_BYTES)[0].split("\n"), 1):
        place, line = f"{path}, line {number}", tidy(line)
        if _BLANK_OR_REMARK.fullmatch(line):
            continue
        if not (match := _KEY.fullmatch(line)):
            raise InputError(
                f"{place}: this is not a key. Copy the whole line of a {_ENDINGS[kind]} file from "
                "rtlfp keygen, or begin a remark with #."
            )
        if match[1].lower() != kind:
            raise InputError(f"{place}: this is a {match[1].lower()} key. Use the {_ENDINGS[kind]} file.")
        if match[2] != "1":
            raise InputError(f"{place}: the key has format version {match[2]}, not 1. Upgrade rtlfp.")
        if _TAG.search(match[4]):
            raise InputError(f"{place}: there are two keys. Give each a line of its own.")
        keys.append(bytes.fromhex(match[3]))
    if not keys:
        raise InputError(f"{path} holds no key. Give a {_ENDINGS[kind]} file from rtlfp keygen.")
    return list(dict.fromkeys(keys))


def _read_key(path: Path, kind: str) -> bytes:
    first, *others = _read_keys(path, kind)
    if others:
        raise InputError(f"{path} holds {1 + len(others)} keys. Give a file with one.")
    return first


def read_public_keys(path: Path) -> list[bytes]:
    return _read_keys(path, "public")


def read_secret_key(path: Path) -> bytes:
    key = _read_key(path, "secret")
    if sys.platform != "win32" and path.stat().st_mode & 0o006:
        raise InputError(f"Every user of this machine has access to {path}. Run chmod 600 on it.")
    return key


def write_keys(stem: Path) -> tuple[Path, Path]:
    """Make a pair, and return its secret and its public file. Neither may exist."""
    public, secret = (z85.decode(key).hex() for key in zmq.curve_keypair())
    remark = re.sub(r"\W+", " ", stem.name)
    written: list[Path] = []
    try:
        for kind, key, mode in (("secret", secret, 0o600), ("public", public, 0o644)):
            path = stem.with_name(stem.name + _ENDINGS[kind])
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            written.append(path)
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                file.write(f"rtlfp-{kind}-v1 {key} {remark}\n")
    except OSError as error:
        for half in written:
            half.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(f"{path} exists, and a key is never overwritten. Choose another name.") from None
        raise InputError(f"Cannot write {path}: {error.strerror}. Give a writable folder.") from None
    return written[0], written[1]


@dataclass(frozen=True)
class ClientKeys:
    """A client's secret key, and the public key of the service that it trusts."""

    secret: bytes = field(repr=False)
    service: bytes

    def apply(self, socket: zmq.Socket) -> None:
        secret = z85.encode(self.secret)
        socket.curve_secretkey, socket.curve_publickey = secret, zmq.curve_public(secret)
        socket.curve_serverkey = z85.encode(self.service)


def client_keys(key: KeyPath, service_key: KeyPath) -> ClientKeys | None:
    """Read both files, or return None if neither is given."""
    if key is None and service_key is None:
        return None
    if key is None or service_key is None:
        raise InputError(
            "A client needs both its own .key file (--key) and the service's .pub file (--service-key)."
        )
    return ClientKeys(read_secret_key(Path(key)), _read_key(Path(service_key), "public"))
