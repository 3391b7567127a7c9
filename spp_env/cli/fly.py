"""`spp run` and `spp stress`, which fly a scenario, and `spp scenarios`."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from spp_env.cli import winds
from spp_env.cli.common import (
    JsonOption,
    check_outputs,
    given,
    print_facts,
    print_json,
    progress_bar,
    users_code,
)
from spp_env.cli.intruders import (
    INTRUDER_FLAGS,
    CountOption,
    ModelOption,
    SpeedOption,
    check_intruders,
)
from spp_env.cli.planning import authority_facts
from spp_env.cli.watch import value_table
from spp_env.feedback.errors import InputError
from spp_env.feedback.text import command_line

if TYPE_CHECKING:
    from spp_env.adversary.report import Stress
    from spp_env.control.episode import Result
    from spp_env.control.policy import Policy
    from spp_env.recordings.recording import Recording
    from spp_env.render.broadcast import Broadcast
    from spp_env.scenario.model import Scenario

app = typer.Typer()

FlownArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A name, a TOML file, a saved plan, or a generator of layouts such as swap.",
    ),
]
PolicyOption = Annotated[
    str,
    typer.Option(
        help="A policy's name, such as spp or orca, or module:function that builds one. Put "
        "shield: or live_shield: before it to add a safety filter, or estimated: to add the state "
        "estimator."
    ),
]
DronesOption = Annotated[int | None, typer.Option(help="The fleet size of a generated layout.")]
PlanOption = Annotated[Path | None, typer.Option(help="Fly this stored plan.")]
TubeOption = Annotated[float | None, typer.Option(help="A shield's tube radius, in metres.")]
RecordOption = Annotated[Path | None, typer.Option(help="Save the episode as FILE.npz.")]
VideoOption = Annotated[Path | None, typer.Option(help="Save it as FILE.gif or FILE.mp4.")]


class Request(NamedTuple):
    """What to fly, as the command line names it."""

    scenario: str
    policy: str
    plan: Path | None
    tube: float | None
    seed: int
    drones: int | None
    wind: str
    budget: int | None  # of a search
    options: dict[str, Any]  # the environment's
    choices: Mapping[str, Any] = {}  # of `load_wind`


class Outputs(NamedTuple):
    record: Path | None
    video: Path | None
    render: bool
    as_json: bool
    of_search: bool = False  # the JSON has the search's keys at its top, and not under "search"


@contextlib.contextmanager
def _stage(what: str, window: "Broadcast | None") -> Iterator[Callable[[int, int], None]]:
    """A progress bar, in the window too if there is one."""
    with progress_bar(what) as bar:

        def progress(done: int, total: int) -> None:
            bar(done, total)
            if window:
                window.say(what, round(done / max(total, 1), 3))

        if window:
            window.say(what)
        yield progress


def _make_policy(request: Request, scenario: "Scenario", window: "Broadcast | None") -> "Policy":
    from spp_env.loading.policies import make_policy, takes_a_plan

    name, plan, tube = request.policy, request.plan, request.tube
    options: dict[str, Any] = {}
    if tube is not None:
        if not name.startswith("shield:"):
            raise InputError("--tube goes with --policy shield:NAME.")
        options["error_bound"] = tube
    if not takes_a_plan(name):
        if plan:
            raise InputError(
                f"Policy {name} flies no plan. Leave the plan out, or use shield:{name}."
            )
        if window:
            window.say(f"Preparing {name}")
        return make_policy(name, scenario)
    with _stage("Checking the plan" if plan else "Planning", window) as progress:
        return make_policy(name, scenario, plan=plan, progress=progress, **options)


def _load(request: Request) -> tuple["Scenario", Request]:
    """The scenario, and the request with what that brings: a stored plan, or a tier's options.

    A generator gives the benchmark's layout.
    """
    from spp_env.evaluation.suites import is_generated, scenario_source, tier_options

    name = request.scenario
    if request.drones is not None and not is_generated(name):
        raise InputError("--drones goes with a generator's name, such as swap.")
    if name.lower().endswith(".npz"):
        from planners.datatypes.plan import read_plan

        return read_plan(name).scenario, request._replace(plan=request.plan or Path(name))
    source = scenario_source(name, request.drones, "eval")
    request = request._replace(options=tier_options(source) | request.options)
    return source(request.seed) if callable(source) else source, request


def _keep(
    recording: "Recording", outputs: Outputs, window: "Broadcast | None", follow: int | None
) -> None:
    if outputs.record:
        with _stage("Saving", window):
            recording.save(outputs.record)
    if outputs.video:
        from spp_env.render.video import write_video

        with _stage("Encoding", window) as progress:
            write_video(recording, outputs.video, progress, follow=follow)


def _next_steps(request: Request, record: Path | None) -> list[tuple[str, str]]:
    """How to use the recording of a search."""
    from spp_env.evaluation.jobs import run_command

    if record is None:
        return [("to keep it", "add --record FILE.npz, or --video FILE.gif")]
    flags = {"policy": request.policy, "plan": request.plan, "tube": request.tube, "wind": record}
    flags |= given(request.options, "wind_scale") | {"seed": request.seed or None}
    flags |= {"drones": request.drones} | given(request.options, *INTRUDER_FLAGS)
    return [
        ("to watch it", command_line("spp", "replay", record)),
        ("to fly it again", run_command(request.scenario, flags)),
    ]


def _report(
    result: "Result",
    found: "Stress | None",
    flyer: "Policy",
    read: dict[str, str],
    request: Request,
    outputs: Outputs,
) -> None:
    from spp_env.cli.facts import episode_facts, search_facts
    from spp_env.loading.policies import takes_a_plan

    if outputs.as_json:
        summary = found.summary() if found and outputs.of_search else result.summary()
        print_json(summary | ({"wind_file": read} if read else {}))
        return
    played = {"policy": " (the policy's own adversary)", "hazard": " (hazard)"}
    wind = result.wind + played.get(result.adversary or "", "")
    facts = episode_facts(result, flyer.scenario, bool(request.options.get("intruders")))
    if takes_a_plan(request.policy) and "plan" in vars(flyer):  # moving tubes keep none
        facts += authority_facts(vars(flyer)["plan"])
    if found:
        facts = search_facts(found, flyer.scenario) + facts
        facts += _next_steps(request, outputs.record)
        if found.broken and not takes_a_plan(request.policy):
            facts.append(("to make it safe", f"use --policy live_shield:{request.policy}"))
    if read:
        print_facts(f"{request.wind}, as it was read", read.items())
    print_facts(f"{result.scenario}: {request.policy}, wind {wind}, seed {result.seed}", facts)


def fly(request: Request, outputs: Outputs) -> None:
    """Fly an episode, or search for the worst, and write what was asked for."""
    from spp_env.render.broadcast import Broadcast

    files, seed = (outputs.record, outputs.video), request.seed
    check_outputs(files, [request.scenario, request.plan, request.wind])
    # Closing the window stops a run that is only for watching, and no other.
    needed = not (any(files) or outputs.as_json)
    window = Broadcast(Path(request.scenario).stem, needed) if outputs.render else None
    with window or contextlib.nullcontext():  # it opens while the rest is imported and read
        if window:
            window.say(f"Reading {request.scenario}")
        from spp_env.core.options import SEARCH_BUDGET, SEARCHED, check_budget
        from spp_env.evaluation.user_code import checked_wind_facts, seed_shared_generators
        from spp_env.loading.options import parse_options

        budget = check_budget(SEARCH_BUDGET if request.budget is None else request.budget)
        chosen = winds.chosen_wind(request.wind, request.choices)
        wind = parse_options({"wind": chosen, **request.options}).wind
        if outputs.video:
            from spp_env.render.video import check_video_path

            check_video_path(outputs.video)
        loaded, request = _load(request)
        check_intruders(options := request.options)  # only now, since a tier may bring some
        read = checked_wind_facts(wind, loaded)
        if window:
            window.show(loaded, value_table)
        from spp_env.control.episode import run_episode

        found = None
        with users_code(request.policy):
            seed_shared_generators(seed)  # as the benchmark does, so that its episodes repeat
            flyer = _make_policy(request, loaded, window)
            seed_shared_generators(seed)
            with _stage("Searching" if wind == SEARCHED else "Flying", window) as bar:
                if wind == SEARCHED:
                    from spp_env.adversary.report import stress

                    found = stress(loaded, flyer, budget=budget, seed=seed, progress=bar, **options)
                    result = found.result
                else:
                    settings = parse_options({"wind": wind, **options})
                    result = run_episode(loaded, flyer, settings, seed, any(files), bar, window)
        if window:
            window.end(found.recording if found else None)
        if result.recording:
            failed = found.failure.flights[0] if found and found.failure else None
            _keep(result.recording, outputs, window, failed)
        _report(result, found, flyer, read, request, outputs)
    if window and window.stopped:
        print("The window was closed, so the run stopped before its end.", file=sys.stderr)


@app.command()
def run(
    context: typer.Context,  # through which the flags of winds and of intruders are read
    scenario: FlownArgument,
    policy: PolicyOption = "spp",
    wind: winds.WindOption = "uniform",
    wind_scale: winds.ScaleOption = None,
    wind_from: winds.FromOption = None,
    wind_mean: winds.MeanOption = None,
    eddy_strength: winds.StrengthOption = None,
    eddy_size: winds.SizeOption = None,
    gust_time: winds.GustOption = None,
    wind_height: winds.HeightOption = None,
    wind_start: winds.StartOption = None,
    wind_names: winds.NamesOption = None,
    wind_units: winds.UnitsOption = None,
    wind_crs: winds.CrsOption = None,
    wind_axes: winds.AxesOption = None,
    wind_fill: winds.FillOption = False,
    search_budget: winds.BudgetOption = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the wind and the policy.")] = 0,
    drones: DronesOption = None,
    intruders: CountOption = None,
    intruder_speed: SpeedOption = None,
    intruder_model: ModelOption = None,
    plan: PlanOption = None,
    tube: TubeOption = None,
    record: RecordOption = None,
    render: Annotated[bool, typer.Option("--render", help="Watch it fly in a window.")] = False,
    video: VideoOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fly a scenario, planning it first if need be, and report what happened."""
    options = winds.wind_options(wind, context.params) | given(context.params, *INTRUDER_FLAGS)
    budget, choices = options.pop("search_budget", None), winds.file_choices(context.params)
    request = Request(scenario, policy, plan, tube, seed, drones, wind, budget, options, choices)
    fly(request, Outputs(record, video, render, as_json))


@app.command()
def scenarios(as_json: JsonOption = False) -> None:
    """List the shipped scenarios."""
    from spp_env.scenario.files import load_scenario, shipped_names

    rows: list[dict[str, Any]] = [
        {
            "name": scenario.name,
            "flights": len(scenario.flights),
            "wind": scenario.wind.max_speed,
            "description": scenario.description,
        }
        for scenario in map(load_scenario, shipped_names())
    ]
    if as_json:
        print_json({"scenarios": rows})
        return
    print(f"{'name':<18}{'flights':>7}{'wind':>9}  description")
    for row in rows:
        print("{name:<18}{flights:>7}{wind:>5g} m/s  {description}".format(**row))


@app.command()
def stress(
    context: typer.Context,  # through which the flags that are the environment's options are read
    scenario: FlownArgument,
    policy: PolicyOption = "spp",
    budget: winds.BudgetOption = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the search and the policy.")] = 0,
    wind_scale: winds.ScaleOption = None,
    drones: DronesOption = None,
    intruders: CountOption = None,
    intruder_speed: SpeedOption = None,
    intruder_model: ModelOption = None,
    plan: PlanOption = None,
    tube: TubeOption = None,
    record: RecordOption = None,
    render: Annotated[bool, typer.Option("--render", help="Watch the worst episode.")] = False,
    video: VideoOption = None,
    as_json: JsonOption = False,
) -> None:
    """Search for a wind within the bound that makes a flight fail, and keep the worst episode."""
    options = given(context.params, "wind_scale", *INTRUDER_FLAGS)
    request = Request(scenario, policy, plan, tube, seed, drones, "searched", budget, options)
    fly(request, Outputs(record, video, render, as_json, of_search=True))
