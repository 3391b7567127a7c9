"""Sharing the name `planners` with a package of the user's own.

A `planners` beside a script hides ours. Theirs is then extended with our folder and public names,
so that both can be imported. Only a module that both have is a conflict.
"""

import importlib
import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from spp_env.feedback.errors import InputError

NAME = "planners"
FOLDER = Path(__file__).resolve().parents[2] / NAME


def _is_ours(package: ModuleType) -> bool:
    """By its files, since an installed copy may be hidden by a checkout."""
    beside = Path(getattr(package, "__file__", None) or "").resolve().parents
    return len(beside) > 1 and (beside[1] / "spp_env" / "loading" / "name_clash.py").is_file()


def lend_names(package: ModuleType) -> None:
    """Let a user's package answer to our public names, where it has none such."""
    theirs = vars(package).get("__getattr__")
    if getattr(theirs, "__module__", None) == __name__:
        return

    def find(name: str) -> Any:
        try:
            if theirs is not None:
                return theirs(name)
        except AttributeError:
            pass
        if not name.startswith("_"):
            importlib.import_module(NAME)
            if name in (public := importlib.import_module(f"{NAME}._public")).HOMES:
                refuse_conflicts()
                return public.find(name)
        raise AttributeError(f"module '{NAME}' has no attribute '{name}'")

    vars(package)["__getattr__"] = find


def join(package: ModuleType) -> None:
    """Called with whichever `planners` Python has imported."""
    if not _is_ours(package):
        package.__path__ = [*getattr(package, "__path__", ()), str(FOLDER)]
        lend_names(package)


def refuse_conflicts() -> None:
    """Refuse to go on if a module of the user's `planners` hides one of ours."""
    package = sys.modules.get(NAME) or importlib.import_module(NAME)
    if _is_ours(package):
        return
    theirs = [folder for folder in package.__path__ if folder != str(FOLDER)]
    for name in sorted(Path(entry).stem for entry in os.listdir(FOLDER) if entry[0] not in "_."):
        spec = PathFinder.find_spec(f"{NAME}.{name}", theirs)
        if spec is not None and spec.origin:
            raise InputError(
                f"{spec.origin} hides {NAME}.{name} of spp-env, which its built-in policies need. "
                f"Rename that module, or your folder {NAME}."
            )
