"""The topics that can be published, and the choice among them."""

from collections.abc import Iterable

from rtlfp.analysers import ANALYSERS
from rtlfp.errors import InputError, suggestion

LOOP_TOPICS = ("state", "envelope", "signal", "marker")


def all_topics() -> tuple[str, ...]:
    return (*LOOP_TOPICS, *(topic for entry in ANALYSERS.values() for topic in entry.topics), "status")


def family(topic: str) -> str:
    """`state.arm` belongs to `state`; every other topic stands for itself."""
    return topic.partition(".")[0]


def check_topics(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names without repeats, or refuse one that is no topic."""
    names, known = tuple(dict.fromkeys([names] if isinstance(names, str) else names)), all_topics()
    for name in names:
        if name not in known and not name.startswith("state."):
            raise InputError(f"There is no topic {name!r}. {suggestion(name, known)}")
    return names


def choose_topics(names: Iterable[str]) -> tuple[str, ...]:
    """The topics to compute for a user's list: all for an empty one."""
    return tuple(dict.fromkeys(map(family, check_topics(names)))) or all_topics()


def analysers_for(topics: Iterable[str]) -> list[str]:
    """The analysers that make any of the topics."""
    topics = set(topics)
    return [name for name, entry in ANALYSERS.items() if topics.intersection(entry.topics)]
