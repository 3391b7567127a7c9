"""From episodes to the rows of a report, and to the sweeps that its plots show."""

import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from spp_env.evaluation.intervals import mean_interval, rate_interval
from spp_env.evaluation.jobs import Episode
from spp_env.scenario.generators import NAMES
from spp_env.scenario.tiers import TIERS

Row = dict[str, Any]

ROW_KEYS = ("scenario", "drones", "policy", "wind", "wind_scale")
TIMINGS = ("planning_seconds", "seconds_per_action")  # the figures that no two runs share


def grouped(episodes: Iterable[Episode], *keys: str) -> dict[Any, list[Episode]]:
    """Episodes by their value of one key, or the tuple of several, in order of appearance."""
    groups: dict[Any, list[Episode]] = {}
    for episode in episodes:
        values = tuple(episode[key] for key in keys)
        groups.setdefault(values if keys[1:] else values[0], []).append(episode)
    return groups


def _rate(name: str, shares: Sequence[float]) -> Row:
    rate, interval = (statistics.fmean(shares), rate_interval(shares)) if shares else (None, None)
    return {f"{name}_rate": rate, f"{name}_interval": interval}


def summarise(episodes: Sequence[Episode], repeats: int = 1) -> Row:
    """The figures of some episodes. In one that was not flown, every flight has failed.

    If each layout is among them `repeats` times, the flawless rate's interval counts it once.
    """

    def known(key: str) -> list[Any]:
        return [episode[key] for episode in episodes if episode[key] is not None]

    def over(key: str, combine: Callable[[list[Any]], Any]) -> Any:
        return combine(values) if (values := known(key)) else None

    outcomes = Counter(episode["outcome"] for episode in episodes)
    flawless = statistics.fmean(e["safe_and_on_time"] == e["flights"] for e in episodes)
    row: Row = {
        "adversary": "/".join(sorted(set(known("adversary")))) or None,
        "episodes": len(episodes),
        "refused": outcomes["refused"],
        "errors": outcomes["error"],
        **_rate("success", [e["safe_and_on_time"] / e["flights"] for e in episodes]),
        **_rate("on_time", [e["arrived_on_time"] / e["flights"] for e in episodes]),
        "flawless_rate": flawless,
        "flawless_interval": rate_interval([flawless] * (len(episodes) // repeats)),
        "mean_cost": over("cost", statistics.fmean),
        "cost_interval": mean_interval(known("cost")),
        "separation_losses": over("separation_losses", sum),
        **_rate("separation_loss", [count > 0 for count in known("separation_losses")]),
        "obstacle_hits": over("obstacle_hits", sum),
        **_rate("obstacle_hit", [count > 0 for count in known("obstacle_hits")]),
        "intruder_losses": over("intruder_losses", sum),
        "min_separation": over("min_separation", min),
    }
    for name in ("flight_time", "lead_time", "effort"):
        row[f"mean_{name}"] = over(f"mean_{name}", statistics.fmean)
        row[f"{name}_interval"] = mean_interval(known(f"mean_{name}"))
    # Medians, because the first episode in each worker may also compile or load something.
    row |= {key: over(key, statistics.median) for key in TIMINGS}
    own = known("policy_statistics")
    row["policy_statistics"] = {
        name: statistics.fmean(figures[name] for figures in own if name in figures)
        for name in sorted({name for figures in own for name in figures})
    }
    row["reason"] = next(iter(known("reason")), None)
    return row


def rows_by(episodes: Iterable[Episode], *keys: str) -> dict[Any, Row]:
    """The figures of each group that `grouped` makes."""
    return {value: summarise(group) for value, group in grouped(episodes, *keys).items()}


def rows(episodes: Iterable[Episode]) -> list[Row]:
    """A row for each scenario, fleet size, policy, wind and wind scale."""
    by_key = rows_by(episodes, *ROW_KEYS)
    return [dict(zip(ROW_KEYS, key, strict=True)) | row for key, row in by_key.items()]


class Sweep(NamedTuple):
    """Success along one axis, with everything else held."""

    axis: str  # "wind_scale" or "drones"
    title: str
    values: list[float]
    rows: dict[str, list[Row]]  # by policy, one for each value


def _is_built_in(episode: Episode) -> bool:
    """Whether one of our generators drew its layout. A user's is never pooled with another."""
    return bool(episode["generated"]) and episode["scenario"] in NAMES


def sweeps(episodes: Sequence[Episode], axis: str) -> list[Sweep]:
    """Wherever the axis has several values. Generated kinds that were flown alike are pooled."""
    held = "drones" if axis == "wind_scale" else "wind_scale"
    pools: dict[Any, list[Episode]] = {}
    for (name, wind, other), group in grouped(episodes, "scenario", "wind", held).items():
        if len(values := tuple(sorted(grouped(group, axis)))) > 1:
            pool = wind, other, values, None if _is_built_in(group[0]) else name
            pools.setdefault(pool, []).extend(group)
    found = []
    for (wind, other, values, _), group in pools.items():
        title = f"{', '.join(grouped(group, 'scenario'))}; {wind} wind"
        if held == "drones":
            title += f"; {other} drones"
        elif other != 1:
            title += f" at {other:g} times the bound"
        by_policy = {
            policy: [row for _, row in sorted(rows_by(flown, axis).items())]
            for policy, flown in grouped(group, "policy").items()
        }
        found.append(Sweep(axis, title, list(values), by_policy))
    return found


def main_groups(episodes: Sequence[Episode]) -> dict[str, list[Episode]]:
    """By title, the episodes off the sweeps: each tier, our other generators, and each of the rest.

    They are each scenario's at the wind bound, or else at its first scale. Our other generators go
    together, at the first fleet size of each.
    """
    scales = (grouped(flown, "wind_scale") for flown in grouped(episodes, "scenario").values())
    main = [e for each in scales for e in each.get(1.0) or next(iter(each.values()))]
    ours = [e for e in main if _is_built_in(e)]
    tiers = (e for e in ours if e["scenario"] in TIERS)
    groups = list(grouped(tiers, "scenario", "drones").values())
    sizes = {name: flown[0]["drones"] for name, flown in grouped(ours, "scenario").items()}
    rest = (e for e in ours if e["scenario"] not in TIERS and e["drones"] == sizes[e["scenario"]])
    for first in grouped(rest, "drones").values():
        # A wind flown on only some of the kinds belongs to a sweep.
        kinds = len(grouped(first, "scenario"))
        winds = [
            w for w, e in grouped(first, "wind").items() if len(grouped(e, "scenario")) == kinds
        ]
        groups.append([episode for episode in first if episode["wind"] in winds] or first)
    groups += grouped((e for e in main if not _is_built_in(e)), "scenario").values()

    def title(group: list[Episode]) -> str:
        scale = group[0]["wind_scale"]
        strength = "" if scale == 1 else f", wind at {scale:g} times the bound"
        fewest, most = min(episode["flights"] for episode in group), group[0]["drones"]
        fleet = f"{fewest} to {most}" if fewest < most else most
        return f"{', '.join(grouped(group, 'scenario'))} ({fleet} drones{strength})"

    return {title(group): group for group in groups}
