"""Where the MQTT broker is, and how to log in. Credentials come from the environment alone."""

import os
import ssl
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from rtlfp.errors import InputError

USERNAME, PASSWORD = "RTLFP_MQTT_USERNAME", "RTLFP_MQTT_PASSWORD"
CA, CERT, KEY = "RTLFP_MQTT_CA", "RTLFP_MQTT_CERT", "RTLFP_MQTT_KEY"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_PREFIX = 200
_FORM = "Write it like mqtt://HOST[:PORT][/PREFIX], or with mqtts:// for TLS."


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str  # of every topic
    tls: bool

    @classmethod
    def from_url(cls, url: str) -> "Broker":
        """No message quotes the URL, which may hold a password."""
        if "@" in url:
            raise InputError(
                f"The URL of --mqtt holds credentials, which every user here can read on a command line. "
                f"Take them out, and set {USERNAME} and {PASSWORD}."
            )
        try:
            parts = urlsplit(url.strip())
            host, port = parts.hostname or "", _PORTS[parts.scheme] if parts.port is None else parts.port
            if parts.scheme not in _PORTS or not host.encode("idna") or not port or "?" in url:
                raise ValueError
        except (ValueError, KeyError):
            raise InputError(f"The URL of --mqtt is not that of a broker. {_FORM}") from None
        prefix = unquote(parts.path).strip("/") or "rtlfp"
        if "#" in url or {"+", "#"} & set(prefix) or prefix.startswith("$") or not prefix.isprintable():
            raise InputError("An MQTT prefix cannot begin with $, or hold +, # or control characters.")
        if len(prefix) > _MAX_PREFIX:
            raise InputError(f"The MQTT prefix has over {_MAX_PREFIX} characters. Choose a shorter one.")
        return cls(host, port, prefix, tls=parts.scheme == "mqtts")

    def login(self) -> dict[str, object]:
        """The keywords for an aiomqtt client."""
        username, password = (os.environ.get(name) or None for name in (USERNAME, PASSWORD))
        if password and not username:
            raise InputError(f"{PASSWORD} is set, and {USERNAME} is not. Set both.")
        return {"username": username, "password": password, "tls_context": self._tls_context()}

    def _tls_context(self) -> ssl.SSLContext | None:
        files = {name: os.environ[name] for name in (CA, CERT, KEY) if os.environ.get(name)}
        if not self.tls:
            if files:
                raise InputError(f"{next(iter(files))} is set, but mqtt:// has no TLS. Use mqtts://.")
            return None
        if KEY in files and CERT not in files:
            raise InputError(f"{KEY} is set, and {CERT} is not. Set both.")
        names = CA
        try:
            context = ssl.create_default_context(cafile=files.get(CA))
            if CERT in files:
                names = f"{CERT} or {KEY}"
                context.load_cert_chain(files[CERT], files.get(KEY), password="")  # never prompt
        except OSError as error:
            raise InputError(
                f"Cannot use the file in {names}: {error.strerror}. Give a PEM file without a passphrase."
            ) from None
        return context
