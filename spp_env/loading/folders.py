"""Importing a user's policy from its own folder, whatever else goes by the same names.

Python knows one module for each name, so of a/agent.py and b/agent.py it would give the first
twice. A folder whose names are all free is imported as usual. Any other becomes a package under
this module, in which `import helper` means the folder's own helper.py. The package's name spells
the folder's path, so that another process can unpickle what it defines.
"""

import builtins
import functools
import importlib
import importlib.util
import operator
import os
import site
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from spp_env.feedback.errors import InputError
from spp_env.loading import name_clash

__path__: list[str] = []  # the folders' packages are below this module
_added: set[Path] = set()  # the folders that this module put on `sys.path`


class Source(NamedTuple):
    module: str  # dotted, from `folder` on
    folder: Path | None  # None if there is no such module


def _holds(folder: Path, module: str) -> bool:
    path = folder.joinpath(*module.split("."))
    return os.path.isfile(f"{path}.py") or (os.path.isdir(path) and any(path.glob("*.py")))


def _homes(top: str) -> list[Path]:
    """The folders from which `import top` would take it."""
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    places = spec and (spec.submodule_search_locations or [spec.origin or ""])
    return [Path(place).parent.resolve() for place in places or ()]


def _is_library(top: str) -> bool:
    if top == name_clash.NAME:
        return False
    if top in sys.stdlib_module_names or top == "spp_env":
        return True
    libraries = [*site.getsitepackages(), site.getusersitepackages()]
    return bool({Path(folder).resolve() for folder in libraries}.intersection(_homes(top)))


def locate(target: str) -> Source:
    """Where "package.module" or "folder/file.py" is. Nothing is imported."""
    importlib.invalidate_caches()  # the file may have been written a moment ago
    if target.endswith(".py"):
        folder = Path(target).parent.resolve()
        return Source(Path(target).stem, folder if os.path.isfile(target) else None)
    top, here = target.partition(".")[0], Path.cwd().resolve()
    # Another policy's folder is searched last, and the current one, unlike a script's, next to it.
    usual = _homes(top)
    search = [home for home in usual if home not in _added]
    search += [] if usual and _is_library(top) else [here, *usual]
    return Source(target, next((f for f in search if _holds(f, target)), next(iter(usual), None)))


def _is_taken(folder: Path, top: str) -> bool:
    """Whether `import top` would miss the folder's module of that name."""
    return _holds(folder, top) and _homes(top)[:1] not in ([], [folder])


def _package_of(folder: Path) -> str:
    return f"{__name__}._{os.fsencode(folder).hex()}"


def _is_imported(folder: Path, top: str) -> bool:
    return top in sys.modules and _homes(top)[:1] == [folder]


def load(target: str) -> ModuleType:
    """Import "package.module" or "folder/file.py"."""
    module, folder = locate(target)
    is_file, top = target.endswith(".py"), module.partition(".")[0]
    if folder is None:
        if is_file:
            raise FileNotFoundError(f"there is no file {target}")
        return importlib.import_module(module)  # which says what is missing
    if _is_imported(folder, top) or (not is_file and _is_library(top)):
        return importlib.import_module(module)
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _added.add(folder)
    names = {path.stem for path in folder.iterdir() if path.stem.isidentifier()}
    clashes = (name for name in names if _is_taken(folder, name) and not _is_library(name))
    if _is_taken(folder, top) or any(clashes):
        module = f"{_package_of(folder)}.{module}"
    return importlib.import_module(module)


def find(name: str, what: str) -> Any:
    """What "module:attribute" or "folder/file.py:attribute" names. `what` is for the error."""
    module, _, attribute = name.rpartition(":")
    try:
        return operator.attrgetter(attribute)(load(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {what} {name}: {type(error).__name__}: {error}") from error


def _import_within(
    folder: Path,
    name: str,
    globals: Any = None,
    locals: Any = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    """`__import__` for the modules of a folder's package."""
    top = name.partition(".")[0]
    own = not level and _holds(folder, name if top == name_clash.NAME else top)
    if not own or _is_imported(folder, top) or _is_library(top):
        return builtins.__import__(name, globals, locals, fromlist or (), level)
    package = _package_of(folder)
    module = builtins.__import__(f"{package}.{name}", globals, locals, fromlist or ("__name__",))
    first = sys.modules[f"{package}.{top}"]
    if top == name_clash.NAME:
        name_clash.lend_names(first)
    return module if fromlist else first


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        within = functools.partial(_import_within, _folder_of(self.name))
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": within}
        super().exec_module(module)


def _folder_of(name: str) -> Path:
    spelt = name.removeprefix(f"{__name__}._").partition(".")[0]
    return Path(os.fsdecode(bytes.fromhex(spelt)))


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}._"):
            return None
        if name.rpartition(".")[0] == __name__:
            package = ModuleSpec(name, None, is_package=True)
            package.submodule_search_locations = [str(_folder_of(name))]
            return package
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder)
