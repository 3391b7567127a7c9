"""The figures of a benchmark's headline: each policy within and outside SPP's assumptions."""

import re
import statistics
from collections.abc import Collection, Sequence
from typing import NamedTuple

from spp_env.core.options import SEARCHED
from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.rows import Row, grouped, rows_by, summarise

Flight = tuple[str, float, int, int]  # its tier, wind scale, seed and index


class Condition(NamedTuple):
    """What one column of the headline pools."""

    within: bool  # the assumptions
    wind: str

    @property
    def label(self) -> str:
        return f"{'within' if self.within else 'outside'}, {self.wind}"


class Times(NamedTuple):
    """Means in seconds, over the flights that all the policies completed."""

    flights: int
    in_the_air: float
    on_the_ground: float


class Standing(NamedTuple):
    """One policy, over all its training seeds."""

    policy: str
    information: str
    by_condition: dict[Condition, Row]
    by_tier: dict[str, Row]  # in the searched wind if it was flown. Each has a `search_budget`.
    times: Times | None
    seeds: list[float]  # the flawless rate of each training seed, in the first condition


def _family(policy: str, policies: Collection[str]) -> str:
    """`ppo-1` is `ppo` from another training seed."""
    name = re.sub(r"-\d+$", "", policy)
    return name if name in policies else policy


def _marked(episodes: Sequence[Episode]) -> list[Episode]:
    """Those that the headline counts, each with its `family`, `tier` and `condition`."""
    everyday = next((wind for wind in grouped(episodes, "wind") if wind != SEARCHED), None)
    counted = [e for e in episodes if e["wind_scale"] >= 1 and e["wind"] in (SEARCHED, everyday)]
    policies, marked = grouped(counted, "policy"), []
    for name, flown in grouped(counted, "scenario").items():
        sizes, scales = (len(grouped(flown, key)) > 1 for key in ("drones", "wind_scale"))
        marked += [
            e
            | {
                "family": _family(e["policy"], policies),
                "tier": name + f" {e['drones']}" * sizes + f" x{e['wind_scale']:g}" * scales,
                "condition": Condition(e["within_assumptions"], e["wind"]),
            }
            for e in flown
        ]
    return marked


def timed_condition(conditions: Collection[Condition]) -> Condition:
    """The one in which times are compared: within the assumptions and unsearched, if possible."""
    return min(conditions, key=lambda each: (not each.within, each.wind == SEARCHED))


def _completed(episodes: Sequence[Episode]) -> dict[Flight, tuple[float, float]]:
    return {
        (e["tier"], e["wind_scale"], e["seed"], index): times
        for e in episodes
        for index, times in enumerate(e["flight_times"])
        if times
    }


def _times(episodes: Sequence[Episode]) -> dict[str, Times]:
    """By family. A policy that completed no flight is left out, or it would leave none to share."""
    each = {key: _completed(flown) for key, flown in grouped(episodes, "family", "policy").items()}
    completed = [set(flights) for flights in each.values() if flights]
    common = sorted(set.intersection(*completed)) if completed else []
    pooled: dict[str, list[tuple[float, float]]] = {}
    for (family, _), flights in each.items():
        if flights and common:
            pooled.setdefault(family, []).extend(flights[flight] for flight in common)
    return {
        family: Times(len(common), *map(statistics.fmean, zip(*times, strict=True)))
        for family, times in pooled.items()
    }


def _pooled(episodes: Sequence[Episode]) -> Row:
    """Training seeds fly the same layouts, so together they are no larger a sample than one."""
    seeds = len(grouped(episodes, "policy"))
    return summarise(episodes, repeats=seeds) | {"layouts": len(episodes) // seeds}


def _tier_row(episodes: Sequence[Episode]) -> Row:
    hardest = grouped(episodes, "wind").get(SEARCHED, episodes)
    return _pooled(hardest) | {key: hardest[0][key] for key in ("search_budget", "condition")}


def standings(episodes: Sequence[Episode]) -> list[Standing]:
    """There are none unless the searched wind was flown, at the bound or past it."""
    marked, found = _marked(episodes), []
    if SEARCHED not in grouped(marked, "wind"):
        return []
    by_condition = grouped(marked, "condition")
    conditions = sorted(by_condition, key=lambda each: (not each.within, each.wind != SEARCHED))
    times = _times(by_condition[timed_condition(conditions)])
    for family, flown in grouped(marked, "family").items():
        parts = grouped(flown, "condition")
        seeds = rows_by(parts[conditions[0]], "policy").values()
        found.append(
            Standing(
                family,
                next((e["information"] for e in flown if e["information"]), "not stated"),
                {condition: _pooled(parts[condition]) for condition in conditions},
                {tier: _tier_row(part) for tier, part in grouped(flown, "tier").items()},
                times.get(family),
                [row["flawless_rate"] for row in seeds],
            )
        )
    return found
