"""What a method says about itself."""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp.registry.plugins import blamed

LOOP_TOPICS = ("state", "envelope", "signal", "marker", "evidence", "control")
CHANNEL_AXES = ("labels", "column_labels")

# A method's name is also that of a table and of a process.
_RESERVED = {
    *LOOP_TOPICS,
    *("status", "event", "raw", "file"),
    *(
        "version",
        "plugin_tables",
        "input",
        "checks",
        "service",
        "blackrock",
        "switch",
        "switches",
        "analysers",
    ),
    *("loop", "recorder", "monitor", "mqtt", "outlets", "frontend", "digests", "results", "tally", "outlet"),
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
class Arrow:
    """A direction on each array, from three fields with an entry for each of `describe()["arrays"]`."""

    topic: str
    direction: str  # in radians
    speed: str  # in m/s
    quality: str  # from 0 to 1
    titles: tuple[str, str, str]  # of a clear arrow, of a weak one, and of the quality


@dataclass(frozen=True)
class Layer:
    """A quantity by channel that the monitor can colour the array by."""

    name: str
    quantity: Quantity
    factor: float = 1.0  # from the field's unit to the quantity's
    zero: Literal["from", "around"] | None = None  # where the colour scale has 0
    arrow: Arrow | None = None  # in place of the one that a panel has for all layers
    waiting: str = "Waiting for data"


@dataclass(frozen=True)
class Panel:
    """What the monitor shows of a method. It is plain data, so a monitor needs no plug-in to draw one."""

    series: tuple[Quantity, ...] = ()  # drawn over time, side by side
    layers: tuple[Layer, ...] = ()
    arrow: Arrow | None = None  # drawn on every method's layers
    on_demand: tuple[str, ...] = ()  # bulky topics, which are taken only while a browser looks
    title: str = ""


@dataclass(frozen=True)
class Drawing:
    """Feeds a chart that the page has its own code for, so only built-in methods have any.

    The function takes `(message, described, column)`, with the chosen electrode's column or None.
    For the topic `signal` it takes that electrode's `(samples, rate_hz, described, band)`, in a thread.
    """

    chart: str
    topic: str
    function: str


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
    derived
        `compute(topic, message, described)`, which gives further scalars by name from a message of a
        feature's topic, for those that are no mean of a field.
    outlet
        The quantities that go to LSL, laid end to end for each topic. Default: the features.
    panel
        What the monitor shows. Default: the features over time and, where they are by channel, on the array.
    drawings
        See `Drawing`.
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
    derived: Callable[[str, Fields, Fields], dict[str, float]] | str | None = None
    outlet: tuple[Quantity, ...] = None  # type: ignore[assignment]
    panel: Panel = None  # type: ignore[assignment]
    drawings: tuple[Drawing, ...] = ()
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

        def whole(quantity: Quantity) -> Quantity:
            if quantity.topic and quantity.topic not in topics:
                raise InputError(f"{self.name} has no topic {quantity.topic!r}. Add it to `topics`.")
            return replace(
                quantity, topic=quantity.topic or topics[0], title=quantity.title or quantity.field
            )

        features, title = tuple(map(whole, self.features)), self.title or self.name
        by_channel = (Layer(f"{q.topic}.{q.field}", q) for q in features if q.axes == ("labels",))
        panel = self.panel or Panel(features, tuple(by_channel))
        layers = tuple(replace(layer, quantity=whole(layer.quantity)) for layer in panel.layers)
        filled = {
            "topics": topics,
            "title": title,
            "features": features,
            "outlet": features if self.outlet is None else tuple(map(whole, self.outlet)),
            "panel": replace(
                panel, series=tuple(map(whole, panel.series)), layers=layers, title=panel.title or title
            ),
        }
        for key, value in filled.items():
            object.__setattr__(self, key, value)

    @property
    def analyser_type(self) -> Any:
        return resolve(self.live)

    @property
    def settings_type(self) -> Any:
        with blamed(self.name):
            return resolve(self.settings) or self.analyser_type.settings_type

    def scalars(self, topic: str, message: Fields, described: Fields) -> dict[str, float]:
        """The scalar features in one message, by name. `described` is what the analyser's `describe` gave."""
        with blamed(self.name):
            found = [one.scalars(message, described) for one in self.features if one.topic == topic]
            found += [resolve(self.derived)(topic, message, described)] if found and self.derived else []
        return {name: value for scalars in found for name, value in scalars.items()}
