"""The `spp` command. Commands import what they need when they run, so that --help is quick."""

import gc
import io
import sys

import typer

from spp_env.cli import bench, cache, exchange, fly, planning, watch
from spp_env.cli.narration import narrating
from spp_env.feedback.errors import InputError, PlanningError

app = typer.Typer(
    help="Plan, fly, watch and benchmark fleets of drones in bounded wind.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _group in (fly, planning, watch, bench, exchange, cache):
    app.add_typer(_group.app)


def main() -> None:
    """Exit status: 0 it ran, 2 bad input, 3 no safe plan, 130 interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name the terminal cannot show is no error
        sys.stdout.reconfigure(errors="replace")
    try:
        with narrating():
            app(prog_name="spp")
    except (InputError, PlanningError) as error:
        print(f"spp: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    finally:
        # If Ctrl-C struck inside `eval`, Python notes it as unhandled, and would exit by the signal
        # whatever our status. Evaluating any text clears the note.
        eval("0")
        gc.freeze()  # sweeping numba's objects on the way out takes half a second
