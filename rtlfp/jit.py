"""The one way that kernels are compiled."""

import ast
import contextlib
import functools
import gc
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack

F = TypeVar("F", bound=Callable[..., Any])

_OBJECTS_WHILE_LOADING = 200_000  # between two collections of garbage


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Collect garbage seldom. Importing and compiling make many objects, of which most stay."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_WHILE_LOADING)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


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


class _InnerLibrary(JITCodeLibrary):
    """Code that is only linked into its callers. Numba would optimise it anew at each level of calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = True
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), "inner")


class _InnerKernel(CPUDispatcher):
    """A kernel as other kernels call it: with no entry from Python, and no machine code of its own."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it anew for each constant that it is given."""
        return super().get_call_template([numba.types.unliteral(kind) for kind in arguments], keywords)

    def add_overload(self, result: Any) -> None:
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=result.fndesc)


class _Kernel(CPUDispatcher):
    inner: dict[bool, _InnerKernel]  # by whether the caller has a heap

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, loading():
            return super().compile(sig)

    @property
    def _numba_type_(self) -> Any:
        caller = ConfigStack.top_or_none()
        return numba.types.Dispatcher(self.inner[self.targetoptions["_nrt"] and (not caller or caller.nrt)])


def _compiled(function: F, heap: bool) -> F:
    """Numba's cache misses a change in another file than the kernel's, so the name has their checksum."""
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    outer = _Kernel(function, targetoptions=options | {"_nrt": heap})
    options["no_cpython_wrapper"] = True
    outer.inner = {
        nrt: _InnerKernel(function, targetoptions=options | {"_nrt": nrt}, pipeline_class=_InnerCompiler)
        for nrt in (False, True)
    }
    with contextlib.suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        outer.enable_caching()
    return cast(F, outer)


def kernel(function: F) -> F:
    """Compile `function` with Numba, cached on disk and without the GIL.

    There is no fast-math: fused or reordered arithmetic would make results differ between CPUs.
    """
    return _compiled(function, heap=True)


def kernel_without_heap(function: F) -> F:
    """A `kernel` that makes no array or list, and calls none that does.

    It counts no references to its arrays, so it compiles faster and a call costs less.
    """
    return _compiled(function, heap=False)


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


def bind(function: Callable[..., None], *arguments: object) -> functools.partial[None]:
    """Fix all arguments of a kernel but its last two, a range of rows.

    Their types are then looked at once and not at each call, which counts where the caches are cold.
    """
    if isinstance(function, numba.core.dispatcher.Dispatcher):  # it is not under NUMBA_DISABLE_JIT
        function = function.compile(tuple(map(numba.typeof, (*arguments, 0, 0))))
    return functools.partial(function, *arguments)
