"""Recurrence networks on several hosts, split by channel.

A remote analyser subscribes to `signal` and sends its parts to the run's own recurrence process, which
merges them. The loop knows nothing of it.
"""

ANALYSER = "recurrence"
