"""`spp run` and `spp scenarios`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spp_env.cli.common import (
    JsonOption,
    check_outputs,
    print_facts,
    print_json,
    progress_bar,
    users_code,
)
from spp_env.cli.planning import authority_facts
from spp_env.errors import InputError

if TYPE_CHECKING:
    from spp_env.evaluation.episode import Result
    from spp_env.policy import Policy
    from spp_env.scenario.model import Scenario

app = typer.Typer()


def _facts(result: "Result", separation: float) -> list[tuple[str, str]]:
    facts = [
        ("arrived on time", f"{result.arrived_on_time} of {result.flights}"),
        ("separation losses", str(result.separation_losses)),
        ("obstacle hits", str(result.obstacle_hits)),
    ]
    if result.min_separation is not None:
        facts += [
            ("least separation", f"{result.min_separation:.2f} m (required: {separation:g} m)")
        ]
    if result.max_tracking_error is not None:
        error = f"{result.max_tracking_error:.2f} m (bound: {result.error_bound:.2f} m)"
        facts += [("largest tracking error", error)]
    if result.mean_flight_time is not None:
        facts += [("mean flight time", f"{result.mean_flight_time:.1f} s")]
    own = result.policy_statistics.items()
    return facts + [(name.replace("_", " "), f"{value:.3g}") for name, value in own]


def _plans(policy: str) -> bool:
    return policy in ("spp", "spp_basic") or policy.startswith("shield:")


def _make_policy(
    name: str, scenario: "Scenario", plan: Path | None, tube: float | None
) -> "Policy":
    from spp_env.policy import make_policy

    options: dict[str, Any] = {}
    if tube is not None:
        if not name.startswith("shield:"):
            raise InputError("--tube goes with --policy shield:NAME.")
        options["error_bound"] = tube
    if not _plans(name):
        if plan:
            raise InputError(
                f"Policy {name} flies no plan. Leave the plan out, or use shield:{name}."
            )
        return make_policy(name, scenario)
    with progress_bar("Planning") as progress:
        return make_policy(name, scenario, plan=plan, progress=progress, **options)


@app.command()
def run(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A shipped name, a TOML file or a stored plan."),
    ],
    policy: Annotated[str, typer.Option(help="A name, shield:NAME or module:factory.")] = "spp",
    wind: Annotated[
        str, typer.Option(help="none, constant, uniform, gust, hazard or worst_case.")
    ] = "uniform",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the wind and the policy.")] = 0,
    plan: Annotated[Path | None, typer.Option(help="Fly this stored plan.")] = None,
    tube: Annotated[float | None, typer.Option(help="A shield's tube radius, in metres.")] = None,
    record: Annotated[Path | None, typer.Option(help="Save the episode as FILE.npz.")] = None,
    render: Annotated[bool, typer.Option("--render", help="Watch it in a window.")] = False,
    video: Annotated[Path | None, typer.Option(help="Save it as FILE.gif or FILE.mp4.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fly a scenario, planning it first if need be, and report what happened."""
    from spp_env.core.options import parse_options
    from spp_env.evaluation.episode import rollout
    from spp_env.scenario.files import load_scenario

    if scenario.lower().endswith(".npz"):
        from planners.plans import read_plan

        loaded, plan = read_plan(scenario).scenario, plan or Path(scenario)
    else:
        loaded = load_scenario(scenario)
    parse_options({"wind": wind})
    check_outputs([record, video], [scenario, plan])
    if render:
        from spp_env.render.window import play, require_display

        require_display()
    if video:
        from spp_env.render.video import check_video_path, write_video

        check_video_path(video)
    with users_code(policy):
        flyer = _make_policy(policy, loaded, plan, tube)
        with progress_bar("Flying") as progress:
            keep = bool(record or video or render)
            result = rollout(loaded, flyer, wind=wind, seed=seed, record=keep, progress=progress)
    if record and result.recording:
        result.recording.save(record)
    if video and result.recording:
        with progress_bar("Encoding") as progress:
            write_video(result.recording, video, progress)
    if as_json:
        print_json(result.summary())
    else:
        played = {"policy": " (the policy's own adversary)", "hazard": " (hazard)"}
        title = f"{loaded.name}: {policy}, wind {wind}{played.get(result.adversary or '', '')}"
        facts = _facts(result, loaded.world.separation)
        if _plans(policy):
            facts += authority_facts(vars(flyer)["plan"])
        print_facts(f"{title}, seed {seed}", facts)
    if render and result.recording:
        sys.stdout.flush()
        play(result.recording)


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
