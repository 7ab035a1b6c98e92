"""Load plug-ins: the entry points of installed packages, and the files that the user names.

These are the only two ways in. Nothing that a recording or a configuration holds is ever imported.
"""

import contextlib
import functools
import importlib.util
import os
import sys
import threading
import traceback
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from rtlfp.errors import InputError

T = TypeVar("T")

FILES_VARIABLE = "RTLFP_PLUGINS"  # through which the files reach every child process
MAX_IMPORT_S = 20.0

failures: dict[str, str] = {}  # why a plug-in is left out, by its entry point or file
_modules: dict[str, ModuleType | None] = {}  # of the files


class PluginError(InputError):
    """A plug-in raised, hung or broke the rules of its interface."""


def add_file(path: Path | str) -> None:
    """Load a Python file as a plug-in, for this process and all that it starts.

    Raises
    ------
    InputError
        If the file is missing, or its import raises or hangs.
    """
    path = Path(path).resolve()
    if not path.is_file() or path.suffix != ".py" or os.pathsep in str(path):
        raise InputError(
            f"The plug-in {path} is no Python file. Give a .py file that has no {os.pathsep} in its path."
        )
    if _file(str(path)) is None:
        del _modules[str(path)]
        raise InputError(f"The plug-in {path} cannot be loaded: {failures.pop(str(path))}. Correct it.")
    os.environ[FILES_VARIABLE] = os.pathsep.join(dict.fromkeys([*_files(), str(path)]))


def provided(group: str, kind: type[T], first: str = "") -> Iterator[tuple[str, T]]:
    """Each `kind` that a plug-in has, with its origin. A plug-in is loaded only when its turn comes.

    They are the top-level objects of the files, and the entry points in the group `rtlfp.GROUP`, of which
    the one named `first` is tried before the others.
    """
    for path in _files():
        values = vars(module).values() if (module := _file(path)) else ()
        yield from {id(value): (path, value) for value in values if isinstance(value, kind)}.values()
    for entry in sorted(_entry_points(group, tuple(sys.path)), key=lambda e: (e.name != first, e.name)):
        origin = f"{entry.name} ({entry.value})"
        if isinstance(value := _installed(origin, entry), kind):
            yield origin, value
        else:
            reject(origin, f"it is no {kind.__name__}")


def reject(origin: str, reason: str) -> None:
    failures.setdefault(origin, reason)


def notes() -> list[str]:
    """A sentence on each plug-in that was asked for so far and is left out."""
    return [f"The plug-in {origin} is left out: {reason}." for origin, reason in failures.items()]


def hint() -> str:
    """The end of a message on an unknown name."""
    return " ".join(["If it is a plug-in's, install that or give --plugin FILE.", *notes()])


def explain(error: BaseException) -> str:
    """An exception in a plug-in as one line, with the place where it was raised."""
    if isinstance(error, InputError | SyntaxError):
        return str(error).rstrip(".")
    places = [
        f" ({Path(at.filename).name}, line {at.lineno})" for at in traceback.extract_tb(error.__traceback__)
    ]
    return f"{type(error).__name__}: {str(error)[:300]}{''.join(places[-1:])}"


@contextlib.contextmanager
def blamed(name: str, *expected: type[Exception]) -> Iterator[None]:
    """Turn what a plug-in raises into an error that names it, unless it is `expected`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, (PluginError, *expected)):
            raise
        raise PluginError(
            f"The plug-in {name} failed: {explain(error)}. Correct it, or leave it out."
        ) from error


def _files() -> list[str]:
    return [path for path in os.environ.get(FILES_VARIABLE, "").split(os.pathsep) if path]


@functools.cache
def _entry_points(group: str, search_path: tuple[str, ...]) -> list[Any]:
    from importlib import metadata  # slow to import, and a decoder seldom needs it

    return list(metadata.entry_points(group=f"rtlfp.{group}"))


@functools.cache
def _installed(origin: str, entry: Any) -> object:
    return _guarded(origin, entry.load)


def _file(path: str) -> ModuleType | None:
    def load() -> ModuleType:
        name = f"rtlfp_plugin_{zlib.crc32(os.fsencode(path)):08x}"  # so that it hides no other module
        spec = importlib.util.spec_from_file_location(name, path)
        if not spec or not spec.loader:
            raise InputError("it is no Python file")
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    if path not in _modules:
        _modules[path] = None  # while it loads, the file may itself ask the registry
        _modules[path] = _guarded(path, load)
    return _modules[path]


def _guarded(origin: str, load: Callable[[], T]) -> T | None:
    """Import in a thread, so that an import that hangs can be left behind."""
    loaded: list[T] = []

    def work() -> None:
        try:
            loaded.append(load())
        except BaseException as error:  # also sys.exit
            reject(origin, explain(error))

    thread = threading.Thread(target=work, name=f"import of {origin}", daemon=True)
    thread.start()
    thread.join(MAX_IMPORT_S)
    if thread.is_alive():
        reject(origin, f"its import took over {MAX_IMPORT_S:g} s")
    return loaded[0] if loaded else None
