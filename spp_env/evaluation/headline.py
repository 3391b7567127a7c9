"""What a report opens with: safety under the searched wind against flight time, for each policy."""

import math
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from spp_env.core.options import SEARCHED
from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.rows import Row, grouped, summarise
from spp_env.evaluation.tables import ResultTable, intruder_note, percent

_WORST = 5  # episodes whose commands are printed


class Standing(NamedTuple):
    """One policy, over all its training seeds."""

    policy: str
    searched: Row
    by_tier: dict[str, Row]  # in the searched wind
    everyday: Row  # in the first of the other winds, if there is one
    seeds: list[float]  # the flawless rate of each training seed


def _family(policy: str, policies: Sequence[str]) -> str:
    """`ppo-1` is `ppo` from another training seed."""
    name = re.sub(r"-\d+$", "", policy)
    return name if name in policies else policy


def _tier(episode: Episode, sizes: dict[str, int]) -> str:
    name = episode["scenario"]
    return f"{name} {episode['drones']}" if sizes[name] > 1 else name


def everyday_wind(episodes: Sequence[Episode]) -> str:
    return next((wind for wind in grouped(episodes, "wind") if wind != SEARCHED), SEARCHED)


def standings(episodes: Sequence[Episode]) -> list[Standing]:
    """None unless the searched wind was flown at the bound."""
    episodes = [episode for episode in episodes if episode["wind_scale"] == 1]
    policies, usual = list(grouped(episodes, "policy")), everyday_wind(episodes)
    sizes = {name: len(grouped(e, "drones")) for name, e in grouped(episodes, "scenario").items()}
    marked = [
        e | {"family": _family(e["policy"], policies), "tier": _tier(e, sizes)} for e in episodes
    ]
    found = []
    for family, flown in grouped(marked, "family").items():
        winds = grouped(flown, "wind")
        if searched := winds.get(SEARCHED):
            seeds = list(grouped(searched, "policy").values())
            rates = [summarise(part)["flawless_rate"] for part in seeds]
            # The seeds fly the same layouts, so together they are no larger a sample than one.
            whole = summarise(searched, repeats=len(seeds))
            tiers = {tier: summarise(part) for tier, part in grouped(searched, "tier").items()}
            found.append(Standing(family, whole, tiers, summarise(winds[usual]), rates))
    return found


def headline(episodes: Sequence[Episode]) -> ResultTable:
    ranks, cells = standings(episodes), []
    title = "Flawless episodes under the searched wind (%), and flight time"
    if not ranks:
        return ResultTable(title, [], [])
    usual = everyday_wind(episodes)
    for rank in ranks:
        low, high = rank.searched["flawless_interval"]
        seconds = rank.everyday["mean_flight_time"]
        cells.append(
            [
                rank.policy,
                f"{percent(rank.searched['flawless_rate'])} "
                f"[{math.floor(100 * low)}, {math.ceil(100 * high)}]",
                *(f"{100 * row['flawless_rate']:.0f}" for row in rank.by_tier.values()),
                percent(rank.everyday["flawless_rate"]),
                "-" if seconds is None else f"{seconds:.1f}",
            ]
        )
    layouts = ranks[0].searched["episodes"] // len(ranks[0].seeds)
    note = (
        f"An episode is flawless if every flight is safe and on time. {layouts} layouts, with a "
        f"95% interval. The last two columns are in {usual} wind. A search that finds no failure "
        "proves nothing; only a certificate does."
    ) + intruder_note(episodes)
    for rank in ranks:
        if len(rank.seeds) > 1:
            each, spread = ", ".join(map(percent, rank.seeds)), 100 * statistics.stdev(rank.seeds)
            note += f" {rank.policy} is the mean of training seeds at {each} (s.d. {spread:.1f})."
    header = ["policy", "all", *ranks[0].by_tier, usual, "flight (s)"]
    return ResultTable(title, header, cells, note)


def worst(episodes: Sequence[Episode]) -> ResultTable:
    """Each policy's worst episode, by failed flights and then cost; of those, the worst few."""

    def harm(episode: Episode) -> tuple[float, float]:
        return 1 - episode["safe_and_on_time"] / episode["flights"], episode["cost"]

    failed = [e for e in episodes if e["outcome"] == "flown" and e["command"] and harm(e)[0] > 0]
    each = [max(flown, key=harm) for flown in grouped(failed, "policy").values()]
    cells = [
        [f"{e['flights'] - e['safe_and_on_time']} of {e['flights']}", f"{e['command']} --render"]
        for e in sorted(each, key=harm, reverse=True)[:_WORST]
    ]
    return ResultTable("The worst episodes", ["flights failed", "to watch it"], cells, prose=True)
