"""Read and validate a configuration."""

import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from rtlfp import registry
from rtlfp.errors import InputError, suggestion
from rtlfp.registry import plugins
from rtlfp.settings.tables import FORMAT_VERSION, PLUGIN_TABLES, Settings
from rtlfp.settings.validation import convert
from rtlfp.text import read_legacy_text, read_text

_STRING = r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
_COMMENT = re.compile(_STRING + "|#.*")
_ODD_SPACE = re.compile(_STRING + "|[\u00a0\u200b\u202f\u3000]")  # as text copied from a page has
_DEEP_KEY = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){16}")  # tomllib's work grows with its square


def load_settings(path: Path | str, *, upgrade: bool = False) -> Settings:
    """Read a configuration file.

    Parameters
    ----------
    path
        A TOML file, such as `rtlfp calibrate` writes. Keys that it leaves out keep their defaults,
        which are those of version 1 unless it states another `version`.
    upgrade
        Give those keys today's defaults, whatever the file's version.

    Raises
    ------
    InputError
        If the file cannot be read, or a key or value is not allowed.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "rig.toml").write_text("input.mains_hz = 50")
    ...     load_settings(Path(folder, "rig.toml")).input.mains_hz
    50.0
    """
    text, guessed = read_legacy_text(path)
    if guessed and not _COMMENT.sub(r"\1", text).isascii():  # only in a comment can a guess do no harm
        text = read_text(path)
    settings = parse_settings(text, str(path), version=1, upgrade=upgrade)
    if settings.input.map:
        return settings.with_input(map=str(Path(path).absolute().parent / settings.input.map))
    return settings


def parse_settings(
    text: str, origin: str = "The configuration", *, version: int = FORMAT_VERSION, upgrade: bool = False
) -> Settings:
    """Validate a configuration. `origin` names it in errors, and `version` holds unless it states one."""
    text = _ODD_SPACE.sub(lambda found: found[1] or " ", text)
    if _DEEP_KEY.search(_COMMENT.sub("s", text)):
        raise InputError(f"{origin} has a key with over 16 dots. Is it the right file?")
    try:
        return _build({"version": version} | tomllib.loads(text), upgrade)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{origin} is not valid TOML: {error}. Put text in straight quotes, paths in single ones, "
            "and write decimals with a point."
        ) from None
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None


def _migrate_from_1(tables: dict[str, Any]) -> None:
    """Spell out the defaults of version 1 that are others today."""
    named = tables.get("switches")
    for table in (tables.setdefault("switch", {}), *(named.values() if isinstance(named, dict) else ())):
        if isinstance(table, dict):
            table.setdefault("longest_move_s", 0.0)
    if isinstance(table := tables.setdefault("input", {}), dict):
        table.setdefault("find_mains", False)
    for name in ("recurrence", "phase", "links", "spectrum", "attenuation"):
        if isinstance(table := tables.setdefault(name, {}), dict):
            table.setdefault("look_ahead_s", 0.0)


def _build(tables: dict[str, Any], upgrade: bool) -> Settings:
    version = tables.pop("version")
    if str(version) == "1" and not upgrade:
        _migrate_from_1(tables)
    if str(version) not in ("1", str(FORMAT_VERSION)):
        raise InputError(
            f"it has format version {version}, and this rtlfp reads up to {FORMAT_VERSION}. Upgrade rtlfp."
        )
    marked = convert(tables.pop(PLUGIN_TABLES, []), list[str], PLUGIN_TABLES)
    own = [name for name in Settings.__struct_fields__ if name != "analysers"]
    analysers = {
        name: _method_table(name, tables.pop(name), marked, own) for name in list(tables) if name not in own
    }
    return msgspec.structs.replace(convert(tables, Settings, ""), analysers=analysers)


def _method_table(name: str, table: Any, marked: list[str], own: list[str]) -> Any:
    """A table that is marked as a plug-in's stays as it is, so a file that rtlfp wrote loads without it."""
    if name not in registry.built_in():
        if name in marked and isinstance(table, dict):
            return table
        if name not in (methods := registry.methods()):
            remedy = _home_of(name) or suggestion(name, [*own, *methods, "version"])
            raise InputError(
                f"unknown key {name!r}. {remedy} {plugins.hint() * isinstance(table, dict)}".strip()
            )
    return convert(table, registry.method(name).settings_type, name)


def _home_of(key: str) -> str:
    """Say in which tables a key belongs that was put at the top level."""
    tables = {name: getattr(Settings(), name) for name in Settings.__struct_fields__}
    homes = [f"[{name}]" for name, table in tables.items() if key in getattr(table, "__struct_fields__", ())]
    return f"Put it under {' or '.join(homes)}." if homes else ""
