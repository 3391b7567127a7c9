"""The measured tables of docs/paper.md."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import planners
import spp_env
from figures.runs import BAY, CITY, conditions, flown, lanes, policy
from spp_env.evaluation.lanes import Route, routes
from spp_env.storage.paths import atomic_path

PAPER_LANES = {
    "sf_case0": "a band",
    "sf_case1": "wider bands",
    "sf_case2": "one",
    "sf_case3": "a few",
    "sf_case4": "one",
    "bay_staggered": "about one",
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


def _lanes_alone(name: str, route: Route) -> int:
    """A route's lanes when its flights are planned without the rest."""
    scenario = policy(name).scenario
    own = scenario.replace(flights=[scenario.flights[i] for i in route.flights])
    return routes(own, planners.plan(own).nominal)[0].lanes


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end(values):.0f}" for end in (min, max)))


def lane_counts() -> str:
    rows = []
    for name, claim in PAPER_LANES.items():
        found = lanes(name)
        # Where the paper has one lane, this shows whether other traffic explains the rest.
        alone = _span([_lanes_alone(name, r) for r in found]) if claim.endswith("one") else ""
        counts, widths = _span([r.lanes for r in found]), _span([r.width for r in found])
        rows.append([f"`{name}`", conditions(name), claim, counts, alone, widths])
    return _table(["scenario", "wind, deadlines", "the paper", "lanes", "alone", "width (m)"], rows)


TABLES = (safety, lane_counts)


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
