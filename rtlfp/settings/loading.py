"""Read and validate a configuration."""

import math
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from rtlfp.analysers import ANALYSERS, analyser_type
from rtlfp.errors import InputError, suggestion
from rtlfp.settings.tables import FORMAT_VERSION, Settings
from rtlfp.text import read_legacy_text, read_text

T = TypeVar("T")

_STRING = r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
_COMMENT = re.compile(_STRING + "|#.*")
_ODD_SPACE = re.compile(_STRING + "|[\u00a0\u200b\u202f\u3000]")  # as text copied from a page has


def load_settings(path: Path | str) -> Settings:
    """Read a configuration file.

    Parameters
    ----------
    path
        A TOML file, such as `rtlfp calibrate` writes. Keys that it leaves out keep their defaults.

    Raises
    ------
    InputError
        If the file cannot be read, or a key or value is not allowed.
    """
    text, guessed = read_legacy_text(path)
    if guessed and not _COMMENT.sub(r"\1", text).isascii():  # only in a comment can a guess do no harm
        text = read_text(path)
    settings = parse_settings(text, str(path))
    if settings.input.map:
        return settings.with_input(map=str(Path(path).absolute().parent / settings.input.map))
    return settings


def parse_settings(text: str, origin: str = "The configuration") -> Settings:
    """Validate the text of a configuration. `origin` names it in errors."""
    try:
        return _build(tomllib.loads(_ODD_SPACE.sub(lambda found: found[1] or " ", text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{origin} is not valid TOML: {error}. Put text in straight quotes, paths in single ones, "
            "and write decimals with a point."
        ) from None
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None


def _build(tables: dict[str, Any]) -> Settings:
    version = tables.pop("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"it has format version {version}, and this rtlfp reads {FORMAT_VERSION}. Upgrade rtlfp."
        )
    known = [*(name for name in Settings.__struct_fields__ if name != "analysers"), *ANALYSERS, "version"]
    for name in tables:
        if name not in known:
            raise InputError(f"unknown key {name!r}. {_home_of(name) or suggestion(name, known)}")
    analysers = {
        name: _convert(tables.pop(name), analyser_type(name).settings_type, name)
        for name in ANALYSERS
        if name in tables
    }
    return msgspec.structs.replace(_convert(tables, Settings, ""), analysers=analysers)


def _home_of(key: str) -> str:
    """Say in which tables a key belongs that was put at the top level."""
    tables = {name: getattr(Settings(), name) for name in Settings.__struct_fields__}
    homes = [f"[{name}]" for name, table in tables.items() if key in getattr(table, "__struct_fields__", ())]
    return f"Put it under {' or '.join(homes)}." if homes else ""


def _convert(value: Any, kind: type[T], place: str) -> T:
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
