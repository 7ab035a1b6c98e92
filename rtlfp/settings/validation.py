"""Turn a table of plain values into its section, or say what is wrong with it."""

import math
import re
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from rtlfp.errors import InputError, suggestion

T = TypeVar("T")


def convert(value: Any, kind: type[T], place: str) -> T:
    value = _checked(value, inspect.type_info(kind), place)
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$")
        problem = re.sub(r" \| null|`", "", problem).replace("object", "table").rstrip(".")
        where = (place + path.rstrip("`")).lstrip(".")
        raise InputError(f"{where + ': ' if where else ''}{problem}. Correct the value.") from None


def _checked(value: Any, kind: inspect.Type | None, place: str) -> Any:
    """Take plain shorthand, and refuse what msgspec would pass or explain poorly."""
    if isinstance(kind, inspect.Metadata):
        return _checked(value, kind.type, place)
    if isinstance(kind, inspect.UnionType):
        options = [option for option in kind.types if not isinstance(option, inspect.NoneType)]
        return _checked(value, options[0] if len(options) == 1 else None, place)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{place} is {value}. Give a finite number.")
    if isinstance(kind, inspect.LiteralType):
        return _choice(value, kind.values, place)
    item_kind = getattr(kind, "item_type", None)
    if isinstance(item_kind, inspect.StrType):  # names: `bad = "C3"` and `bad = [3, 4]` are plain enough
        names = [value] if isinstance(value, str) else value
        return (
            [str(name) if type(name) is int else name for name in names] if isinstance(names, list) else names
        )
    if isinstance(value, list):
        return [_checked(item, item_kind, place) for item in value]
    if isinstance(value, dict):
        fields = {field.encode_name: field.type for field in getattr(kind, "fields", ())}
        for key in value:
            if fields and key not in fields:
                raise InputError(f"unknown key {key!r} in [{place}]. {suggestion(key, fields)}")
        other = getattr(kind, "value_type", None)
        return {
            key: _checked(item, fields.get(key, other), f"{place}.{key}".lstrip("."))
            for key, item in value.items()
        }
    return value


def _choice(value: Any, choices: tuple[Any, ...], place: str) -> Any:
    for choice in choices:
        if str(choice).casefold() == str(value).strip().casefold():
            return choice
    raise InputError(f"{place} cannot be {value!r}. {suggestion(str(value), map(str, choices))}")
