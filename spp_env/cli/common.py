"""Arguments and terminal output that the commands share."""

import contextlib
import json
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from spp_env.feedback.errors import InputError, PlanningError

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A shipped name or the path of a TOML file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and no more.")]


def given(flags: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Those of these flags that the user gave. `flags` is a command's `context.params`."""
    values = {name: flags.get(name) for name in names}
    return {name: v for name, v in values.items() if v is not None and v is not False}


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def print_facts(title: str, facts: Iterable[tuple[str, str]]) -> None:
    rows = list(facts)
    width = max(len(name) for name, _ in rows)
    print("\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows)]))


@contextlib.contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that draws a bar on standard error, if it is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)  # text stays text
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    from spp_env.storage.paths import check_writable

    taken = {os.path.realpath(path) for path in inputs if path and os.path.exists(path)}
    for path in filter(None, outputs):
        check_writable(path)
        if os.path.realpath(path) in taken:
            raise InputError(f"Cannot write {path}: this command also uses it. Name another file.")
        taken.add(os.path.realpath(path))


@contextlib.contextmanager
def users_code(policy: str) -> Iterator[None]:
    """Keep a policy's prints off standard output, and report a user's exception as bad input."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (InputError, PlanningError):
        raise
    except Exception as error:
        if ":" not in policy.removeprefix("live_").removeprefix("shield:"):
            raise
        where = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"Policy {policy} raised {type(error).__name__} at {where.filename}, line "
            f"{where.lineno}: {error}"
        ) from error
