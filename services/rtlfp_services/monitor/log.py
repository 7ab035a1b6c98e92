"""The operator's commands, in the words of the page's log."""

import re
from collections.abc import Mapping
from typing import Any

_MAX_CHARS = 500
_WORDS = {
    "baseline": "new baseline",
    "caution": "caution {value:g}",
    "exclude": "exclude {channel}",
    "include": "include {channel}",
    "note": "note: {text}",
    "load": "load {name}",
    "record": "record {file}",
    "stop": "stop recording",
}


def describe_command(fields: Mapping[str, Any]) -> str:
    """A command that a later service knows, and this monitor does not, goes by its name."""
    file = re.split(r"[\\/]", str(fields.get("path")))[-1]
    words = _WORDS.get(fields["command"], "{command}").format_map({**fields, "file": file})
    return (words + (f" (switch {name})" if (name := fields.get("switch_name")) else ""))[:_MAX_CHARS]
