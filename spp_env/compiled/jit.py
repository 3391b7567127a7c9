"""The decorators every kernel in the project uses.

They are `numba.njit` with a cache that cannot go stale (see `store`), and without the compiling
that numba does for nothing: optimised machine code for functions that only kernels call, and
another copy of a function for each constant that it is called with.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, registry, types
from numba.core.compiler_lock import global_compiler_lock

from spp_env.cache.digest import source_file
from spp_env.compiled import store

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives inf or NaN, not a branch; kernels release the GIL for the thread pool.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_OPTIONS["_nrt"] = False  # kernels do not allocate, so they need not count references
_OPTIONS["nopython"] = True

# A constant in a tuple, or a narrower integer, would have what it is passed to compiled again.
plain_int: Callable[[int], int] = cast(Any, np.int64)


class _LinkedOnly(codegen.JITCodeLibrary):
    """Code that is optimised and turned into machine code only as a part of its callers."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _NoEnvironment(self._codegen)


class _NoEnvironment:
    """A code generator for `_LinkedOnly`, which has no memory to note its Python globals in."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Function(registry.CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant argument has its plain type. Where the call is inlined, LLVM folds it."""
        named = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), named)


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes so many objects that sweeping them would take a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextlib.contextmanager
def _compiler_on() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is left to the user's own functions: `simd` has no form in Python."""
    settings = vars(numba.config)
    was_off, settings["DISABLE_JIT"] = settings["DISABLE_JIT"], 0
    try:
        yield
    finally:
        settings["DISABLE_JIT"] = was_off


class _Kernel(_Function):
    def enable_caching(self) -> None:
        self._cache = store.KernelFiles(self.py_func)

    def compile(self, sig: Any) -> Any:
        with (
            global_compiler_lock,
            _compiler_on(),
            _no_garbage_collection(),
            contextlib.ExitStack() as stack,
        ):
            if isinstance(self._cache, store.KernelFiles):
                stack.enter_context(self._cache.turn_to_compile(sig, self.targetctx))
            return super().compile(sig)


def _inner(function: F, **options: bool) -> F:
    options = {**_OPTIONS, "no_cpython_wrapper": True, **options}
    return cast(F, _Function(function, {}, options, _InnerCompiler))


def kernel(function: F) -> F:
    """Compile on first call, and cache if the function is the project's."""
    compiled = _Kernel(function, {}, dict(_OPTIONS))
    if source_file(function.__module__):
        compiled.enable_caching()
    return cast(F, compiled)


def routine(function: F) -> F:
    """A larger function that only kernels call. It is compiled once, not once for each call."""
    return _inner(function)


def helper(function: F) -> F:
    """A small function that only kernels call; it is inlined into them."""
    return _inner(function, forceinline=True)
