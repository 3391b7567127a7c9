"""What a report opens with: how often each policy is flawless, and the time that it takes."""

import statistics
from collections.abc import Iterator, Sequence

from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.rows import grouped
from spp_env.evaluation.standings import Standing, standings, timed_condition
from spp_env.evaluation.tables import ResultTable, intruder_note, percent, with_interval

_WORST = 5  # episodes whose commands are printed


def _what_was_flown(rank: Standing) -> Iterator[str]:
    yield "An episode is flawless if every flight is safe and on time."
    yield "It fails if the policy finds no plan."
    for within, side in ((True, "Within"), (False, "Outside")):
        if rows := [row for each, row in rank.by_condition.items() if each.within == within]:
            tiers = (t for t, row in rank.by_tier.items() if row["condition"].within == within)
            layouts = max(row["layouts"] for row in rows)
            yield f"{side} SPP's assumptions: {layouts} layouts ({', '.join(tiers)})."
    budgets = {row["search_budget"] for row in rank.by_tier.values()} - {None}
    span = " to ".join(map(str, sorted({min(budgets), max(budgets)})))
    yield f"Each search has a budget of {span} episodes."
    yield "A search that finds no failure proves nothing; only a certificate does."


def _remarks(ranks: Sequence[Standing]) -> Iterator[str]:
    first, timed = next(iter(ranks[0].by_condition)), timed_condition(ranks[0].by_condition)
    if times := next((rank.times for rank in ranks if rank.times), None):
        yield (
            f"The times are means over the {times.flights} flights ({timed.label}) that every "
            "policy with a time completed. The wait is on the ground, from ready to launch."
        )
    for rank in ranks:
        if refused := sum(row["refused"] for row in rank.by_tier.values()):
            total = sum(row["episodes"] for row in rank.by_tier.values())
            yield f"{rank.policy} refused {refused} of {total} layouts."
        if len(rank.seeds) > 1:
            each, spread = ", ".join(map(percent, rank.seeds)), 100 * statistics.stdev(rank.seeds)
            yield (
                f"{rank.policy} ({first.label}) is the mean of training seeds at {each} "
                f"(s.d. {spread:.1f})."
            )


def headline(episodes: Sequence[Episode]) -> ResultTable:
    title = "Flawless episodes (%) [95% interval], within and outside SPP's assumptions"
    if not (ranks := standings(episodes)):
        return ResultTable(title, [], [])
    cells = [
        [
            rank.policy,
            rank.information,
            *(with_interval(row, "flawless") for row in rank.by_condition.values()),
            f"{rank.times.in_the_air:.1f}" if rank.times else "-",
            f"{rank.times.on_the_ground:.1f}" if rank.times else "-",
        ]
        for rank in ranks
    ]
    conditions = [condition.label for condition in ranks[0].by_condition]
    note = " ".join([*_what_was_flown(ranks[0]), *_remarks(ranks)]) + intruder_note(episodes)
    header = ["policy", "given", *conditions, "flight (s)", "wait (s)"]
    return ResultTable(title, header, cells, note)


def by_tier(episodes: Sequence[Episode]) -> ResultTable:
    """The headline's detail. It is empty if there is only one tier."""
    title, ranks = "Flawless episodes (%) in each tier", standings(episodes)
    if not ranks or len(tiers := ranks[0].by_tier) == 1:
        return ResultTable(title, [], [])
    cells = [
        [rank.policy, *(f"{100 * row['flawless_rate']:.0f}" for row in rank.by_tier.values())]
        for rank in ranks
    ]
    cells.append(["layouts", *(str(row["layouts"]) for row in tiers.values())])
    cells.append(["search budget", *(str(row["search_budget"] or "-") for row in tiers.values())])
    others = {row["condition"].wind for row in tiers.values() if row["search_budget"] is None}
    note = "Tiers that have a search budget are flown in the searched wind."
    note += "".join(f" Those that have none are flown in {wind} wind." for wind in others)
    return ResultTable(title, ["policy", *tiers], cells, note)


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
