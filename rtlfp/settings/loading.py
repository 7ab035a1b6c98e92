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
from rtlfp.text import read_text

T = TypeVar("T")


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
    settings = parse_settings(read_text(path), str(path))
    if settings.input.map:
        return settings.with_input(map=str(Path(path).absolute().parent / settings.input.map))
    return settings


def parse_settings(text: str, origin: str = "The configuration") -> Settings:
    """Validate the text of a configuration. `origin` names it in errors."""
    try:
        return _build(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{origin} is not valid TOML: {error}. Put text in straight quotes, paths in single ones, "
            "and write decimals with a point."
        ) from None
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None


def _build(tables: dict[str, Any]) -> Settings:
    version = tables.pop("version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"it has format version {version!r}, and this rtlfp reads version {FORMAT_VERSION}. Upgrade rtlfp."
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
    _check(value, inspect.type_info(kind), place)
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$")
        problem = re.sub(r" \| null|`", "", problem).replace("object", "table").rstrip(".")
        where = (place + path.rstrip("`")).lstrip(".")
        raise InputError(f"{where + ': ' if where else ''}{problem}. Correct the value.") from None


def _check(value: Any, kind: inspect.Type | None, place: str) -> None:
    """Refuse what msgspec would pass or explain poorly: unknown keys and choices, NaN and infinity."""
    if isinstance(kind, inspect.Metadata):
        _check(value, kind.type, place)
    elif isinstance(kind, inspect.UnionType):
        options = [option for option in kind.types if not isinstance(option, inspect.NoneType)]
        _check(value, options[0] if len(options) == 1 else None, place)
    elif isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{place} is {value}. Give a finite number.")
    elif isinstance(kind, inspect.LiteralType) and value not in kind.values:
        raise InputError(f"{place} cannot be {value!r}. {suggestion(str(value), map(str, kind.values))}")
    elif isinstance(value, list):
        for item in value:
            _check(item, getattr(kind, "item_type", None), place)
    elif isinstance(value, dict):
        fields = {field.encode_name: field.type for field in getattr(kind, "fields", ())}
        for key, item in value.items():
            if fields and key not in fields:
                raise InputError(f"unknown key {key!r} in [{place}]. {suggestion(key, fields)}")
            _check(item, fields.get(key) or getattr(kind, "value_type", None), f"{place}.{key}".lstrip("."))
