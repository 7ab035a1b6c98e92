"""A real-time closed-loop service for local field potentials.

The names in `__all__` are the public interface. Each is imported when first used, so a decoder that needs
only `Gate` loads neither Numba nor SciPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rtlfp import compat  # noqa: F401

if TYPE_CHECKING:
    from rtlfp.client.gate import Gate
    from rtlfp.client.subscriber import AsyncSubscriber, Subscriber
    from rtlfp.engine.pipeline import Pipeline
    from rtlfp.errors import InputError
    from rtlfp.methods.recurrence.compute import rolling_recurrence
    from rtlfp.model.message import Message
    from rtlfp.settings import load_settings

_HOMES = {
    "AsyncSubscriber": "client.subscriber",
    "Gate": "client.gate",
    "InputError": "errors",
    "Message": "model.message",
    "Pipeline": "engine.pipeline",
    "Subscriber": "client.subscriber",
    "load_settings": "settings",
    "rolling_recurrence": "methods.recurrence",
}

__all__ = [
    "AsyncSubscriber",
    "Gate",
    "InputError",
    "Message",
    "Pipeline",
    "Subscriber",
    "load_settings",
    "rolling_recurrence",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtlfp' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rtlfp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
