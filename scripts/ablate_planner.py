"""What each part of the planner buys: plans the same scenarios with one part changed at a time.

python scripts/ablate_planner.py [SCENARIO ...] [--only PART ...]

A change is an edit of the planner's source, made in memory in a forked process. For each group of
scenarios it prints the change in mean lead (`arrive_by` less departure) of the flights that both
planned, the flights lost, and the CPU time over the unchanged planner's.
"""

import argparse
import ast
import importlib
import inspect
import math
import multiprocessing
import sys
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import planners
import spp_env
from spp_env.compiled.arrays import Floats
from spp_env.scenario.generators import KINDS
from spp_env.scenario.model import Scenario

Groups = Mapping[str, Sequence[Scenario]]


class Edit(NamedTuple):
    module: str  # within planners.planning
    old: str
    new: str


class Outcome(NamedTuple):
    leads: Floats  # (flights,) seconds, or NaN if refused
    cpu: float  # seconds


def first(module: str, line: str, statement: str) -> Edit:
    """Put a statement before an indented line."""
    return Edit(module, line, f"{line[: -len(line.lstrip())]}{statement}\n{line}")


_NO_NODES = "*[np.zeros((last_step - first_step) // self.stride + 2, np.int64)] * 3"
_BLANK = f"ValueTable(np.zeros((1, HEADINGS), np.float32), {_NO_NODES}, last_step, self.stride)"
WITHOUT = {
    "table": [
        first("flight.corridor", "        slow, fast, turn_rate =", f"return {_BLANK}"),
        first("flight.corridor", "        node, place =", "return np.zeros(len(steps))"),
    ],
    "swerving": [first("departure", "        with contextlib.suppress(TooLarge)", "return None")],
    "traffic_free_table": [Edit("flight.traffic_free", "found.steps <= path.steps", "False")],
    "second_window": [Edit("departure", "_Window(8, 6.0, BEAM),", "")],
    "last_resort": [Edit("departure", "[_LAST_RESORT]", "[]")],
    "tolerance": [Edit("departure", "_TOLERANCE = 0.4", "_TOLERANCE = 0.0")],
    "back_off": [Edit("departure", "flown * corridor.pace > _NEAR_PAD", "False")],
    "sliding_later": [Edit("departure", "slot if later is None else", "slot if True else")],
    "pad_scan": [Edit("departure", "        close_pad(", "        0 and close_pad(")],
    "other_authorities": [Edit("preparation", "authority != best.vehicle.authority", "False")],
    "tacking": [Edit("flight.corridor", "1.005 / math.cos(math.pi / HEADINGS)", "1.0")],
    "widening": [Edit("flight.beam_search", "_WIDEN = 4", "_WIDEN = 1000")],
    "variety": [Edit("flight.beam_search", "_TWIN_COST = 1e3", "_TWIN_COST = 0.0")],
    "haste": [Edit("flight.beam_search", "_HASTE = 0.5", "_HASTE = 0.0")],
    "patience": [Edit("flight.route", "_EFFORTS[1:]", "()")],
}


def apply(edits: Sequence[Edit]) -> None:
    """Run again the statements that the edits change, and the kernels that may read them."""
    for name in dict.fromkeys(edit.module for edit in edits):
        module = importlib.import_module(f"planners.planning.{name}")
        before = after = inspect.getsource(module)
        for edit in (edit for edit in edits if edit.module == name):
            if before.count(edit.old) != 1:
                raise ValueError(f"{edit.old!r} is not in {name} exactly once.")
            after = after.replace(edit.old, edit.new)
        same = {ast.dump(statement) for statement in ast.parse(before).body}
        body = [
            statement
            for statement in ast.parse(after).body
            if ast.dump(statement) not in same or "@kernel" in ast.unparse(statement)
        ]
        old = dict(vars(module))
        vars(module)["__name__"] = "edited"  # only the project's own kernels go in the cache
        exec(compile(ast.Module(body, []), name, "exec"), vars(module))
        vars(module)["__name__"] = old["__name__"]
        changed = [key for key in old if vars(module)[key] is not old[key]]
        for other in [m for key, m in sys.modules.items() if key.startswith("planners.")]:
            vars(other).update(
                {k: vars(module)[k] for k in changed if vars(other).get(k) is old[k]}
            )


def outcome(group: Sequence[Scenario]) -> Outcome:
    leads, began = [], time.process_time()
    for scenario in group:
        leads.append(lead := np.full(len(scenario.flights), math.nan))
        try:
            plan = planners.plan(scenario, cache=False, device="cpu", skip_refused=True)
        except spp_env.PlanningError:
            continue
        kept = np.setdiff1d(np.arange(len(lead)), [refusal.flight for refusal in plan.refused])
        lead[kept] = [flight.arrive_by for flight in plan.scenario.flights] - plan.departure
    return Outcome(np.concatenate(leads), time.process_time() - began)


def _outcomes(groups: Groups, edits: Sequence[Edit]) -> dict[str, Outcome]:
    apply(edits)
    outcome([spp_env.load_scenario("demo")])  # compiles
    return {name: outcome(group) for name, group in groups.items()}


def outcomes(groups: Groups, edits: Sequence[Edit] = ()) -> dict[str, Outcome]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
        return process.submit(_outcomes, groups, edits).result()


def compare(usual: Outcome, changed: Outcome) -> str:
    both = ~np.isnan(usual.leads + changed.leads)
    lost = np.isnan(changed.leads).sum() - np.isnan(usual.leads).sum()
    longer = changed.leads[both].sum() / usual.leads[both].sum() - 1 if both.any() else math.nan
    return f"{longer:+.1%}, {lost} lost, {changed.cpu / usual.cpu:.1f}x"


def generated() -> Groups:
    def some(kind: str, count: int, drones: int, difficulty: float = 0.5) -> list[Scenario]:
        return [*map(spp_env.generator(kind, drones, difficulty, "eval"), range(count))]

    return {
        "sf_case0": [spp_env.load_scenario("sf_case0")],
        "eight drones": [scenario for kind in KINDS for scenario in some(kind, 4, 8)],
        "dense": some("dense", 6, 32),
        "streets": some("streets", 4, 16),
        "rush": some("rush", 12, 12, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help="names or files, in place of the usual groups")
    parser.add_argument("--only", nargs="+", choices=WITHOUT, default=list(WITHOUT))
    arguments = parser.parse_args()
    groups = {name: [spp_env.load_scenario(name)] for name in arguments.scenarios} or generated()
    outcomes(groups)  # makes the tracking tables
    usual = outcomes(groups)
    print("| without |", " | ".join(f"{g} ({len(usual[g].leads)})" for g in groups), "|")
    for part in arguments.only:
        changed = outcomes(groups, WITHOUT[part])
        cells = " | ".join(compare(usual[group], changed[group]) for group in groups)
        print(f"| {part} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
