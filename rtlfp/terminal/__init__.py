"""Speak to the user on the terminal."""

import click


def printable(text: str) -> str:
    """Escape control characters, so that a label cannot steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(text: str) -> None:
    click.echo(f"Note: {printable(text)}", err=True)
