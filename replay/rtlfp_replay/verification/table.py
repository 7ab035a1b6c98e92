"""Show the checks."""

import itertools
from collections.abc import Iterator, Sequence
from typing import get_args

from rtlfp.topics import all_topics, family
from rtlfp_replay.verification.checks import Against, Check

_TITLES = {
    "one pass": "The service, fed in random chunks, against one pass: bit for bit",
    "live": "What was published live, against a replay: bit for bit",
    "reference": "Against the plain NumPy and SciPy reference: within a tolerance",
    "zero-phase": "Distance from the papers' zero-phase form: reported, not judged",
}
_VERDICTS = {True: "pass", False: "FAIL", None: "-"}


def lines(checks: Sequence[Check]) -> Iterator[str]:
    """A table for each kind of comparison, and the verdict."""
    kinds, topics = get_args(Against), [*all_topics(), *(family(check.topic) for check in checks)]
    ordered = sorted(
        checks, key=lambda check: (kinds.index(check.against), topics.index(family(check.topic)))
    )
    for against, group in itertools.groupby(ordered, lambda check: check.against):
        rows = [(_VERDICTS[check.passed], check.topic, check.subject, check.finding) for check in group]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield _TITLES[against]
        yield from ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        yield ""
    judged = [check for check in checks if check.passed is not None]
    if failed := [check.topic for check in judged if not check.passed]:
        yield f"FAILED: {len(failed)} of {len(judged)} checks, in {', '.join(dict.fromkeys(failed))}."
    else:
        yield f"All {len(judged)} checks passed."
