"""Key files, and a client's side of ZeroMQ's CURVE encryption.

A key file is a ZeroMQ certificate, as `zmq.auth` writes it, and a list is several of them joined. A key
may also be one line of the earlier format: a tag with its version, 64 hexadecimal digits, and any remark.
"""

import os
import re
import struct
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.text import read_legacy_text, tidy

KeyPath = str | os.PathLike[str] | None

_CERTIFICATE_KEY = re.compile(
    r"[\s,;\"]*(public|secret)-key[\s,;]*=[\s,;'\"\u201c]*"
    r"([-0-9a-z.:+=^!/*?&<>()[\]{}@%$#]{40})(?:[\s,;'\"\u201d]+(.*))?",
    re.IGNORECASE,
)
_ONE_LINE_KEY = re.compile(
    r'"?rtlfp-(public|secret)-v(\d{1,9})\W+([0-9a-f]{64})(?![0-9a-z])(.*)', re.IGNORECASE
)
_TAG = re.compile(r"rtlfp-(public|secret)-v|(public|secret)-key", re.IGNORECASE)
_BLANK_OR_REMARK = re.compile(r"[\s,;\"]*(#.*)?")
_ENDINGS = {"public": ".pub", "secret": ".key"}


def _parse_key(line: str) -> tuple[str, bytes]:
    """A line's kind of key, and the key. Raises `ValueError` with the cause."""
    if match := _CERTIFICATE_KEY.fullmatch(line):
        kind, rest = match[1], match[3] or ""
        try:
            key = z85.decode(match[2].encode())
        except (struct.error, KeyError, OverflowError):
            raise ValueError("the key is damaged. Copy the file again.") from None
    elif match := _ONE_LINE_KEY.fullmatch(line):
        if match[2] != "1":
            raise ValueError(f"the key has format version {match[2]}, not 1. Upgrade rtlfp.")
        kind, key, rest = match[1], bytes.fromhex(match[3]), match[4]
    else:
        raise ValueError("this is not a key. Copy a whole file from rtlfp keygen, or begin a remark with #.")
    if _TAG.search(rest):
        raise ValueError("there are two keys. Give each a line of its own.")
    return kind.lower(), key


def _read_keys(path: Path, kind: str) -> list[bytes]:
    """`zmq.auth.load_certificate` reads neither a list nor a file that an editor has saved in its own way.

    No message quotes the file, which may hold a secret.
    """
    keys: dict[str, list[bytes]] = {"public": [], "secret": []}
    section = ""
    for number, line in enumerate(read_legacy_text(path, limits.MAX_KEY_FILE_BYTES)[0].split("\n"), 1):
        line = tidy(line)
        if (word := line.strip(' \t,;"').lower()) in ("metadata", "curve"):
            section = word
        elif not (_BLANK_OR_REMARK.fullmatch(line) or (section == "metadata" and not _TAG.search(line))):
            try:
                found, key = _parse_key(line)
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            if found == "secret" != kind:
                raise InputError(f"{path}, line {number}: this is a secret key. Use the .pub file.")
            keys[found].append(key)
    if not keys[kind]:
        cause = ": this is a public key" if keys["public"] else " holds no key"
        raise InputError(f"{path}{cause}. Give a {_ENDINGS[kind]} file from rtlfp keygen.")
    return list(dict.fromkeys(keys[kind]))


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
    from zmq.auth import create_certificates

    remark = re.sub(r"\W+", " ", stem.name)
    written: list[Path] = []
    path = stem.with_name(stem.name + _ENDINGS["secret"])
    try:
        with tempfile.TemporaryDirectory(dir=stem.parent) as private:  # zmq.auth overwrites, and sets no mode
            public, secret = (Path(name).read_text("utf-8") for name in create_certificates(private, "new"))
        for kind, text, mode in (("secret", secret, 0o600), ("public", public, 0o644)):
            path = stem.with_name(stem.name + _ENDINGS[kind])
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            written.append(path)
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                file.write(f"# {remark}\n{text}")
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
