"""The error that users see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that rtlfp cannot use. The message names the cause and the remedy."""


class Unsuitable(InputError):
    """The stream does not allow this analysis at its defaults, so it is left out with a note."""


def listing(names: Iterable[str], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or lists them."""
    known = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if nearest := difflib.get_close_matches(name[:200].casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {listing(known)}."
