"""`spp plan`, `verify`, `add` and `cancel`."""

import itertools
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spp_env.cli.common import (
    JsonOption,
    ScenarioArgument,
    check_outputs,
    print_facts,
    print_json,
    progress_bar,
)
from spp_env.feedback.errors import InputError, PlanningError

if TYPE_CHECKING:
    from planners.datatypes.plan import Plan

app = typer.Typer()

PlanArgument = Annotated[Path, typer.Argument(metavar="PLAN", help="A file from `spp plan -o`.")]
DeviceOption = Annotated[str, typer.Option(help="Where to solve value tables: auto, cpu or cuda.")]
ChangedOption = Annotated[
    Path | None, typer.Option("-o", "--output", help="Write here instead of replacing PLAN.")
]
_MOST_LINES = 8


def authority_facts(plan: "Plan") -> list[tuple[str, str]]:
    """What the nominal trajectories were allowed, and whether the planner chose that."""
    from spp_env.scenario.model import Authority

    rows = zip(plan.authority.tolist(), plan.error_bound, plan.proved, strict=True)
    flown = itertools.compress(rows, plan.nominal.samples > 1)
    kinds = Counter((Authority(*row), bound, proved) for row, bound, proved in flown)
    given, basic, facts = plan.scenario.planning, plan.method == "spp_basic", []
    for (authority, bound, proved), count in kinds.most_common(_MOST_LINES):
        fixed = basic or authority == (*(given.speed or ()), given.turn_rate)
        text = f"{authority}, {bound:.2f} m tube" + ("" if fixed else " (chosen by the planner)")
        text += ", proved" if proved else ", not proved" if basic else ", numerical: not proved"
        text += f": {count} of the flights" if len(kinds) > 1 else ""
        facts.append(("planned with", text))
    return facts


def _report(plan: "Plan", title: str, as_json: bool, saved: Path | None = None) -> None:
    scenario, count = plan.scenario, len(plan.scenario.flights)
    lead = sum(flight.arrive_by for flight in scenario.flights) / count - plan.departure.mean()
    if as_json:
        document: dict[str, Any] = {"scenario": scenario.name, "method": plan.method}
        document |= {"certified": True, "flights": count, "mean_lead_time": lead}
        for key in ("departure", "arrival", "error_bound", "authority"):
            document[key] = getattr(plan, key).round(9).tolist()
        document["proved"] = plan.proved.tolist()
        document["refused"] = [refusal._asdict() for refusal in plan.refused]
        print_json(document | {"seconds_per_flight": plan.seconds / count})
        return
    span = plan.departure.min(), plan.departure.max()
    facts = [
        *authority_facts(plan),
        ("departures", " to ".join(scenario.time_text(t) for t in span)),
        ("mean flight time", f"{(plan.arrival - plan.departure).mean():.1f} s"),
        ("mean lead time", f"{lead:.1f} s (arrive_by - departure)"),
        ("planning took", f"{plan.seconds / count:.3f} s a flight"),
    ]
    title = f"{title}: {count} flight{'s' * (count != 1)}, certified"
    title += " for still air only" if plan.method == "spp_basic" else ""
    title += f"; {len(plan.refused)} refused" if plan.refused else ""
    for flight, name, reason, _ in plan.refused:
        facts.append(("refused", f"flight {flight}{f' ({name!r})' if name else ''}: {reason}"))
    print_facts(title, facts + ([("saved to", str(saved))] if saved else []))


@app.command()
def plan(
    scenario: ScenarioArgument,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Save the plan.")] = None,
    method: Annotated[str, typer.Option(help="spp, or spp_basic for still air.")] = "spp",
    device: DeviceOption = "auto",
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Plan afresh.")] = False,
    skip_refused: Annotated[
        bool, typer.Option("--skip-refused", help="Plan the flights that can be; list the rest.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Plan every flight and certify the result."""
    from planners.planning import api
    from spp_env.scenario.files import load_scenario

    check_outputs([output], [scenario])
    given = load_scenario(scenario)
    try:
        with progress_bar("Planning") as bar:  # finding the paths is about half of the work
            made = api.plan(
                given,
                method=method,
                device=device,
                cache=not no_cache,
                skip_refused=skip_refused,
                routing=lambda done, total: bar(done, 2 * total),
                progress=lambda done, total: bar(total + done, 2 * total),
            )
    except PlanningError as error:
        if as_json and error.refused:
            print_json({"certified": False, "refused": [r._asdict() for r in error.refused]})
        if 0 < len(error.refused) < len(given.flights):
            raise PlanningError(f"{error}\nTo plan the others, add --skip-refused.") from None
        raise
    if output:
        made.save(output)
    _report(made, made.scenario.name, as_json, output)


@app.command()
def verify(file: PlanArgument, as_json: JsonOption = False) -> None:
    """Repeat the exact check on a stored plan, and check the proofs of its tubes."""
    from planners.checking.certificate import faults
    from planners.datatypes.plan import read_plan

    stored = read_plan(file)
    found = list(itertools.islice(faults(stored, recheck=True), 100))
    if found:
        if as_json:
            print_json({"certified": False, "faults": found})
        more = " There are more faults; --json lists them." if len(found) > 1 else ""
        raise PlanningError(f"{file} is not safe: {found[0]}.{more} Plan the scenario again.")
    _report(stored, f"{file} ({stored.scenario.name})", as_json)


@app.command()
def add(
    file: PlanArgument,
    start: Annotated[tuple[float, float], typer.Option(metavar="X Y")],
    target: Annotated[tuple[float, float], typer.Option(metavar="X Y")],
    radius: Annotated[float, typer.Option(help="Of the target, in metres.")],
    arrive_by: Annotated[float, typer.Option(help="The deadline, in seconds.")],
    ready_at: Annotated[float | None, typer.Option(help="The earliest departure.")] = None,
    heading: Annotated[str | None, typer.Option(help="At the start: radians, or auto.")] = None,
    speed: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LEAST TOP", help="The drone's speed limits, in m/s."),
    ] = None,
    turn_rate: Annotated[float | None, typer.Option(help="The drone's limit, in rad/s.")] = None,
    name: Annotated[str | None, typer.Option(help="The flight's name.")] = None,
    output: ChangedOption = None,
    device: DeviceOption = "auto",
    as_json: JsonOption = False,
) -> None:
    """Add a flight to a stored plan without moving any other."""
    from planners.planning.api import add_flight, load_plan

    flight: dict[str, Any] = {"start": start, "target": target, "radius": radius, "name": name}
    flight |= {"arrive_by": arrive_by, "ready_at": ready_at, "heading": heading}
    if heading is not None and heading != "auto":
        try:
            flight["heading"] = float(heading)
        except ValueError:
            raise InputError(
                f"--heading is a number of radians or auto, not {heading!r}."
            ) from None
    flight |= {"speed": speed, "turn_rate": turn_rate}
    check_outputs([output or file])
    changed = add_flight(load_plan(file), device=device, **flight)
    changed.save(output or file)
    leaves = changed.scenario.time_text(changed.departure[-1])
    label = changed.scenario.label(len(changed.departure) - 1)
    _report(changed, f"Added {label}, leaving at {leaves}", as_json, output or file)


@app.command()
def cancel(
    file: PlanArgument,
    flight: Annotated[str, typer.Argument(metavar="FLIGHT", help="Its number, agent or name.")],
    output: ChangedOption = None,
    as_json: JsonOption = False,
) -> None:
    """Remove a flight from a stored plan without moving any other. Later ones are renumbered."""
    from planners.planning.api import cancel_flight, load_plan

    check_outputs([output or file])
    changed = cancel_flight(load_plan(file), flight)
    changed.save(output or file)
    _report(changed, f"Cancelled {flight}", as_json, output or file)
