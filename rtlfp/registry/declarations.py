"""What a method says about itself."""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from rtlfp.errors import InputError
from rtlfp.model.message import Fields

LOOP_TOPICS = ("state", "envelope", "signal", "marker")
CHANNEL_AXES = ("labels", "column_labels")

# A method's name is also that of a table and of a process.
_RESERVED = {
    *LOOP_TOPICS,
    *("status", "event", "raw"),
    *("version", "input", "checks", "service", "blackrock", "switch", "switches", "analysers"),
    *("loop", "recorder", "monitor", "mqtt", "outlets", "frontend", "digests", "results"),
}


def resolve(target: Any) -> Any:
    """The object that a text "module:name" stands for. Anything else stands for itself."""
    return pkgutil.resolve_name(target) if isinstance(target, str) else target


@dataclass(frozen=True)
class Quantity:
    """A numeric field of a method's messages.

    Parameters
    ----------
    field
        Its key in a message.
    title
        What a chart calls it. Default: the key.
    unit
        Its unit, if it has one.
    axes
        For each of its axes, the key in `Analyser.describe` that names the entries. `"labels"` are the
        channels, and come last. A plain number has none.
    topic
        The topic that carries it. Default: the method's first.
    """

    field: str
    title: str = ""
    unit: str = ""
    axes: tuple[str, ...] = ("labels",)
    topic: str = ""

    def scalars(self, message: Fields, described: Fields) -> dict[str, float]:
        """The mean of the finite values over channels, as `topic.field`; NaN if there is none.

        Any other axis gives a value for each of its entries, as in `recurrence.transitivity.beta`.
        """
        values = np.asarray(message[self.field], float)
        pooled = tuple(index for index, axis in enumerate(self.axes) if axis in CHANNEL_AXES)
        count = np.isfinite(values).sum(pooled)
        means = np.where(np.isfinite(values), values, 0).sum(pooled) / np.where(count, count, np.nan)
        names = [f"{self.topic}.{self.field}"]
        for axis in self.axes:
            if axis not in CHANNEL_AXES:
                names = [f"{name}.{entry}" for name in names for entry in described[axis]]
        return dict(zip(names, np.ravel(means).tolist(), strict=True))


@dataclass(frozen=True)
class Method:
    """An analysis, as the rest of rtlfp knows it. Code is given as itself, or as "module:name".

    Parameters
    ----------
    name
        Of its table in the configuration, its process and its `rtlfp analyze` command.
    live
        Its `Analyser`, whose `settings_type` is the table.
    title
        For people. Default: the name.
    topics
        What it publishes. Default: one topic of its name.
    settings
        The table's class, where that is quicker to import than the analyser.
    features
        The quantities that are worth following as scalars; see `scalars`.
    outlet
        The quantities that go to LSL, laid end to end for each topic. Default: the features.
    panel
        The quantities that the monitor draws over time. Default: the features.
    offline
        `run(study, options, report)` for `rtlfp analyze`. Its docstring is the command's help.
    options
        The `Section` whose fields are that command's options. Default: the table's class.
    reference
        `expected(settings, info, signal)` for `rtlfp verify`: what `measure` should return after `signal`,
        which is all of the signal up to a window's end, computed in the plainest way.
    tolerance
        By how much a value may differ from the reference, as a share of the field's largest.
    """

    name: str
    live: type | str
    _: KW_ONLY
    title: str = ""
    topics: tuple[str, ...] = ()
    settings: type | str | None = None
    features: tuple[Quantity, ...] = ()
    outlet: tuple[Quantity, ...] = None  # type: ignore[assignment]
    panel: tuple[Quantity, ...] = None  # type: ignore[assignment]
    offline: Callable[..., None] | str | None = None
    options: type | str | None = None
    reference: Callable[..., dict[str, Fields]] | str | None = None
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        topics = (self.topics,) if isinstance(self.topics, str) else tuple(self.topics) or (self.name,)
        for name in (self.name, *topics):
            if name in _RESERVED or not re.fullmatch(r"[a-z][a-z0-9_]{0,31}", name):
                raise InputError(
                    f"A method or topic cannot be called {name!r}. Use up to 32 small letters, digits and _, "
                    "and no name of rtlfp's own tables, topics and processes."
                )
        filled: dict[str, Any] = {"topics": topics, "title": self.title or self.name}
        for key in ("features", "outlet", "panel"):
            given = self.features if getattr(self, key) is None else getattr(self, key)
            filled[key] = tuple(
                replace(q, topic=q.topic or topics[0], title=q.title or q.field) for q in given
            )
        for key, value in filled.items():
            object.__setattr__(self, key, value)

    @property
    def analyser_type(self) -> Any:
        return resolve(self.live)

    @property
    def settings_type(self) -> Any:
        return resolve(self.settings) or self.analyser_type.settings_type

    def scalars(self, topic: str, message: Fields, described: Fields) -> dict[str, float]:
        """The scalar features in one message, by name. `described` is what the analyser's `describe` gave."""
        found = (feature.scalars(message, described) for feature in self.features if feature.topic == topic)
        return {name: value for scalars in found for name, value in scalars.items()}
