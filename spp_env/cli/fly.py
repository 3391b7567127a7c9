"""`spp run` and `spp scenarios`."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spp_env.cli.common import JsonOption, ScenarioArgument, print_facts, print_json, progress_bar

if TYPE_CHECKING:
    from spp_env.evaluation.episode import Result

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


@app.command()
def run(
    scenario: ScenarioArgument,
    policy: Annotated[str, typer.Option(help="A name, shield:NAME or module:factory.")] = "spp",
    wind: Annotated[
        str, typer.Option(help="none, constant, uniform, gust, hazard or worst_case.")
    ] = "uniform",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the wind and the policy.")] = 0,
    record: Annotated[Path | None, typer.Option(help="Save the episode as FILE.npz.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fly a scenario and report what happened."""
    from spp_env.core.options import parse_options
    from spp_env.evaluation.episode import rollout
    from spp_env.policy import make_policy
    from spp_env.scenario.files import load_scenario
    from spp_env.storage import check_writable

    loaded = load_scenario(scenario)
    parse_options({"wind": wind})
    if record:
        check_writable(record)
    with contextlib.redirect_stdout(sys.stderr):  # a user's policy may print
        flyer = make_policy(policy, loaded)
        with progress_bar("Flying") as progress:
            result = rollout(
                loaded, flyer, wind=wind, seed=seed, record=bool(record), progress=progress
            )
    if record and result.recording:
        result.recording.save(record)
    if as_json:
        print_json(result.summary())
    else:
        played = {"policy": " (the policy's own adversary)", "hazard": " (hazard)"}
        title = f"{loaded.name}: {policy}, wind {wind}{played.get(result.adversary or '', '')}"
        print_facts(f"{title}, seed {seed}", _facts(result, loaded.world.separation))


@app.command()
def scenarios(as_json: JsonOption = False) -> None:
    """List the shipped scenarios."""
    from spp_env.scenario.files import load_scenario, shipped_names

    rows = [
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
