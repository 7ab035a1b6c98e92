"""Where a running loop is reached."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Addresses:
    """Both are on loopback."""

    local: str  # publishes all that the public endpoint does, and stays the same when the loop restarts
    ingress: str  # for consumers
    token: str  # admits a consumer to the ingress
