"""Speak to the user on the terminal."""

from collections.abc import Iterable

import click


def printable(text: str) -> str:
    """Escape control characters, so that a label cannot steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(text: str) -> None:
    click.echo(f"Note: {printable(text)}", err=True)


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    """Names and texts, as two columns."""
    return [printable(f"  {name:<26}{text}".rstrip()) for name, text in rows]
