"""`spp run`, whose flying `spp stress` shares, and `spp scenarios`."""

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
    print_facts,
    print_json,
    progress_bar,
    users_code,
)
from spp_env.cli.intruders import CountOption, ModelOption, SpeedOption, intruder_options
from spp_env.cli.planning import authority_facts
from spp_env.cli.watch import value_table
from spp_env.feedback.errors import InputError
from spp_env.feedback.shell import command_line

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
        "estimator.",
    ),
]
DronesOption = Annotated[int | None, typer.Option(help="The fleet size of a generated layout.")]
PlanOption = Annotated[Path | None, typer.Option(help="Fly this stored plan.")]
TubeOption = Annotated[float | None, typer.Option(help="A shield's tube radius, in metres.")]
RecordOption = Annotated[Path | None, typer.Option(help="Save the episode as FILE.npz.")]
VideoOption = Annotated[Path | None, typer.Option(help="Save it as FILE.gif or FILE.mp4.")]

_GUARANTEES = {
    "proved": "proved",
    "numerical": "numerical: a tube that was flown has no proof",
    "void": "void: this episode broke an assumption",
}


class Request(NamedTuple):
    """What to fly, as the command line names it."""

    scenario: str
    policy: str
    plan: Path | None
    tube: float | None
    seed: int
    wind: str
    options: dict[str, Any]  # of `rollout`
    drones: int | None = None
    choices: Mapping[str, Any] = {}  # of `load_wind`


class Outputs(NamedTuple):
    record: Path | None
    video: Path | None
    render: bool
    as_json: bool
    of_search: bool = False  # the JSON has the search's keys at its top, and not under "search"


def _facts(result: "Result", scenario: "Scenario", intruded: bool) -> list[tuple[str, str]]:
    import numpy as np

    separation = scenario.world.separation
    facts = [
        ("arrived on time", f"{result.arrived_on_time} of {result.flights}"),
        ("separation losses", str(result.separation_losses)),
        ("obstacle hits", str(result.obstacle_hits)),
    ]
    if intruded:
        lost = f"{result.intruder_losses} (avoiding intruders is measured, and not promised)"
        facts += [("intruder losses", lost)]
    if result.guarantee:
        facts += [("guarantee", _GUARANTEES[result.guarantee])]
    if result.min_separation is not None:
        facts += [
            ("least separation", f"{result.min_separation:.2f} m (required: {separation:g} m)")
        ]
    if result.max_tracking_error is not None:
        error = f"{result.max_tracking_error:.2f} m (bound: {result.error_bound:.2f} m)"
        facts += [("largest tracking error", error)]
    if result.mean_flight_time is not None:
        facts += [("mean flight time", f"{result.mean_flight_time:.1f} s")]
    for name, time in (
        ("first launch", np.fmin.reduce(result.departure)),
        ("last landing", np.fmax.reduce(result.arrival)),
    ):
        facts += [(name, scenario.time_text(float(time)))] if np.isfinite(time) else []
    if result.wind_clipped:
        facts += [("wind clipped", f"to the bound in {100 * result.wind_clipped:.3g}% of steps")]
    own = result.policy_statistics.items()
    return facts + [(name.replace("_", " "), f"{value:.3g}") for name, value in own]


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


def _make_policy(
    name: str,
    scenario: "Scenario",
    plan: Path | None,
    tube: float | None,
    window: "Broadcast | None",
) -> "Policy":
    from spp_env.loading.policies import make_policy, takes_a_plan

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


def _load(request: Request) -> tuple["Scenario", Path | None, dict[str, Any]]:
    """The scenario, the stored plan to fly in it, and its options if it is a tier's.

    A generator gives the benchmark's layout.
    """
    from spp_env.evaluation.suites import is_generated, scenario_source, tier_options

    scenario, plan = request.scenario, request.plan
    if request.drones is not None and not is_generated(scenario):
        raise InputError("--drones goes with a generator's name, such as swap.")
    if not scenario.lower().endswith(".npz"):
        source = scenario_source(scenario, request.drones, "eval")
        return source(request.seed) if callable(source) else source, plan, tier_options(source)
    from planners.datatypes.plan import read_plan

    return read_plan(scenario).scenario, plan or Path(scenario), {}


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
    if record is None:
        return [("to keep it", "add --record FILE.npz, or --video FILE.gif")]
    flags = {"policy": request.policy, "plan": request.plan, "tube": request.tube, "wind": record}
    flags |= {"wind-scale": request.options.get("wind_scale"), "seed": request.seed or None}
    flags["drones"] = request.drones
    flags |= {
        k.replace("_", "-"): v for k, v in request.options.items() if k.startswith("intruder")
    }
    given = [f for name, value in flags.items() if value is not None for f in (f"--{name}", value)]
    return [
        ("to watch it", command_line("spp", "replay", record)),
        ("to fly it again", command_line("spp", "run", request.scenario, *given)),
    ]


def _report(
    result: "Result",
    found: "Stress | None",
    flyer: "Policy",
    read: dict[str, str],
    request: Request,
    outputs: Outputs,
) -> None:
    from spp_env.loading.policies import takes_a_plan

    if outputs.as_json:
        summary = found.summary() if found and outputs.of_search else result.summary()
        print_json(summary | ({"wind_file": read} if read else {}))
        return
    played = {"policy": " (the policy's own adversary)", "hazard": " (hazard)"}
    wind = result.wind + played.get(result.adversary or "", "")
    facts = _facts(result, flyer.scenario, bool(request.options.get("intruders")))
    if takes_a_plan(request.policy) and "plan" in vars(flyer):  # moving tubes keep none
        facts += authority_facts(vars(flyer)["plan"])
    if found:
        facts = winds.search_facts(found, flyer.scenario) + facts
        facts += _next_steps(request, outputs.record)
        if found.broken and not takes_a_plan(request.policy):
            facts.append(("to make it safe", f"use --policy live_shield:{request.policy}"))
    if read:
        print_facts(f"{request.wind}, as it was read", read.items())
    print_facts(f"{result.scenario}: {request.policy}, wind {wind}, seed {result.seed}", facts)


def fly(request: Request, outputs: Outputs) -> None:
    """Fly an episode, or search for the worst, and write what was asked for."""
    from spp_env.render.broadcast import Broadcast

    (scenario, policy, plan, tube, seed, named_wind, options, _, _), kept = request, outputs[:2]
    check_outputs(kept, [scenario, plan, named_wind])
    # Closing the window stops a run that is only for watching, and no other.
    needed = not (any(kept) or outputs.as_json)
    window = Broadcast(Path(scenario).stem, needed) if outputs.render else None
    with window or contextlib.nullcontext():  # it opens while the rest is imported and read
        if window:
            window.say(f"Reading {scenario}")
        from spp_env.core.options import SEARCH_BUDGET, SEARCHED, check_budget
        from spp_env.loading.options import parse_options

        options = dict(options)
        budget = check_budget(options.pop("search_budget", SEARCH_BUDGET))
        chosen = winds.chosen_wind(named_wind, request.choices)
        wind = parse_options({"wind": chosen, **options}).wind
        if outputs.video:
            from spp_env.render.video import check_video_path

            check_video_path(outputs.video)
        loaded, plan, usual = _load(request)
        options, request = usual | options, request._replace(options=usual | request.options)
        read = winds.file_facts(wind, loaded)
        if window:
            window.show(loaded, value_table)
        from spp_env.control.episode import run_episode
        from spp_env.evaluation.jobs import seed_shared_generators

        found = None
        with users_code(policy):
            seed_shared_generators(seed)  # as the benchmark does, so that its episodes repeat
            flyer = _make_policy(policy, loaded, plan, tube, window)
            seed_shared_generators(seed)
            with _stage("Searching" if wind == SEARCHED else "Flying", window) as bar:
                if wind == SEARCHED:
                    from spp_env.adversary.report import stress

                    found = stress(loaded, flyer, budget=budget, seed=seed, progress=bar, **options)
                    result = found.result
                else:
                    settings = parse_options({"wind": wind, **options})
                    result = run_episode(loaded, flyer, settings, seed, any(kept), bar, window)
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
    options = winds.wind_options(
        wind,
        wind_scale=wind_scale,
        wind_from=wind_from,
        wind_mean=wind_mean,
        eddy_strength=eddy_strength,
        eddy_size=eddy_size,
        gust_time=gust_time,
        search_budget=search_budget,
    )
    choices = winds.file_choices(
        height=wind_height,
        start=wind_start,
        names=wind_names,
        units=wind_units,
        crs=wind_crs,
        axes=wind_axes,
        fill=wind_fill,
    )
    options |= intruder_options(intruders, intruder_speed, intruder_model)
    request = Request(scenario, policy, plan, tube, seed, wind, options, drones, choices)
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
