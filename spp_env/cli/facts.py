"""What `spp run` and `spp stress` say of an episode and of a search, as names and values."""

import numpy as np

from spp_env.adversary.report import Stress
from spp_env.control.episode import Result
from spp_env.scenario.model import Scenario

_GUARANTEES = {
    "proved": "proved",
    "numerical": "numerical: a tube that was flown has no proof",
    "void": "void: this episode broke an assumption",
}
_FAILURES = {
    "separation": "lost separation at",
    "obstacle": "hit an obstacle or left the map at",
    "late": "missed the deadline of",
}
_MOST_NAMED = 4  # flights in one line


def episode_facts(result: Result, scenario: Scenario, intruded: bool) -> list[tuple[str, str]]:
    """`intruded` is whether the episode had intruders."""
    facts = [
        ("arrived on time", f"{result.arrived_on_time} of {result.flights}"),
        ("separation losses", str(result.separation_losses)),
        ("obstacle hits", str(result.obstacle_hits)),
    ]
    if intruded:
        lost = f"{result.intruder_losses} (avoiding intruders is measured, and not promised)"
        facts += [("intruder losses", lost)]
    if result.guarantee:
        facts += [("guarantee", _GUARANTEES[result.guarantee])]
    if result.min_separation is not None:
        least = f"{result.min_separation:.2f} m (required: {scenario.world.separation:g} m)"
        facts += [("least separation", least)]
    if result.max_tracking_error is not None:
        error = f"{result.max_tracking_error:.2f} m (bound: {result.error_bound:.2f} m)"
        facts += [("largest tracking error", error)]
    if result.mean_flight_time is not None:
        facts += [("mean flight time", f"{result.mean_flight_time:.1f} s")]
    for name, time in (
        ("first launch", np.fmin.reduce(result.departure)),
        ("last landing", np.fmax.reduce(result.arrival)),
    ):
        facts += [(name, scenario.time_text(float(time)))] if np.isfinite(time) else []
    if result.wind_clipped:
        facts += [("wind clipped", f"to the bound in {100 * result.wind_clipped:.3g}% of steps")]
    own = result.policy_statistics.items()
    return facts + [(name.replace("_", " "), f"{value:.3g}") for name, value in own]


def search_facts(found: Stress, scenario: Scenario) -> list[tuple[str, str]]:
    spent = f"{found.episodes:,} of {found.budget:,} episodes"
    if found.broken:
        facts = [("search", f"broken after {spent}; the recorded wind failed again")]
    else:
        facts = [("search", f"not broken in {spent}; a search is not a proof")]
    if found.method != "branching":
        facts += [("method", f"{found.method}: the policy has memory or chance, or takes no batch")]
    if failure := found.failure:
        names = [scenario.label(flight) for flight in failure.flights[:_MOST_NAMED]]
        if more := len(failure.flights) - len(names):
            names += [f"{more} more"]
        what = f"{' and '.join(names)} {_FAILURES[failure.kind]} {scenario.time_text(failure.time)}"
        unrepeated = ", but not when the wind was flown again: the policy does not repeat itself"
        return [*facts, ("failure", what if found.broken else what + unrepeated)]
    misses = []
    if found.min_separation is not None:
        spare = found.min_separation - scenario.world.separation
        misses += [f"{spare:.2f} m from losing separation"]
    if found.min_clearance is not None:
        misses += [f"{found.min_clearance:.2f} m from a wall"]
    if found.min_time_in_hand is not None:
        misses += [f"{found.min_time_in_hand:.1f} s before a deadline"]
    return facts + [("nearest misses", ", ".join(misses))] * bool(misses)
