"""The ways in which a user or the system asks a command to stop."""

import contextlib
import signal
from collections.abc import Callable, Iterator

# SIGBREAK is Ctrl-Break, and the only one that a program on Windows can send to a single process group.
_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


@contextlib.contextmanager
def stopped_by_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Within the block, Ctrl-C and its like call `stop` in the main thread, and do nothing else."""
    previous = {number: signal.signal(number, lambda *_: stop()) for number in _STOPPING}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
