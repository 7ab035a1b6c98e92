"""Replay, verification and the offline analyses."""

import rtlfp.compat  # noqa: F401
