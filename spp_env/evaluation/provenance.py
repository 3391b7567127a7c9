"""Digests of the files behind a policy, so that a resumed benchmark notices a change.

Nothing here imports the policy: that is for a worker, which may die of it.
"""

import ast
import hashlib
import importlib.metadata
import importlib.util
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from spp_env.feedback.errors import InputError
from spp_env.loading import folders, name_clash
from spp_env.loading.checkpoint import statistics_files
from spp_env.loading.policies import (
    ENTRY_POINTS,
    ESTIMATED,
    SHIELDS,
    WRAPPERS,
    find_factory,
    is_checkpoint,
)

_READ_UP_TO = 256 * 2**20  # bytes; a larger file is known by its size and date
_PACKAGE_FILES = (".py", ".so", ".pyd", ".json", ".toml", ".yaml", ".npz", ".npy", ".pt", ".zip")


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(set(files)):
        try:
            stat = path.stat()
            large = stat.st_size > _READ_UP_TO
            content = f"{stat.st_size} {stat.st_mtime_ns}".encode() if large else path.read_bytes()
        except OSError:
            content = b""  # the policy's own rows will say so, if it matters
        digest.update(os.fsencode(path.name) + hashlib.sha256(content).digest())
    return digest.hexdigest()


def _package_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [found for found in path.rglob("*") if found.suffix in _PACKAGE_FILES]


def _location(module: str) -> Path | None:
    """The file of a top-level module, or the folder of a package."""
    if module.partition(".")[0] == name_clash.NAME:  # which a user's own may hide
        return name_clash.FOLDER
    try:
        spec = importlib.util.find_spec(module.partition(".")[0])
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))


def _mentioned(source: Path, root: Path) -> Iterator[Path]:
    """The modules under `root` that a source file imports, and the files its strings name."""
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return
    written = set()  # a policy's own log changes with every run
    for node in ast.walk(tree):
        match node:
            case ast.Import() | ast.ImportFrom():
                yield from _imported(node, source, root)
            case ast.Call(ast.Name("open"), [name, ast.Constant("w" | "wb" | "a" | "ab"), *_]):
                written.add(name)
            case ast.Constant(str(text)) if node not in written and not text.endswith(".log"):
                for folder in (source.parent, Path.cwd()):
                    # Stable-Baselines3 lets the name of a checkpoint go without its ending.
                    paths = (folder / f"{text}{ending}" for ending in ("", ".zip"))
                    yield from filter(os.path.isfile, paths)


def _imported(node: ast.Import | ast.ImportFrom, source: Path, root: Path) -> Iterator[Path]:
    prefix = ""
    if isinstance(node, ast.ImportFrom):
        prefix = f"{node.module}." if node.module else ""
        root = source.parents[min(node.level, len(source.parents)) - 1] if node.level else root
    for alias in node.names:
        yield from _module_files(prefix + alias.name, root)


def _module_files(module: str, root: Path) -> Iterator[Path]:
    """The source of a dotted name under `root`, and of the packages that hold it."""
    for part in module.split("."):
        root = root / part
        yield from filter(os.path.isfile, (Path(f"{root}.py"), root / "__init__.py"))


def _user_files(name: str) -> set[Path]:
    module, folder = folders.locate(target := name.rpartition(":")[0])
    if folder is None:
        missing = f"module {module!r} in the current folder or among the installed packages"
        missing = f"file {target}" if target.endswith(".py") else missing
        raise InputError(f"Cannot load policy {name}: there is no {missing}.")
    found, pending = set[Path](), [*_module_files(module, folder)]
    while pending:
        path = pending.pop().resolve()
        if path not in found:
            found.add(path)
            pending += _mentioned(path, folder) if path.suffix == ".py" else ()
    return found


def _policy_files(name: str) -> Iterable[Path]:
    head, colon, rest = name.partition(":")
    points = importlib.metadata.entry_points(group=ENTRY_POINTS)
    if colon and head == ESTIMATED:  # its code is the environment's own
        return _policy_files(rest)
    if is_checkpoint(name) and head not in SHIELDS:
        if not os.path.isfile(name):
            raise InputError(f"There is no checkpoint file {name}.")
        return [Path(name), *filter(os.path.isfile, statistics_files(name))]
    if colon and head not in SHIELDS:
        return _user_files(name)
    if head not in points.names or (head in SHIELDS and not rest):
        find_factory(name)  # which explains
    location = _location(points[head].module)
    return [*(_package_files(location) if location else ()), *(_policy_files(rest) if rest else ())]


def policy_digest(name: str) -> str:
    """A digest of the named policy's code and data. A name that leads nowhere is refused."""
    return _digest(_policy_files(name))


def own_files(name: str) -> tuple[Iterable[Path], Path | None]:
    """The user's files behind a policy, and the folder that its module is imported from."""
    head, colon, rest = name.partition(":")
    if head in WRAPPERS:
        return own_files(rest)
    if colon and not is_checkpoint(name):
        return _user_files(name), folders.locate(name.rpartition(":")[0]).folder
    return _policy_files(name) if is_checkpoint(name) else (), None


def project_digest() -> str:
    """A digest of all the project's code and weights that an episode may use."""
    return environment_digest() + policy_digest("spp")


def environment_digest() -> str:
    """A digest of spp_env's own source, less the parts that no episode runs."""
    files = Path(__file__).parents[1].rglob("*.py")
    return _digest(path for path in files if path.parent.name not in ("cli", "exchange", "render"))
