"""Call a library's reader so that it prints nothing, and fails with an error that users can act on."""

import contextlib
import io
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from rtlfp.errors import InputError


def refuse_if_it_crashes(name: str, path: Path, call: str) -> None:
    """Try a call on `path` in a process of its own, for compiled parsers that crash at a damaged file."""
    script = f"import sys\npath = sys.argv[1]\ntry: {call}\nexcept Exception: pass"
    if subprocess.run([sys.executable, "-P", "-c", script, path], capture_output=True).returncode:
        raise InputError(f"{path} is damaged: the library that reads {name} crashes on it. Copy it again.")


@contextlib.contextmanager
def reading_as(name: str, path: Path | str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            yield
    except InputError:
        raise
    except Exception as error:  # neo and MNE raise every kind at a damaged file
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {name} ({cause}). Check that it is whole, with all its files."
        ) from error
