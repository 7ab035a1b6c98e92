"""Make command-line options from a section of settings, so that each value is declared once."""

import math
from pathlib import Path
from typing import Any, TypeVar

import click
import msgspec
from msgspec import inspect

from rtlfp.cli.options import split
from rtlfp.errors import InputError
from rtlfp.settings.section import Section
from rtlfp.settings.writing import description

S = TypeVar("S", bound=Section)

_SEQUENCES = (inspect.TupleType, inspect.VarTupleType)
_METAVARS = {inspect.FloatType: "X", inspect.IntType: "N", inspect.VarTupleType: "LIST"}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def option_text(value: Any) -> str:
    """A value as it is typed."""
    if isinstance(value, tuple):
        return ",".join(map(option_text, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _bare(kind: inspect.Type) -> inspect.Type:
    """The type without its annotations and without None."""
    if isinstance(kind, inspect.UnionType):
        return _bare(next(option for option in kind.types if not isinstance(option, inspect.NoneType)))
    return _bare(kind.type) if isinstance(kind, inspect.Metadata) else kind


def options_of(section: type[Section]) -> list[click.Option]:
    """One option for each field: a number is `--window-s X`, a pair `--band-hz A,B`, a bool a flag."""
    options = []
    for field in msgspec.structs.fields(section):
        kind, name, text = _bare(inspect.type_info(field.type)), flag(field.name), description(field)
        if field.default not in (None, (), msgspec.NODEFAULT) and field.default is not False:
            text += f"  [default: {option_text(field.default)}]"
        look: dict[str, Any] = {"metavar": _METAVARS.get(type(kind), "TEXT")}
        if isinstance(kind, inspect.BoolType):
            name, look = f"{name}/--no-{name[2:]}", {}
        elif isinstance(kind, inspect.LiteralType):
            look = {"type": click.Choice(kind.values)}
        elif isinstance(kind, inspect.TupleType):
            look = {"metavar": ",".join("ABCDEFGH"[: len(kind.item_types)])}
        elif isinstance(kind, inspect.CustomType):
            look = {"metavar": "FILE"}
        options.append(click.Option([name, field.name], default=None, help=text, **look))
    return options


def _parse(text: Any, kind: inspect.Type) -> Any:
    """Turn typed text into the plain values that `kind` is made of."""
    kind = _bare(kind)
    if isinstance(kind, _SEQUENCES):
        item = kind.item_types[0] if isinstance(kind, inspect.TupleType) else kind.item_type
        return [_parse(part, item) for part in split(text)]
    if isinstance(kind, inspect.FloatType | inspect.IntType):
        try:
            number = float(text.replace("−", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"{text!r} is not a number such as 12.5")
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    return text


def build(section: type[S], given: dict[str, Any]) -> S:
    """Validate the options that were given, and take them out of `given`."""
    values = {}
    for field in msgspec.structs.fields(section):
        if (text := given.pop(field.name)) is not None:
            try:
                plain = _parse(text, inspect.type_info(field.type))
                values[field.name] = msgspec.convert(plain, field.type, dec_hook=lambda _, name: Path(name))
            except (ValueError, msgspec.ValidationError) as error:
                problem = str(error).partition(" - at")[0].replace("`", "").replace(" | null", "")
                problem = problem.replace("array of length", "comma-separated values:")
                raise InputError(f"{flag(field.name)} cannot be {text}: {problem}. See --help.") from None
    try:
        return section(**values)
    except ValueError as error:
        raise InputError(f"{str(error).rstrip('.')}. See --help.") from None
