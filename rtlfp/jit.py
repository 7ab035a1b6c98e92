"""The one way that kernels are compiled."""

import functools
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^from (rtlfp[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _imports(module: str) -> tuple[int, tuple[str, ...]]:
    """A checksum of one of our modules, and the names that it imports from the others."""
    package, *inside = module.split(".")
    folder = Path(getattr(sys.modules.get(package), "__file__", None) or __file__).parent
    try:
        source = folder.joinpath(*inside).with_suffix(".py").read_bytes()
    except OSError:  # a package, or something that a module defines
        return 0, ()
    names = []
    for parent, members in _IMPORT.findall(source):
        names += [parent, *(parent + b"." + member for member in re.findall(rb"\b[a-z]\w*", members))]
    return zlib.crc32(source), tuple(name.decode() for name in names)


@functools.cache
def _checksum(module: str) -> int:
    """Of a module and all of ours that it builds on."""
    reached = [module]
    for name in reached:
        reached += [other for other in dict.fromkeys(_imports(name)[1]) if other not in reached]
    return sum(_imports(name)[0] for name in reached) % 2**32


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
