"""A digest of a module's source and of all the project source that it imports."""

import functools
import hashlib
import re
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ("spp_env", "planners")
# These decide where results are kept and when they are made, but never what they are.
_BOOKKEEPING = {
    "spp_env.feedback.activity",
    "spp_env.cache",
    "spp_env.compiled.ahead",
    "spp_env.cache.digest",
    "spp_env.compiled.store",
}
# Parsing the files instead would add a quarter of a second to every run.
_IMPORT = re.compile(
    r"^[ \t]*(?:from +([\w.]+) +)?import +(\((?:[^)#]|#.*)*\)|(?:\\\r?\n|[^\n#])*)", re.MULTILINE
)


@functools.cache
def source_file(module: str) -> Path | None:
    """The file of a module or package of the project."""
    if module.partition(".")[0] not in _PACKAGES:
        return None
    path = _ROOT.joinpath(*module.split("."))
    return next((p for p in (path.with_suffix(".py"), path / "__init__.py") if p.is_file()), None)


def project_modules() -> list[str]:
    files = (file for package in _PACKAGES for file in (_ROOT / package).rglob("*.py"))
    names = (".".join(file.relative_to(_ROOT).with_suffix("").parts) for file in files)
    return [name.removesuffix(".__init__") for name in names]


def imported_modules(source: str, package: str) -> set[str]:
    """The project's modules that a file of `package` imports, in any form and at any depth."""
    found = set()
    for origin, listed in _IMPORT.findall(source):
        if dots := len(origin) - len(origin.lstrip(".")):
            origin = f"{package.rsplit('.', dots - 1)[0]}.{origin[dots:]}".rstrip(".")
        if origin and not _is_package(origin):
            found.add(origin)
            continue
        for name in re.findall(r"([\w.]+|\*)(?:\s+as\s+\w+)?", re.sub("#.*", "", listed)):
            inner = f"{origin}.{name}".lstrip(".")
            found.add(inner if source_file(inner) else origin)
    return set(filter(source_file, found))


def _is_package(module: str) -> bool:
    return (path := source_file(module)) is not None and path.stem == "__init__"


@functools.cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """The digest of one file, and what it imports."""
    path = source_file(module)
    source = path.read_bytes() if path else b""
    package = module if _is_package(module) else module.rpartition(".")[0]
    return hashlib.sha256(source).digest(), imported_modules(
        source.decode(errors="replace"), package
    )


def dependencies(module: str) -> set[str]:
    """The module and those that it imports, directly or not."""
    seen, pending = {module}, [module]
    while pending:
        new = _read(pending.pop())[1] - seen - _BOOKKEEPING
        seen |= new
        pending += new
    return seen


@functools.cache
def source_digest(module: str) -> str:
    """Sixteen hexadecimal digits that change with the source of any of the `dependencies`."""
    parts = (_read(name)[0] for name in sorted(dependencies(module)))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
