"""The topics that can be published, and the choice among them."""

from collections.abc import Iterable

from rtlfp import registry
from rtlfp.errors import InputError, suggestion
from rtlfp.registry import LOOP_TOPICS, Method, plugins

_ELSEWHERE = "plugin:"  # before the topic of a plug-in that only the service has


def _topics(methods: dict[str, Method]) -> tuple[str, ...]:
    return (*LOOP_TOPICS, *(topic for method in methods.values() for topic in method.topics), "status")


def all_topics() -> tuple[str, ...]:
    return _topics(registry.methods())


def family(topic: str) -> str:
    """`state.arm` belongs to `state`; every other topic stands for itself."""
    return topic.partition(".")[0]


def check_topics(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names without repeats, or refuse one that is no topic.

    `plugin:NAME` is taken on trust as NAME. Plug-ins are loaded only for a name that is unknown without them.
    """
    names = (names,) if isinstance(names, str) else tuple(names)
    for name in names:
        if name in _topics(registry.built_in()) or name.startswith(("state.", _ELSEWHERE)):
            continue
        if name not in (known := all_topics()):
            raise InputError(
                f"There is no topic {name!r}. {suggestion(name, known)} {plugins.hint()} "
                f"A subscriber can ask for {_ELSEWHERE + name!r} without the plug-in."
            )
    return tuple(dict.fromkeys(name.removeprefix(_ELSEWHERE) for name in names))


def choose_topics(names: Iterable[str]) -> tuple[str, ...]:
    """The topics to compute for a user's list: all for an empty one. None is taken on trust."""
    return tuple(dict.fromkeys(map(family, check_topics(check_topics(names))))) or all_topics()


def analysers_for(topics: Iterable[str]) -> list[str]:
    """The methods that make any of the topics."""
    topics, methods = set(map(family, topics)), registry.built_in()
    if not topics.issubset(_topics(methods)):
        methods = registry.methods()
    return [name for name, method in methods.items() if topics.intersection(method.topics)]
