"""The measured tables of docs/paper.md."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import planners
import spp_env
from figures import tracking
from figures.runs import BAY, CITY, conditions, flown, lanes, place, plan, policy
from spp_env.evaluation.lanes import Route, routes
from spp_env.storage import atomic_path

PAPER_LANES = {
    "sf_case0": "a band to each target",
    "sf_case1": "wider bands",
    "sf_case2": "one",
    "sf_case3": "a few",
    "sf_case4": "one",
    "bay_staggered": "about one each way",
    "bay_simultaneous": "many",
}


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def safety() -> str:
    rows = []
    for name in CITY + BAY:
        worst = spp_env.rollout(name, policy(name), wind="worst_case", seed=0).summary()
        runs = (flown(name).summary, worst)
        cells = [
            " / ".join(shape.format(**run) for run in runs)
            for shape in ("{safe_and_on_time}", "{min_separation:.1f}", "{max_tracking_error:.2f}")
        ]
        rows.append([f"`{name}`", worst["flights"], *cells, f"{worst['error_bound']:.2f}"])
    head = ["scenario", "flights", "safe and on time", "least separation (m)"]
    return _table([*head, "largest tracking error (m)", "computed bound (m)"], rows)


def departures() -> str:
    scenario, nominal = policy(CITY[0]).scenario, plan(CITY[0])
    rows = []
    for route in lanes(CITY[0]):
        flights, dt = list(route.flights), scenario.world.dt
        leave, last = nominal.departure_step[flights] * dt, (nominal.samples[flights] - 1) * dt
        spans = [f"{times.min():.1f} to {times.max():.1f}" for times in (last, leave)]
        rows.append([place(route.target), len(flights), *spans])
    return _table(["target", "flights", "nominal flight time (s)", "departure (s)"], rows)


def seventeenth() -> str:
    rows = []
    for wind, (label, _, _) in tracking.WINDS.items():
        time, distance = tracking.nearest(wind)
        when = time[np.nanargmin(distance)] - time[0]
        error = tracking.error(wind).max()
        rows.append([label, f"{error:.2f}", f"{np.nanmin(distance):.1f}", f"{when:.1f}"])
    head = ["wind", "largest tracking error (m)", "least distance (m)", "seconds after launch"]
    return _table(head, rows)


def city_lanes() -> str:
    rows = [
        [f"`{name}`", conditions(name), PAPER_LANES[name]]
        + [f"{route.lanes} ({route.most_lanes}), {route.width:.0f} m" for route in lanes(name)]
        for name in CITY
    ]
    targets = [f"to {place(route.target)}" for route in lanes(CITY[0])]
    return _table(["scenario", "wind, deadlines", "the paper", *targets], rows)


def _alone(name: str, route: Route) -> tuple[int, int]:
    """Plan a route's flights without the rest: how many can then leave later, and its lanes."""
    scenario, flights = policy(name).scenario, list(route.flights)
    own = scenario.replace(flights=[scenario.flights[i] for i in flights])
    alone = planners.plan(own).nominal
    held = plan(name).departure_step[flights] < alone.departure_step
    return int(held.sum()), routes(own, alone)[0].lanes


def single_lanes() -> str:
    """Whether the shared pad explains the extra lanes where the paper has one."""
    rows = []
    for name in ("sf_case2", "sf_case4"):
        for route in lanes(name):
            held, alone = _alone(name, route)
            share = f"{held} of {len(route.flights)}"
            rows.append([f"`{name}`", place(route.target), share, route.lanes, alone])
    head = ["scenario", "target", "flights that leave earlier than alone", "lanes", "lanes alone"]
    return _table(head, rows)


def bay_lanes() -> str:
    rows: list[list[object]] = [["the paper", "", *(PAPER_LANES[name] for name in BAY), ""]]
    columns = [{(place(r.start), place(r.target)): r for r in lanes(name)} for name in BAY]
    for pair in sorted(columns[0]):
        found = [column[pair] for column in columns]
        cells = [f"{route.lanes} ({route.most_lanes}), {route.width:.0f} m" for route in found]
        rows.append([" to ".join(pair), len(found[0].flights), *cells, _alone(BAY[0], found[0])[1]])
    return _table(["route", "flights", *(f"`{name}`" for name in BAY), "staggered, alone"], rows)


TABLES = (safety, departures, seventeenth, city_lanes, single_lanes, bay_lanes)


def rewrite(page: Path) -> None:
    """Replace what stands between each `<!-- NAME -->` and the next `<!-- end -->`."""
    text = page.read_text(encoding="utf-8")
    for table in TABLES:
        mark = f"<!-- {table.__name__} -->"
        new = f"{mark}\n\n{table()}\n\n<!-- end -->"
        text, found = re.subn(f"{mark}.*?<!-- end -->", new, text, flags=re.DOTALL)
        if found != 1:
            raise SystemExit(f"{page} must hold {mark} and <!-- end --> exactly once.")
    with atomic_path(page) as scratch:
        scratch.write_text(text, encoding="utf-8")
