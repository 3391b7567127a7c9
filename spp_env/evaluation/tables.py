"""The tables of a benchmark's report, for the terminal and for Markdown."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.rows import Row, Sweep, grouped, main_groups, rows_by, summarise, sweeps
from spp_env.feedback.text import printable

_REFERENCE = "spp"
_DEPENDABLE = 0.9  # a success rate at which a policy's lower cost is worth having


class ResultTable(NamedTuple):
    title: str
    header: list[str]
    cells: list[list[str]]
    note: str = ""
    prose: bool = False  # the cells are words, not figures


def percent(rate: float) -> str:
    """Never 100 if a flight failed, nor 0 if one succeeded."""
    return f"{rate:.0%}"[:-1] if rate in (0, 1) else f"{min(max(100 * rate, 0.1), 99.9):.1f}"


def with_interval(row: Row, name: str) -> str:
    """One of a row's rates and its interval, in percent."""
    low, high = row[f"{name}_interval"]
    return f"{percent(row[f'{name}_rate'])} [{math.floor(100 * low)}, {math.ceil(100 * high)}]"


def _success(row: Row) -> str:
    text = with_interval(row, "success") + " †" * ("policy" in (row["adversary"] or ""))
    failed = [f"{row[key]} {key}" for key in ("refused", "errors") if row[key]]
    return f"{text} ({', '.join(failed)})".replace("(1 errors", "(1 error") if failed else text


def _figure(value: float | None, form: str = ".1f") -> str:
    return "-" if value is None else format(value, form)


def _three_digits(value: float | None, scale: float = 1) -> str:
    return "-" if value is None else f"{float(f'{value * scale:.3g}'):.10g}"


def _mean(name: str) -> Callable[[Row], str]:
    def cell(row: Row) -> str:
        interval = row[f"{name}_interval"]
        spread = f" ± {(interval[1] - interval[0]) / 2:.1f}" if interval else ""
        return _figure(row[f"mean_{name}"]) + spread

    return cell


# Each is better when lower.
_COSTS: dict[str, tuple[str, Callable[[Row], str]]] = {
    "flight time (s)": ("mean_flight_time", _mean("flight_time")),
    "leaves early by (s)": ("mean_lead_time", _mean("lead_time")),
    "control effort": ("mean_effort", _mean("effort")),
    "planning (s)": ("planning_seconds", lambda row: _three_digits(row["planning_seconds"])),
    "action (µs)": (
        "seconds_per_action",
        lambda row: _three_digits(row["seconds_per_action"], 1e6),
    ),
}


def _searched_note(episodes: Sequence[Episode]) -> str:
    by_policy = grouped((e for e in episodes if e["outcome"] == "flown"), "policy")
    counts = [
        f"{policy} {sum(e['safe_and_on_time'] < e['flights'] for e in flown)} of {len(flown)}"
        for policy, flown in by_policy.items()
    ]
    note = " In searched, the search stops at an episode's first failure."
    return note + f" It found one for: {', '.join(counts)}." * bool(counts)


def intruder_note(episodes: Sequence[Episode]) -> str:
    note = " A flight that meets an intruder fails. No policy promises to avoid one."
    return note * any(episode["intruders"] for episode in episodes)


def _safety(title: str, episodes: Sequence[Episode]) -> ResultTable:
    winds, cells, intruded = list(grouped(episodes, "wind")), [], bool(intruder_note(episodes))
    for policy, flown in grouped(episodes, "policy").items():
        rows, whole = list(rows_by(flown, "wind").values()), summarise(flown)
        counts = [_figure(whole[key], "d") for key in ("separation_losses", "obstacle_hits")]
        rest = [percent(whole["on_time_rate"]), percent(whole["flawless_rate"])]
        rest += [_figure(whole["mean_cost"]), *counts, _figure(whole["min_separation"])]
        rest += [_figure(whole["intruder_losses"], "d")] * intruded
        cells.append([policy, *map(_success, rows), *rest])
    count = rows[0]["episodes"]
    note = f"{count} episode{'s' * (count > 1)} for each policy and wind."
    if len(winds) > 1:
        note += f" The last {'seven' if intruded else 'six'} columns cover all the winds."
    note += intruder_note(episodes)
    if "worst_case" in winds:
        note += " In worst_case, † marks a policy's own adversary; the others meet hazard."
        note += " That heuristic misses most failures: --wind searched finds them."
    if "searched" in winds:
        note += _searched_note(grouped(episodes, "wind")["searched"])
    steady = [wind for wind in winds if wind not in ("uniform", "gust", "turbulence", "searched")]
    if steady and count > 1 and not episodes[0]["generated"]:
        note += (
            f" The layout is fixed, so in {' and '.join(steady)} a deterministic policy repeats "
            "one episode, and its interval says nothing."
        )
    header = ["policy", *winds, "on time", "flawless", "cost", "sep. losses", "obstacle hits"]
    header += ["least sep. (m)", *["intruder losses"] * intruded]
    title += ": % of flights safe and on time [95% interval]"
    return ResultTable(title, header, cells, note)


def _cost_rows(episodes: Sequence[Episode]) -> tuple[str, dict[str, Row]]:
    """The first wind, and each policy's row in it."""
    wind, flown = next(iter(grouped(episodes, "wind").items()))
    return wind, rows_by(flown, "policy")


def _costs(title: str, episodes: Sequence[Episode]) -> ResultTable:
    wind, rows = _cost_rows(episodes)
    cells = [[policy, *(cell(row) for _, cell in _COSTS.values())] for policy, row in rows.items()]
    own = [
        f"{policy}: {name.replace('_', ' ')} {_three_digits(value)}."
        for policy, row in rows.items()
        for name, value in row["policy_statistics"].items()
    ]
    return ResultTable(f"{title}: costs in {wind} wind", ["policy", *_COSTS], cells, " ".join(own))


def _by_scenario(episodes: Sequence[Episode]) -> ResultTable:
    winds = grouped(episodes, "wind")
    wind = "hazard" if "hazard" in winds else next(iter(winds))
    cells = [
        [policy, *map(_success, rows_by(flown, "scenario").values())]
        for policy, flown in grouped(winds[wind], "policy").items()
    ]
    header = ["policy", *grouped(winds[wind], "scenario")]
    return ResultTable(f"Success by kind of layout, in {wind} wind", header, cells)


def _point(sweep: Sweep, value: float) -> str:
    return f"{value:g} drones" if sweep.axis == "drones" else f"{value:g} x bound"


def _sweep(sweep: Sweep) -> ResultTable:
    what = "fleet size" if sweep.axis == "drones" else "wind strength"
    header = ["policy", *(_point(sweep, value) for value in sweep.values)]
    cells = [[policy, *map(_success, rows)] for policy, rows in sweep.rows.items()]
    return ResultTable(f"Success against {what}: {sweep.title}", header, cells)


def _beaten_on_success(place: str, rows: dict[str, Row]) -> Iterator[list[str]]:
    best = max(rows, key=lambda policy: rows[policy]["success_rate"])
    own, rate = rows[_REFERENCE]["success_rate"], rows[best]["success_rate"]
    if rate > own:
        other = f"{percent(rate)} {best}"
        yield [place, "success (%)", percent(own), other, other if rate >= _DEPENDABLE else "-"]


def _beaten_on_cost(place: str, rows: dict[str, Row]) -> Iterator[list[str]]:
    for measure, (key, cell) in _COSTS.items():
        own = rows[_REFERENCE][key]
        known = [policy for policy, row in rows.items() if None not in (own, row[key])]
        better = [p for _, p in sorted((rows[p][key], p) for p in known if rows[p][key] < own)]
        dependable = [policy for policy in better if rows[policy]["success_rate"] >= _DEPENDABLE]
        if better:
            figures = {policy: cell(row).partition(" ±")[0] for policy, row in rows.items()}
            best = [f"{figures[p[0]]} {p[0]}" if p else "-" for p in (better, dependable)]
            yield [place, measure, figures[_REFERENCE], *best]


def _losses(groups: dict[str, list[Episode]], found: list[Sweep]) -> ResultTable:
    """Every cell of the other tables in which a policy does better than the reference."""
    cells: list[list[str]] = []
    for group in groups.values():
        names = list(grouped(group, "scenario"))
        name = "generated" if names[1:] else names[0]
        for wind, flown in grouped(group, "wind").items():
            cells += _beaten_on_success(f"{name}, {wind}", rows_by(flown, "policy"))
        cells += _beaten_on_cost(name, _cost_rows(group)[1])
    for sweep in found:
        for at, value in enumerate(sweep.values):
            rows = {policy: line[at] for policy, line in sweep.rows.items()}
            cells += _beaten_on_success(f"{_point(sweep, value)} ({sweep.title})", rows)
    header = ["where", "measure", _REFERENCE, "best", f"best with {_DEPENDABLE:.0%} success"]
    note = "These compare the estimates; the intervals above say which gaps could be chance."
    return ResultTable(f"Where {_REFERENCE} loses", header, cells, note, prose=True)


def failures(episodes: Sequence[Episode]) -> ResultTable:
    failed = (episode for episode in episodes if episode["outcome"] != "flown")
    cells = []
    for (policy, outcome), group in grouped(failed, "policy", "outcome").items():
        first = "{scenario}, seed {seed}: {reason}".format(**group[0])
        cells.append([policy, outcome, str(len(group)), first])
    header = ["policy", "outcome", "episodes", "the first"]
    return ResultTable("Not flown: every flight counts as failed", header, cells, prose=True)


def report_tables(episodes: Sequence[Episode]) -> list[ResultTable]:
    groups, tables = main_groups(episodes), []
    for title, group in groups.items():
        tables += [_safety(title, group), _costs(title, group)]
        tables += [_by_scenario(group)] if len(grouped(group, "scenario")) > 1 else []
    found = [*sweeps(episodes, "wind_scale"), *sweeps(episodes, "drones")]
    tables += map(_sweep, found)
    tables += [_losses(groups, found)] if _REFERENCE in grouped(episodes, "policy") else []
    return tables


def as_text(table: ResultTable) -> str:
    lines = [[printable(cell) for cell in line] for line in (table.header, *table.cells)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = [
        "  ".join(
            cell.ljust(width) if table.prose or at == 0 else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    ]
    body += textwrap.wrap(printable(table.note), 96)
    return "\n".join([printable(table.title), *(f"  {line}" for line in body)])


def _escaped(text: str) -> str:
    # An underscore between letters is not emphasis, and a bracket without a ( after it is no link.
    return re.sub(r"[\\`*|<>&~$]|\](?=[(\[])|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))


def as_markdown(table: ResultTable) -> str:
    rule = ["---", *["---" if table.prose else "---:"] * (len(table.header) - 1)]
    lines = [[*map(_escaped, table.header)], rule, *([*map(_escaped, c)] for c in table.cells)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [f"**{_escaped(table.title)}**", body, _escaped(table.note)]))
