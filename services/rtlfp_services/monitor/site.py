"""Where the monitor listens, the token that admits a client there, and the one that lets it command."""

import errno
import os
import re
import secrets
import socket
import sys
from dataclasses import dataclass, field, replace

from rtlfp.errors import InputError
from rtlfp_services.monitor import DEFAULT_PORT

TOKEN_VARIABLE = "RTLFP_MONITOR_TOKEN"
CONTROL_TOKEN_VARIABLE = "RTLFP_CONTROL_TOKEN"
LOCAL_HOSTS = ("127.0.0.1", "localhost", "::1")

_ANY_HOSTS = ("0.0.0.0", "::")
_ADDRESS = re.compile(
    r"(?:(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<host>[a-z0-9_.-]+|\*)):)?(?P<port>[0-9]{1,5})", re.IGNORECASE
)
_TOKEN = re.compile(r"[!-~]{12,512}")


@dataclass(frozen=True)
class Site:
    host: str
    port: int
    token: str = field(default="", repr=False)  # empty admits everybody
    control_token: str = field(default="", repr=False)  # empty admits nobody

    @property
    def url(self) -> str:
        return self._url(socket.gethostname() if self.host in _ANY_HOSTS else self.host)

    @property
    def local_host(self) -> str:
        """The address that this machine reaches the site at."""
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)

    @property
    def local_url(self) -> str:
        return self._url(self.local_host)

    @property
    def control_fragment(self) -> str:
        """What a link ends in to bring the controls. A browser sends no fragment to any server."""
        made = self.control_token and not _given_token(CONTROL_TOKEN_VARIABLE)
        return f"#control={self.control_token}" if made else ""

    def token_notice(self) -> str:
        """What to tell the user of the tokens. One from the environment is not repeated."""
        lines, link = [], self.url
        if self.token and _given_token(TOKEN_VARIABLE):
            lines.append(f"The monitor asks for the token in {TOKEN_VARIABLE}.")
        elif self.token:
            link += f"?token={self.token}"
            lines.append(f"The monitor asks for a token. This link has it: {link}")
        if self.control_fragment:
            lines.append(f"This link opens the monitor with its controls: {link}{self.control_fragment}")
        elif self.control_token:
            lines.append(f"The monitor's controls ask for the token in {CONTROL_TOKEN_VARIABLE}.")
        return "\n".join(lines)

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        listener = socket.socket(family)
        try:
            windows = sys.platform == "win32"  # where SO_REUSEADDR would share a port that is in use
            listener.setsockopt(
                socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE" if windows else "SO_REUSEADDR"), 1
            )
            listener.bind((self.host, self.port))
            listener.listen()
        except (OSError, TypeError) as error:
            listener.close()
            raise self._refusal(error) from None
        return listener

    def _refusal(self, error: Exception) -> InputError:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            return InputError(
                f"The monitor's port {self.port} is in use, perhaps by another rtlfp. "
                "Stop that, or choose another port with --monitor."
            )
        return InputError(
            f"The monitor cannot listen at {self._url(self.host)}: {getattr(error, 'strerror', error)}. "
            "Give --monitor a port above 1023, and an address of this machine if any."
        )

    def _url(self, host: str) -> str:
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"


def with_control_token(site: Site) -> Site:
    token = _given_token(CONTROL_TOKEN_VARIABLE) or secrets.token_urlsafe(18)
    if token == site.token:
        raise InputError(
            f"{CONTROL_TOKEN_VARIABLE} equals {TOKEN_VARIABLE}, so a viewer could command. Change one."
        )
    return replace(site, control_token=token)


def choose_site(address: str | None) -> Site:
    """The site for `PORT` or `HOST:PORT`, found to be free. With no address, the usual port or any other."""
    if address is None:
        try:
            return choose_site(str(DEFAULT_PORT))
        except InputError:
            return choose_site("0")
    match = _ADDRESS.fullmatch(address.strip())
    if not match or int(match["port"]) > 65535:
        raise InputError(
            f"{address!r} is no address for the monitor. "
            f"Give a port up to 65535, like {DEFAULT_PORT}, or HOST:PORT, like 0.0.0.0:{DEFAULT_PORT}."
        )
    host = (match["v6"] or match["host"] or "127.0.0.1").lower()
    host = {"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(host, host)
    token = _given_token(TOKEN_VARIABLE) or ("" if host in LOCAL_HOSTS else secrets.token_urlsafe(18))
    site = Site(host, int(match["port"]), token)
    with site.listen() as listener:
        return replace(site, port=listener.getsockname()[1])


def _given_token(variable: str) -> str:
    token = os.environ.get(variable, "").strip()
    if token and not _TOKEN.fullmatch(token):
        raise InputError(f"{variable} is no usable token. Give 12 to 512 ASCII characters without spaces.")
    return token
