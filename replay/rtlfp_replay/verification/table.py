"""Show the checks."""

import itertools
from collections.abc import Iterator, Sequence
from typing import get_args

from rtlfp.topics import all_topics, family
from rtlfp_replay.verification.checks import Against, Check

TITLES = {
    "one pass": "The service, fed in random chunks, against one pass: bit for bit",
    "live": "What was published live, against a replay: bit for bit",
    "reference": "Against the plain NumPy and SciPy reference: within a tolerance",
    "zero-phase": "Against the papers' zero-phase form: within a limit, where there is a look-ahead",
}
VERDICTS = {True: "pass", False: "FAIL", None: "-"}


def ordered(checks: Sequence[Check]) -> list[Check]:
    kinds, topics = get_args(Against), [*all_topics(), *(family(check.topic) for check in checks)]
    return sorted(checks, key=lambda check: (kinds.index(check.against), topics.index(family(check.topic))))


def failed(checks: Sequence[Check]) -> list[Check]:
    return [check for check in checks if check.passed is not None and not check.passed]


def verdict(checks: Sequence[Check]) -> str:
    judged, topics = sum(check.passed is not None for check in checks), [c.topic for c in failed(checks)]
    if topics:
        return f"FAILED: {len(topics)} of {judged} checks, in {', '.join(dict.fromkeys(topics))}."
    return f"All {judged} checks passed."


def lines(checks: Sequence[Check]) -> Iterator[str]:
    """A table for each kind of comparison, and the verdict."""
    for against, group in itertools.groupby(ordered(checks), lambda check: check.against):
        rows = [(VERDICTS[check.passed], check.topic, check.subject, check.finding) for check in group]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield TITLES[against]
        yield from ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        yield ""
    yield verdict(checks)
