"""The one way that kernels are compiled."""

import ast
import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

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


class _Kernel(CPUDispatcher):
    """Other kernels call its twin, `inner`, which compiles faster for having no entry from Python."""

    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.inner)


def kernel(function: F) -> F:
    """Compile `function` with Numba, cached on disk and without the GIL.

    There is no fast-math: fused or reordered arithmetic would make results differ between CPUs.
    Numba's cache misses a change in another file than the kernel's, so the name carries a checksum of those.
    """
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    inner: dict[str, Any] = {"no_cpython_wrapper": True}
    outer: Any = numba.njit(**options)(function)
    outer.__class__, outer.inner = _Kernel, numba.njit(**options | inner)(function)
    with contextlib.suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        outer.enable_caching()
    return cast(F, outer)


class _Listener(event.Listener):
    def __init__(self, call: Callable[[], object]) -> None:
        self._call = call

    def on_start(self, _: event.Event) -> None:
        self._call()

    def on_end(self, _: event.Event) -> None:
        pass


def on_compiling(call: Callable[[], object]) -> contextlib.AbstractContextManager[Any]:
    """Within the block, make this call for each function that is compiled and not found in the cache."""
    return event.install_listener("numba:compile", _Listener(call))


def bind(function: Callable[..., None], *arguments: object) -> Callable[[int, int], None]:
    """Fix all arguments of a kernel but its last two, a range of rows.

    Their types are then looked at once and not at each call, which counts where the caches are cold.
    """
    if isinstance(function, numba.core.dispatcher.Dispatcher):  # it is not under NUMBA_DISABLE_JIT
        function = function.compile(tuple(map(numba.typeof, (*arguments, 0, 0))))
    return functools.partial(function, *arguments)
