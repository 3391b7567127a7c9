"""`spp stress`."""

from typing import Annotated

import typer

from spp_env.cli import fly
from spp_env.cli.common import JsonOption, given
from spp_env.cli.intruders import INTRUDER_FLAGS, CountOption, ModelOption, SpeedOption
from spp_env.cli.winds import BudgetOption, ScaleOption

app = typer.Typer()


@app.command()
def stress(
    context: typer.Context,  # through which the flags that are the environment's options are read
    scenario: fly.FlownArgument,
    policy: fly.PolicyOption = "spp",
    budget: BudgetOption = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the search and the policy.")] = 0,
    wind_scale: ScaleOption = None,
    drones: fly.DronesOption = None,
    intruders: CountOption = None,
    intruder_speed: SpeedOption = None,
    intruder_model: ModelOption = None,
    plan: fly.PlanOption = None,
    tube: fly.TubeOption = None,
    record: fly.RecordOption = None,
    render: Annotated[bool, typer.Option("--render", help="Watch the worst episode.")] = False,
    video: fly.VideoOption = None,
    as_json: JsonOption = False,
) -> None:
    """Search for a wind within the bound that makes a flight fail, and keep the worst episode."""
    options = given(context.params, "wind_scale", *INTRUDER_FLAGS)
    request = fly.Request(scenario, policy, plan, tube, seed, drones, "searched", budget, options)
    fly.fly(request, fly.Outputs(record, video, render, as_json, of_search=True))
