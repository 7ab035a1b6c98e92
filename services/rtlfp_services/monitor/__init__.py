"""The live page, the metrics and the health route.

A `Listener` puts the service's messages on a `Store`. A browser asks for one frame at a time, and each
is cut from the store as it then stands, so nothing is ever queued for a browser.
"""

MAX_AGE_S = 0.1  # past which a decision is stale, as with `rtlfp.Gate`
DEFAULT_PORT = 8765
