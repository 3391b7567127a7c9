"""Making, loading and changing plans. Nothing leaves here without passing the certificate."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from planners import cache as store
from planners.backend import select_backend
from planners.certificate import certify
from planners.checkpoints import Checkpoints
from planners.path import Reservation
from planners.plans import METHODS, Plan, pack_reservations, read_plan, unpack_reservations
from planners.sequential.fleet import Fleet
from spp_env.errors import InputError
from spp_env.scenario.files import ScenarioLike, load_scenario
from spp_env.scenario.model import Scenario
from spp_env.storage import PathLike

Progress = Callable[[int, int], None]


def _complete(
    scenario: Scenario,
    method: str,
    device: str,
    done: Iterable[Reservation] = (),
    seconds: float = 0.0,
    progress: Progress | None = None,
    checkpoints: Checkpoints | None = None,
) -> Plan:
    """Plan the flights that come after `done`, which took `seconds`."""
    fleet, total = Fleet(scenario, method, device, done), len(scenario.flights)
    stopwatch = fleet.stopwatch
    with stopwatch.running():
        fleet.check_remaining()
    try:
        while len(fleet.reservations) < total:
            if progress:
                progress(len(fleet.reservations), total)
            with stopwatch.running():
                fleet.reserve_next()
            if checkpoints:
                checkpoints.save(fleet.reservations, stopwatch.seconds)
    except KeyboardInterrupt:
        if checkpoints:
            checkpoints.save(fleet.reservations, stopwatch.seconds, now=True)
        raise
    with stopwatch.running():
        made = certify(Plan(scenario, method, *pack_reservations(fleet.reservations), 0.0), device)
    return dataclasses.replace(made, seconds=seconds + stopwatch.seconds)


def plan(
    scenario: ScenarioLike,
    *,
    method: str = "spp",
    device: str = "auto",
    cache: bool = True,
    progress: Progress | None = None,
) -> Plan:
    """A certified plan, from the cache if it is there. Raises PlanningError if none is found.

    `method` is "spp" (robust to the wind) or "spp_basic" (assumes still air). `device` is "auto",
    "cpu" or "cuda". `progress` is called with (flights planned, flights).
    """
    scenario = load_scenario(scenario)
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose {' or '.join(METHODS)}.")
    select_backend(device)
    if not cache:
        return _complete(scenario, method, device, progress=progress)
    entry = store.entry("plans", __name__, scenario.fingerprint(), method)

    def compute() -> Plan:
        parts = Checkpoints(entry)
        try:
            made = _complete(
                scenario, method, device, parts.resumed, parts.seconds, progress, parts
            )
        except Exception:  # an interruption is not one, and keeps its checkpoints
            parts.clear()
            raise
        parts.clear()
        return made

    def load(path: PathLike) -> Plan:
        return certify(for_scenario(read_plan(path), scenario, path), device)

    return store.fetch(entry, load, compute, lambda made, path: made.save(path, compress=False))


def for_scenario(stored: Plan, scenario: Scenario, source: object = "The plan") -> Plan:
    """The plan under this scenario's names. A plan for another scenario is refused."""
    if stored.scenario.fingerprint() != scenario.fingerprint():
        same_name = stored.scenario.name == scenario.name
        other = "a different version of it" if same_name else stored.scenario.name
        raise InputError(
            f"{source} is a plan for another scenario: not {scenario.name} but {other}. "
            "Plan this scenario again."
        )
    return dataclasses.replace(stored, scenario=scenario)


def load_plan(path: PathLike) -> Plan:
    """A stored plan, certified again. Raises PlanningError if it fails."""
    return certify(read_plan(path))


def _with_flights(old: Plan, flights: tuple[Any, ...], earliest: float | None) -> Scenario:
    """The plan's scenario with these flights, on a clock that covers its departures."""
    world = old.scenario.world
    changed = old.scenario.replace(flights=flights, world={"start_time": None, "end_time": None})
    start = changed.clock.start if earliest is None else min(earliest, changed.clock.start)
    if world.start_time is not None:
        start = min(start, world.start_time)
    kept: dict[str, float] = {}
    if start < changed.clock.start:
        kept["start_time"] = start
    if world.end_time is not None and world.end_time >= max(f.arrive_by for f in changed.flights):
        kept["end_time"] = world.end_time
    return changed.replace(world=kept) if kept else changed


def add_flight(old: Plan, *, device: str = "auto", **flight: Any) -> Plan:
    """A new plan with one more flight, last in priority. No other flight moves.

    `flight` has the keys of a `[[flight]]` table. If its deadline cannot be met, the error's
    `earliest_arrival` is one that can.
    """
    scenario = _with_flights(old, (*old.scenario.flights, flight), float(old.departure.min()))
    done = unpack_reservations(old.nominal, old.control, old.authority)
    return _complete(scenario, old.method, device, done, old.seconds)


def cancel_flight(old: Plan, flight: int | str) -> Plan:
    """A new plan without one flight, given by number, agent or name. No other flight moves.

    The flights after it are renumbered.
    """
    flights, agents = old.scenario.flights, old.scenario.agents
    found = [i for i, f in enumerate(flights) if flight in (i, str(i), agents[i], f.name)]
    if len(found) != 1:
        problem = f"could be any of flights {found}" if found else "is not in the plan"
        raise InputError(
            f"Flight {flight!r} {problem}. Give a number from 0 to {len(flights) - 1}, an agent "
            "such as drone_0, or a name."
        )
    if len(flights) == 1:
        raise InputError("That is the plan's only flight, and a plan needs one. Delete the plan.")
    kept = unpack_reservations(old.nominal, old.control, old.authority)
    del kept[found[0]]
    earliest = min(reservation.departure for reservation in kept) * old.scenario.world.dt
    scenario = _with_flights(old, flights[: found[0]] + flights[found[0] + 1 :], earliest)
    return certify(Plan(scenario, old.method, *pack_reservations(kept), old.seconds))
