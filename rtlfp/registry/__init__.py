"""Which methods there are: the built-in ones, and those of plug-ins.

The settings, the engine, the services and the commands ask here, and know no method by name. A declaration
names its code as "module:name", so asking loads neither Numba nor SciPy.
"""

import functools
import importlib
from collections.abc import Iterable

from rtlfp.errors import InputError, suggestion
from rtlfp.registry import plugins
from rtlfp.registry.declarations import LOOP_TOPICS, Arrow, Drawing, Layer, Method, Panel, Quantity

__all__ = [
    "BUILT_IN",
    "LOOP_TOPICS",
    "Arrow",
    "Drawing",
    "Layer",
    "Method",
    "Panel",
    "Quantity",
    "built_in",
    "method",
    "methods",
    "register",
]

BUILT_IN = ("recurrence", "phase", "links", "attenuation", "spectrum", "bursts")  # folders of rtlfp.methods

_registered: dict[str, Method] = {}


@functools.cache
def built_in() -> dict[str, Method]:
    """The methods that come with rtlfp, by name."""
    return {name: importlib.import_module(f"rtlfp.methods.{name}").METHOD for name in BUILT_IN}


def register(added: Method) -> None:
    """Add a method to this process alone, as a notebook would for a `Pipeline`."""
    others = built_in() | {name: other for name, other in _registered.items() if name != added.name}
    if taken := _clash(added, others.values()):
        raise InputError(f"The name {taken!r} is taken by another method. Choose another.")
    _registered[added.name] = added


def methods() -> dict[str, Method]:
    """Every method by name. This loads the plug-ins; one that takes another's name or topic is left out."""
    found = built_in() | _registered
    for origin, added in plugins.provided("methods", Method):
        if taken := _clash(added, found.values()):
            plugins.reject(origin, f"the name {taken!r} is taken by another method")
        else:
            found[added.name] = added
    return found


def method(name: str) -> Method:
    """The method of that name. No plug-in is loaded for a built-in one."""
    if known := built_in().get(name) or _registered.get(name):
        return known
    for _, added in plugins.provided("methods", Method, first=name):
        if added.name == name:
            return added
    raise InputError(f"There is no method {name!r}. {suggestion(name, methods())} {plugins.hint()}")


def _clash(added: Method, others: Iterable[Method]) -> str | None:
    taken = {name for other in others for name in (other.name, *other.topics)}
    return next((name for name in (added.name, *added.topics) if name in taken), None)
