"""Write a configuration as commented TOML. The TOML libraries write no comments and one number a line."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, get_args

import msgspec

from rtlfp import registry
from rtlfp.settings.section import Section
from rtlfp.settings.tables import FORMAT_VERSION, PLUGIN_TABLES, Settings

_WIDTH = 110


def dump_settings(settings: Settings) -> str:
    """Return TOML that `parse_settings` reads back to equal settings."""
    tables = msgspec.structs.asdict(settings)
    tables |= tables.pop("analysers")
    lines = [f"version = {FORMAT_VERSION}"]
    if added := [name for name in settings.analysers if name not in registry.built_in()]:
        lines.append(f"{PLUGIN_TABLES} = {toml_value(added)}")
    for name, table in sorted(tables.items(), key=lambda item: item[0].startswith("switch")):  # models last
        if name in added and isinstance(table, dict):  # as it was read, without its plug-in
            lines += ["", f"[{_key(name)}]", *(f"{_key(k)} = {toml_value(v)}" for k, v in table.items())]
        else:
            lines.extend(_tables(name, table))
    return "\n".join(lines) + "\n"


def description(field: msgspec.structs.FieldInfo) -> str:
    """The description that a field's annotation carries."""
    texts = [meta.description for meta in get_args(field.type) if isinstance(meta, msgspec.Meta)]
    return next((text for text in reversed(texts) if text), "")


def toml_value(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value))
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(key)} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        if value and isinstance(value[0], tuple | list):
            return "[\n" + "".join(textwrap.indent(toml_value(row), "  ") + ",\n" for row in value) + "]"
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return str(int(value))


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def _holds_tables(value: Any) -> bool:
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple) else [value]
    return any(isinstance(item, Section) for item in items)


def _tables(path: str, value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, section in value.items():
            yield from _tables(f"{path}.{_key(name)}", section)
    elif isinstance(value, tuple):
        for section in value:
            yield from _table(f"[[{path}]]", path, section)
    else:
        yield from _table(f"[{path}]", path, value)


def _table(header: str, path: str, section: Section) -> Iterator[str]:
    yield from ("", header)
    nested = {}
    for field in msgspec.structs.fields(section):
        value = getattr(section, field.name)
        if _holds_tables(value):
            nested[f"{path}.{field.encode_name}"] = value
            continue
        yield from textwrap.wrap(description(field), _WIDTH, initial_indent="# ", subsequent_indent="# ")
        yield f"# {field.encode_name} =" if value is None else f"{field.encode_name} = {toml_value(value)}"
    for name, value in nested.items():
        yield from _tables(name, value)
