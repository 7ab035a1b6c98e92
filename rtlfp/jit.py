"""The one way that kernels are compiled."""

import ast
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _file_of(module: str) -> Path | None:
    """None for a module that is not ours."""
    package, *inside = module.split(".")
    base = Path(__file__).parent.joinpath(*inside)
    files = (base.with_suffix(".py"), base / "__init__.py") if package == __package__ else ()
    return next(filter(Path.is_file, files), None)


@functools.cache
def _imported(file: Path) -> set[Path]:
    """Our files that a file takes names from at its top level, which is all that a kernel can see."""
    found = {
        _file_of(f"{node.module}.{alias.name}") or _file_of(node.module)
        for node in ast.parse(file.read_bytes()).body
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }
    return set(filter(None, found))


@functools.cache
def _checksum(module: str) -> int:
    """Of a module, and all of ours that it builds on."""
    files = [file] if (file := _file_of(module)) else []
    for file in files:
        files += _imported(file).difference(files)
    return sum(zlib.crc32(file.read_bytes()) for file in files) % 2**32


def kernel(function: F) -> F:
    """Compile `function` with Numba, cached on disk and without the GIL.

    There is no fast-math: fused or reordered arithmetic would make results differ between CPUs.
    Numba's cache misses a change in another file than the kernel's, so the name carries a checksum of those.
    """
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(F, numba.njit(**options)(function))


def bind(function: Callable[..., None], *arguments: object) -> Callable[[int, int], None]:
    """Fix all arguments of a kernel but its last two, a range of rows.

    Their types are then looked at once and not at each call, which counts where the caches are cold.
    """
    if isinstance(function, numba.core.dispatcher.Dispatcher):  # it is not under NUMBA_DISABLE_JIT
        function = function.compile(tuple(map(numba.typeof, (*arguments, 0, 0))))
    return functools.partial(function, *arguments)
