"""Compiled kernels on disk, in place of numba's own cache.

That one goes stale when a kernel calls into another file, makes paths too long for Windows, and can
lose entries when two processes write its index. Here each signature of a kernel is one file, named
`MODULE-SOURCE-VARIANT.nbc` by digests of all that its machine code depends on.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils

from spp_env import cache
from spp_env.cache import contents, limit
from spp_env.cache.digest import project_modules, source_digest
from spp_env.cache.locks import only_process
from spp_env.compiled import ahead, threads
from spp_env.feedback.activity import Activity, doing
from spp_env.feedback.errors import InputError

BESIDE_SOURCE = Path(__file__).parent / "__pycache__" / "kernels"
# Seconds to wait for another process that is compiling the same kernel. It may be suspended.
_PATIENCE = 60.0
_UNUSED_SECONDS = 90 * 86400  # after which a kernel's install is taken to be gone
_CONFIG: Any = numba.config


def _places() -> list[Path]:
    """Where kernels may be kept, best first."""
    named = [Path(_CONFIG.CACHE_DIR, "kernels").absolute()] if _CONFIG.CACHE_DIR else []
    return [*named, BESIDE_SOURCE, cache.folder().absolute() / "kernels"]


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # `os.access` is no guide on Windows
    except OSError:
        return False
    return True


@functools.cache
def folders() -> tuple[list[Path], Path | None]:
    """The folders that are read, and the one that is written, if any can be."""
    places = _places()
    for count, place in enumerate(places, 1):
        if _can_write(place):
            return places[:count], place
    return places, None


def is_compiling(since: float) -> bool:
    """Whether some process is compiling a kernel that it began after this `time.time()`."""
    folder = folders()[1]
    found = contents.entries(folder.parent, folder.name) if folder else []
    return any(entry.is_litter and entry.used > since for entry in found)


def _hex(value: object, digits: int) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:digits]


def _prefix(module: str) -> str:
    return f"{_hex(module, 6)}-{source_digest(module)[:6]}-"


def _describe(kind: Any) -> object:
    """A numba type in words that are the same in every process."""
    if (parts := getattr(kind, "types", None)) is None:
        return str(kind)
    named = getattr(kind, "instance_class", tuple)
    return named.__module__, named.__name__, getattr(kind, "fields", ()), [*map(_describe, parts)]


class KernelFiles(caching.NullCache):
    """The cache of one kernel. A file that is missing, damaged or unwritable costs only time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        self._source = source_digest(self._module)  # now, since the file may be edited later

    def file_name(self, signature: Any, context: Any) -> str:
        arguments = [*map(_describe, sigutils.normalize_signature(signature)[0])]
        tools = sys.implementation.cache_tag, numba.__version__, np.__version__
        target = context.codegen().magic_tuple(), _CONFIG.OPT, _CONFIG.BOUNDSCHECK
        variant = _hex((self._module, self._name, self._source, arguments, tools, target), 16)
        return f"{_prefix(self._module)}{variant}.nbc"

    @contextlib.contextmanager
    def turn_to_compile(self, signature: Any, context: Any) -> Iterator[None]:
        """If the file is missing, wait for any process that is making it, or make others wait."""
        name, (read, written) = self.file_name(signature, context), folders()
        if any(os.path.exists(folder / name) for folder in read):
            yield
            return
        with doing(Activity.COMPILING), contextlib.ExitStack() as stack:
            if written:
                ahead.use_cores(threads.available() - 1, written)
                if not stack.enter_context(only_process(written / name, 0)):
                    if threads.available() > 1:  # while it waits, this process's core is spare too
                        ahead.use_cores(threads.available(), written)
                    stack.enter_context(only_process(written / name, _PATIENCE))
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self.file_name(sig, target_context)
        for folder in folders()[0]:
            if (stored := _read(folder / name)) is not None:
                contents.mark_used(folder / name)
                return compiler.CompileResult._rebuild(target_context, *stored)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # A dynamic global is an address in this process.
        if (folder := folders()[1]) and not cres.library.has_dynamic_globals:
            path = folder / self.file_name(sig, cres.target_context)
            _write(path, serialize.dumps(cres._reduce()))


def _read(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[32:]).digest() != content[:32]:  # damaged machine code would crash
        return None
    return pickle.loads(content[32:])


def _write(path: Path, content: bytes) -> None:
    scratch = path.with_name(f"{path.name[:14]}{secrets.token_hex(8)}.tmp")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
        _remove_stale(path.parent)
        if path.parent == _places()[-1]:
            with contextlib.suppress(InputError):  # a bad limit is for planning to report
                limit.make_room_for(path)


@functools.cache
def _remove_stale(folder: Path) -> None:
    """Kernels of other source are stale beside the source. Elsewhere they may be another's."""
    current = tuple(map(_prefix, project_modules())) if folder == BESIDE_SOURCE else ""
    for entry in contents.entries(folder.parent, folder.name):
        is_old = time.time() > entry.used + _UNUSED_SECONDS
        if is_old or entry.is_litter or not entry.path.name.startswith(current):
            contents.remove(entry)
