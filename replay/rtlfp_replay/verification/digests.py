"""Compare two runs bit for bit without keeping their messages."""

from array import array
from collections.abc import Iterable, Iterator

import numpy as np

from rtlfp.model.message import Message
from rtlfp.model.wire import digest
from rtlfp_replay.verification.checks import Against, Check


class Digests:
    """For each topic, every message's `sample` and hash. Timer messages are left out."""

    def __init__(self) -> None:
        self._topics: dict[str, array[int]] = {}

    def add(self, message: Message) -> None:
        if not message.get("timer"):
            self._topics.setdefault(message.topic, array("q")).extend((message["sample"], digest(message)))

    def add_all(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self.add(message)

    @property
    def topics(self) -> list[str]:
        return list(self._topics)

    def rows(self, topic: str) -> np.ndarray:
        """As (message, 2): the sample and the hash."""
        return np.array(self._topics.get(topic, ()), np.int64).reshape(-1, 2)


def equal(got: Digests, expected: Digests, against: Against, subject: str) -> Iterator[Check]:
    for topic in dict.fromkeys([*expected.topics, *got.topics]):
        ours, theirs = got.rows(topic), expected.rows(topic)
        shared = min(len(ours), len(theirs))
        wrong = np.flatnonzero((ours[:shared] != theirs[:shared]).any(axis=1))
        findings = (
            [f"{len(wrong)} of {shared} differ, from sample {theirs[wrong[0], 0]}"] if len(wrong) else []
        )
        findings += [f"{len(ours)} messages, expected {len(theirs)}"] if len(ours) != len(theirs) else []
        yield Check(
            topic, against, subject, "; ".join(findings) or f"{shared} messages identical", not findings
        )
