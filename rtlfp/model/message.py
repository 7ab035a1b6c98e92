"""A result, as the pipeline returns it and a subscriber receives it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Fields = dict[str, Any]
Results = dict[str, dict[str, np.ndarray]]  # topic -> field -> values stacked over messages


class Message(dict[str, Any]):
    """A dictionary of fields that knows its `topic`."""

    __slots__ = ("topic",)

    def __init__(self, topic: str, fields: Mapping[str, Any]) -> None:
        super().__init__(fields)
        self.topic = topic


def stack(messages: Iterable[Message]) -> Results:
    """Stack each field over the messages of its topic.

    Every message of a topic has the same fields, each a number, a text or an array of one shape.
    The exceptions are left out: `control`, and `signal`, which `Signal.join` joins.
    """
    columns: dict[str, dict[str, list[Any]]] = {}
    for message in messages:
        if message.topic in ("signal", "control"):
            continue
        fields = columns.setdefault(message.topic, {})
        for name, value in message.items():
            fields.setdefault(name, []).append(value)
    return {
        topic: {name: np.array(values) for name, values in fields.items()}
        for topic, fields in columns.items()
    }
