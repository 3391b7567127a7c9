"""Making, loading and changing plans. No plan leaves here without passing the certificate."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from planners.checking.certificate import certify
from planners.datatypes.plan import (
    METHODS,
    Plan,
    Tables,
    flight_number,
    is_still,
    pack_reservations,
    read_plan,
    unpack_reservations,
)
from planners.datatypes.refusals import Refusal, error_for
from planners.datatypes.trajectory import Reservation
from planners.planning.resume import Decided, SavedProgress
from planners.planning.sequence import Progress, Sequencer
from planners.planning.tubes import Tubes
from planners.solver.backend import select_backend
from planners.tracking.proof.check import Proof
from spp_env import cache as store
from spp_env.compiled.ahead import compiling_ahead
from spp_env.compiled.stopwatch import Stopwatch
from spp_env.feedback.activity import Activity, doing
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.scenario.files import ScenarioLike, load_scenario
from spp_env.scenario.model import Scenario
from spp_env.storage.paths import PathLike


class _Job(NamedTuple):
    scenario: Scenario
    method: str
    device: str
    skip_refused: bool = False
    progress: Progress | None = None
    routing: Progress | None = None
    adding: bool = False  # the earlier flights are those of a plan, and may not move

    def named(self, refused: Sequence[Refusal]) -> tuple[Refusal, ...]:
        """The refusals under this scenario's names; or their error, unless they may be skipped."""
        flights = self.scenario.flights
        named = tuple(refusal._replace(name=flights[refusal.flight].name) for refusal in refused)
        if named and (not self.skip_refused or len(named) == len(flights)):
            raise error_for(self.scenario, named)
        return named

    def without(self, refused: Sequence[Refusal]) -> Scenario:
        """The scenario of the other flights. It keeps the clock, within which they were planned."""
        if not refused:
            return self.scenario
        gone, clock = {refusal.flight for refusal in refused}, self.scenario.clock
        flights = [flight for i, flight in enumerate(self.scenario.flights) if i not in gone]
        return self.scenario.replace(flights=flights, world={"start_time": clock.start})


def _decide(
    job: _Job, tubes: Tubes, earlier: Decided, stopwatch: Stopwatch, saved: SavedProgress | None
) -> Decided:
    """Reserve or refuse the flights that come after the earlier ones."""
    sequencer = Sequencer(tubes, earlier.reservations, earlier.refused)
    total, interrupted = len(job.scenario.flights), True

    def decided() -> Decided:
        return Decided(
            sequencer.reservations, sequencer.refused, earlier.seconds + stopwatch.seconds
        )

    try:
        with doing(Activity.ROUTING):
            refused = [*sequencer.refused, *sequencer.refuse_up_front(job.routing)]
        with doing(Activity.PLANNING):
            while sequencer.decided < total and (job.skip_refused or not refused):
                if job.progress:
                    job.progress(sequencer.decided, total)
                sequencer.decide_next()
                refused = sequencer.refused
                if saved:
                    saved.save(decided())
        interrupted = False
    finally:
        sequencer.background.close(at_once=interrupted)
        if saved and (interrupted or (refused and not job.skip_refused)):
            saved.save(decided(), now=True)
    if refused and tubes.can_narrow and not (sequencer.hopeless or job.adding):
        # Traffic is in the way, and would leave more room in narrower tubes.
        again = job._replace(skip_refused=False, routing=None)
        afresh = Decided(seconds=earlier.seconds)
        with contextlib.suppress(PlanningError):
            return _decide(again, tubes.narrowest(), afresh, stopwatch, None)
    return decided()._replace(refused=job.named(refused))


def reserve_all(tubes: Tubes) -> list[Reservation]:
    """The search alone, in these tubes and with no certificate. It raises as `plan` does."""
    job = _Job(tubes.scenario, tubes.method, tubes.device)
    return list(_decide(job, tubes, Decided(), Stopwatch(), None).reservations)


def _certified(plan: Plan, device: str = "auto") -> Plan:
    """The plan, if it passes, carrying just the proofs that its tubes rest on."""
    tables = Tables(certify(plan, device), device)
    used = (tables.of(index).proof for index in range(len(plan.authority)))
    return dataclasses.replace(plan, proofs=tuple({p.claim: p for p in used if p}.values()))


def _complete(
    job: _Job, earlier: Decided, saved: SavedProgress | None = None, proofs: tuple[Proof, ...] = ()
) -> Plan:
    stopwatch = Stopwatch()
    with stopwatch.running(), contextlib.ExitStack() as stack:
        if not is_still(job.scenario, job.method):  # then the tracking game's kernels come first
            stack.enter_context(compiling_ahead("planners.rehearsals:planning"))
        tubes = Tubes(job.scenario, job.method, job.device, stopwatch)
        reservations, refused, _ = _decide(job, tubes, earlier, stopwatch, saved)
        if saved:
            saved.clear()
        flights = pack_reservations(reservations)
        del reservations
        made = Plan(job.without(refused), job.method, *flights, 0.0, proofs=proofs)
        made = _certified(made, job.device)
    seconds = earlier.seconds + stopwatch.seconds
    return dataclasses.replace(made, seconds=seconds, refused=tuple(refused))


def plan(
    scenario: ScenarioLike,
    *,
    method: str = "spp",
    device: str = "auto",
    cache: bool = True,
    progress: Progress | None = None,
    skip_refused: bool = False,
    routing: Progress | None = None,
) -> Plan:
    """A certified plan, from the cache if it is there.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.
        method: "spp", which is robust to the wind, or "spp_basic", which assumes still air.
        device: Where tables are computed: "auto", "cpu" or "cuda".
        cache: With False it plans afresh, but still reuses tracking tables and proofs.
        progress: Called with the flights planned and their total.
        skip_refused: Leave the flights that cannot be planned out of the plan's scenario, and list
            them in its `refused`.
        routing: Called like `progress`, and before it, while each flight's path is found.

    Raises:
        PlanningError: A flight was refused; with `skip_refused`, all of them were.
    """
    job = _Job(load_scenario(scenario), method, device, skip_refused, progress, routing)
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose {' or '.join(METHODS)}.")
    select_backend(device)
    if not cache:
        return _complete(job, Decided())
    # Refusals quote times, so how those are shown is part of the content.
    content = (job.scenario.fingerprint(), method, job.scenario.world.times)
    entry = store.entry("plans", __name__, *content)

    def compute() -> Plan:
        parts = SavedProgress(entry)
        return _complete(job, parts.resumed, parts)

    def load(path: PathLike) -> Plan:
        stored = read_plan(path)
        return certify(for_scenario(stored, job.without(stored.refused), path), device)

    made = store.fetch(entry, load, compute, lambda made, path: made.save(path, compress=False))
    return dataclasses.replace(made, refused=job.named(made.refused))


def for_scenario(stored: Plan, scenario: Scenario, source: object = "The plan") -> Plan:
    """The plan under this scenario's names. A plan for another scenario is refused."""
    if stored.scenario.fingerprint() != scenario.fingerprint():
        if stored.refused and stored.scenario.name == scenario.name:
            raise InputError(
                f"{source} is a plan without the flights that were refused. Fly it with the "
                "scenario that it carries: `spp run PLAN`, or `plan.scenario`."
            )
        same_name = stored.scenario.name == scenario.name
        other = "a different version of it" if same_name else stored.scenario.name
        raise InputError(
            f"{source} is a plan for another scenario: not {scenario.name} but {other}. "
            "Plan this scenario again."
        )
    return dataclasses.replace(stored, scenario=scenario)


def load_plan(path: PathLike) -> Plan:
    """A stored plan, certified again.

    Args:
        path: An .npz file from `spp plan -o` or `Plan.save`.

    Raises:
        InputError: The file is damaged, of another kind, or from a later release.
        PlanningError: The plan fails the certificate.
    """
    return certify(read_plan(path))


def _with_flights(old: Plan, flights: tuple[Any, ...], earliest: float) -> Scenario:
    """The plan's scenario with these flights, on a clock that covers its departures."""
    world = old.scenario.world
    changed = old.scenario.replace(flights=flights, world={"start_time": None, "end_time": None})
    start = min(earliest - changed.drone.delay, changed.clock.start)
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

    Args:
        old: The plan to add to, which is left as it is.
        device: As for `plan`.
        **flight: The keys of a scenario's `[[flight]]` table, such as `start`, `target`, `radius`
            and `arrive_by`, in metres and seconds.

    Raises:
        PlanningError: The flight was refused. If its deadline is the cause, the error's
            `earliest_arrival` is one that can be met.
    """
    scenario = _with_flights(old, (*old.scenario.flights, flight), float(old.departure.min()))
    done = unpack_reservations(old.nominal, old.control, old.authority)
    job = _Job(scenario, old.method, device, adding=True)
    return _complete(job, Decided(done, (), old.seconds), proofs=old.proofs)


def cancel_flight(old: Plan, flight: int | str) -> Plan:
    """A new plan without one flight. No other flight moves, but those after it are renumbered.

    Args:
        old: The plan to cancel from, which is left as it is.
        flight: Its number, its agent (such as "drone_2") or its name.
    """
    flights, index = old.scenario.flights, flight_number(old.scenario, flight)
    if len(flights) == 1:
        raise InputError("That is the plan's only flight, and a plan needs one. Delete the plan.")
    kept = unpack_reservations(old.nominal, old.control, old.authority)
    del kept[index]
    earliest = min(reservation.departure for reservation in kept) * old.scenario.world.dt
    scenario = _with_flights(old, flights[:index] + flights[index + 1 :], earliest)
    flown = pack_reservations(kept)
    return _certified(Plan(scenario, old.method, *flown, old.seconds, proofs=old.proofs))
