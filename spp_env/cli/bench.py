"""`spp bench` and `spp dataset`."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from spp_env.cli import winds
from spp_env.cli.common import JsonOption, given, print_facts, print_json, progress_bar
from spp_env.cli.intruders import (
    INTRUDER_FLAGS,
    CountOption,
    ModelOption,
    SpeedOption,
    check_intruders,
)
from spp_env.cli.narration import hearing_workers
from spp_env.feedback.errors import InputError

app = typer.Typer()

_SCENARIO_HELP = (
    "A shipped name, a TOML file, a generator such as swap, town or dense, or your own generator "
    "as module:function."
)
_Seed = Annotated[int, typer.Option(min=0, max=2**31, help="The first episode's seed.")]


@contextlib.contextmanager
def _output_kept_for_the_report() -> Iterator[None]:
    """Send what policies and Ray print, from compiled code too, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _options(pairs: list[str], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The environment's options: those of each --option, and those that have flags of their own."""
    check_intruders(options := given(flags, *INTRUDER_FLAGS))
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--option is written NAME=VALUE, as in sensor_noise=1, not {pair!r}.")
        if (name := name.strip().replace("-", "_")) in options:
            raise InputError(f"The option {name} is given twice.")
        try:
            options[name] = json.loads(text.lower() if text in ("True", "False") else text)
        except (ValueError, RecursionError):
            options[name] = text
    return options


@app.command()
def bench(
    context: typer.Context,  # through which the flags of wind files and of intruders are read
    scenarios: Annotated[
        list[str] | None, typer.Argument(metavar="[SCENARIO]...", help=_SCENARIO_HELP)
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(
            help="A predefined benchmark: standard (the default) or quick. Add a suffix to choose "
            "a version, as in standard-v2."
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(help="A name, shield:NAME, module:factory or FILE.zip. Repeat it for more."),
    ] = None,
    wind: Annotated[
        list[str] | None,
        typer.Option(
            help="A wind as for spp run, or your own as module:function. Repeat it for more."
        ),
    ] = None,
    wind_height: winds.HeightOption = None,
    wind_start: winds.StartOption = None,
    wind_names: winds.NamesOption = None,
    wind_units: winds.UnitsOption = None,
    wind_crs: winds.CrsOption = None,
    wind_axes: winds.AxesOption = None,
    wind_fill: winds.FillOption = False,
    search_budget: Annotated[
        int | None, typer.Option(help="Episodes that each search may fly: 3200 unless given.")
    ] = None,
    wind_scale: Annotated[
        list[float] | None, typer.Option(help="A multiple of the wind bound. Repeat it to sweep.")
    ] = None,
    drones: Annotated[
        list[int] | None, typer.Option(help="Fleet size of generated layouts. Repeat it to sweep.")
    ] = None,
    intruders: CountOption = None,
    intruder_speed: SpeedOption = None,
    intruder_model: ModelOption = None,
    option: Annotated[
        list[str] | None,
        typer.Option(help="An option of the environment, as NAME=VALUE. Repeat it for more."),
    ] = None,
    episodes: Annotated[
        int | None,
        typer.Option(
            help="For each scenario, policy and wind. The default is the suite's, or else 10."
        ),
    ] = None,
    seed: _Seed = 0,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="A folder for JSON, CSV, Markdown, plots.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes: one a core unless given; 0 for a debugger.")
    ] = None,
    ray: Annotated[bool, typer.Option("--ray", help="Run on a local Ray instance.")] = False,
    ray_address: Annotated[
        str | None, typer.Option(help="Run on the Ray cluster at HOST:PORT, or auto.")
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(help="Seconds a policy may take for one layout and seed.")
    ] = None,
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Plan afresh, and time it.")] = False,
    restart: Annotated[bool, typer.Option("--restart", help="Ignore saved episodes.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare policies on the same scenarios, winds and seeds. Run it again to resume."""
    from spp_env.cache.limit import make_room_for
    from spp_env.cache.locks import only_process
    from spp_env.evaluation import report
    from spp_env.evaluation.bench import default_folder, run_bench
    from spp_env.evaluation.suites import Winds, choose_suite

    chosen = choose_suite(
        suite,
        scenarios=scenarios or (),
        policies=policy or (),
        winds=wind or (),
        wind_scales=wind_scale or (),
        drones=drones or (),
        episodes=episodes,
        seed=seed,
        search_budget=search_budget,
        options=_options(option or [], context.params),
        own_winds=Winds(choices=winds.file_choices(context.params)),
    )
    try:
        with (
            _output_kept_for_the_report(),
            progress_bar("Flying episodes") as progress,
            hearing_workers(),
        ):
            results = run_bench(
                chosen,
                output,
                workers=workers,
                ray=ray,
                ray_address=ray_address,
                cache=not no_cache,
                restart=restart,
                timeout=timeout,
                progress=progress,
            )
    except KeyboardInterrupt:
        print("spp: interrupted. The same command resumes from here.", file=sys.stderr)
        raise typer.Exit(130) from None
    if resumed := results.about["resumed"]:
        print(f"spp: {resumed:,} episodes were kept from an earlier run.", file=sys.stderr)
    if output:
        report.save_report(results, output)
    elif results.brief and not as_json:
        with only_process(output := default_folder(chosen)):
            output.mkdir(exist_ok=True)
            report.save_report(results, output)
            make_room_for(output)
    if as_json:
        print_json(report.document(results))
    else:
        print(report.text(results))
        if output:
            print(f"\nThe plots and every table are in {output / 'results.md'}.")
        if step := report.next_step(results):
            print(f"\n{step}")


@app.command()
def dataset(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help=_SCENARIO_HELP)],
    dataset_id: Annotated[str, typer.Argument(metavar="ID", help="Such as spp/swap-v0.")],
    episodes: Annotated[int, typer.Option(help="Each is one drone's flight.")] = 100,
    wind: Annotated[str, typer.Option(help="A built-in wind, as for spp run.")] = "uniform",
    drones: Annotated[int, typer.Option(help="Fleet size of generated layouts.")] = 8,
    seed: _Seed = 0,
    as_json: JsonOption = False,
) -> None:
    """Save SPP's flights as a Minari dataset, for imitation and offline RL."""
    from spp_env.evaluation.dataset import export_minari

    with progress_bar("Flying episodes") as progress:
        made = export_minari(
            scenario, dataset_id, episodes, wind=wind, seed=seed, drones=drones, progress=progress
        )
    if as_json:
        print_json(made)
        return
    facts = [(key, f"{made[key]:,}") for key in ("episodes", "steps", "successes")]
    print_facts(f"Wrote {made['path']}", facts + [("skipped", why) for why in made["refused"]])
