"""A real-time closed-loop service for local field potentials.

The names in `__all__` are the public interface. Each is imported when first used, so a decoder that needs
only `Gate` loads neither Numba nor SciPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rtlfp import compat  # noqa: F401

if TYPE_CHECKING:
    from rtlfp.client.control import Control
    from rtlfp.client.gate import Gate
    from rtlfp.client.subscriber import AsyncSubscriber, Subscriber
    from rtlfp.engine.pipeline import Pipeline
    from rtlfp.errors import InputError
    from rtlfp.files import open_recording
    from rtlfp.methods.recurrence.compute import rolling_recurrence
    from rtlfp.model.labelled import labelled, to_xarray
    from rtlfp.model.message import Message
    from rtlfp.notebook import calibrate, evaluate, evaluate_features
    from rtlfp.settings import Settings, load_settings
    from rtlfp.simulator import simulate

_HOMES = {
    "AsyncSubscriber": "client.subscriber",
    "Control": "client.control",
    "Gate": "client.gate",
    "InputError": "errors",
    "Message": "model.message",
    "Pipeline": "engine.pipeline",
    "Settings": "settings",
    "Subscriber": "client.subscriber",
    "calibrate": "notebook",
    "evaluate": "notebook",
    "evaluate_features": "notebook",
    "labelled": "model.labelled",
    "load_settings": "settings",
    "open_recording": "files",
    "rolling_recurrence": "methods.recurrence",
    "simulate": "simulator",
    "to_xarray": "model.labelled",
}

__all__ = [
    "AsyncSubscriber",
    "Control",
    "Gate",
    "InputError",
    "Message",
    "Pipeline",
    "Settings",
    "Subscriber",
    "calibrate",
    "evaluate",
    "evaluate_features",
    "labelled",
    "load_settings",
    "open_recording",
    "rolling_recurrence",
    "simulate",
    "to_xarray",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("rtlfp")
    if name not in _HOMES:
        raise AttributeError(f"module 'rtlfp' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rtlfp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
