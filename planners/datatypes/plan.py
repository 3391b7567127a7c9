"""`Plan`: every flight's departure, nominal trajectory and tube. docs/files.md gives its file."""

import dataclasses
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from planners.datatypes.refusals import Refusal, pack_refusals, read_refusals
from planners.datatypes.trajectory import Reservation, Trajectory
from planners.tracking.game import Game
from planners.tracking.proof.check import Proof, fault_of
from planners.tracking.proof.store import pack_proofs, read_proofs
from planners.tracking.still import blur_within, stays_near
from planners.tracking.table import TrackingTable, still_air_table, tracking_table
from spp_env.core.allowance import allowance_of
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.recordings.nominal import Nominal
from spp_env.scenario.files import stored_scenario
from spp_env.scenario.model import Authority, Pictured, Scenario
from spp_env.storage.archives import Archive, pack_text, read_archive, write_archive
from spp_env.storage.paths import PathLike

FORMAT_VERSION = 1
METHODS = ("spp", "spp_basic")
FLAW_KEYS = "drone.position_error, velocity_error, delay or response_time"


def _is_calm(scenario: Scenario) -> bool:
    """An estimator's corrections act on the virtual drone as a wind does."""
    return scenario.wind.max_speed == 0 and not any(scenario.flaws)


def is_still(scenario: Scenario, method: str) -> bool:
    """Whether drones just copy their nominal controls, with no game behind their tubes."""
    calm = _is_calm(scenario) and scenario.planning.error_bound is None
    return calm or method == "spp_basic"


def flight_number(scenario: Scenario, flight: int | str) -> int:
    """The number of a flight that is given by that, by its agent or by its name."""
    flights, agents = scenario.flights, scenario.agents
    found = [i for i, f in enumerate(flights) if flight in (i, str(i), agents[i], f.name or i)]
    if len(found) != 1:
        problem = f"could be any of flights {found}" if found else "is not in the plan"
        raise InputError(
            f"Flight {flight!r} {problem}. Give a number from 0 to {len(flights) - 1}, an agent "
            "such as drone_0, or a name."
        )
    return found[0]


def table_for(
    scenario: Scenario,
    method: str,
    index: int,
    authority: Authority,
    device: str = "auto",
    give_up: float = math.inf,
) -> TrackingTable:
    """The tracking table of one flight. Basic SPP assumes still air, and so needs none.

    Its bound is the virtual drone's. A tube is wider by the real drone's stray, as is `give_up`.
    """
    allowance, wanted = allowance_of(scenario), scenario.planning.error_bound
    game = Game(scenario.limits(index), authority, allowance.wind, scenario.world.dt)
    if is_still(scenario, method):
        return still_air_table(game)
    for name, radius in (("its target's radius", give_up), ("planning.error_bound", wanted)):
        if radius is not None and radius <= allowance.stray:
            raise PlanningError(
                f"the drone's delay and errors alone need a tube of {allowance.stray:.3g} m, "
                f"but {name} is {radius:g} m. Raise that, or lower {FLAW_KEYS}"
            )
    room, blur = wanted and wanted - allowance.stray, blur_within(scenario.world.bounds)
    return tracking_table(game, room, device, give_up - allowance.stray, blur)


def pack_reservations(
    reservations: Sequence[Reservation],
) -> tuple[Nominal, np.ndarray, np.ndarray]:
    """The `nominal`, `control` and `authority` of a plan."""
    lags = any(r.path.lagged is not None for r in reservations)
    authority = np.array([r.authority for r in reservations], np.float64)
    nominal = Nominal(
        np.array([r.departure for r in reservations], np.int64),
        np.array([len(r.path.state) for r in reservations], np.int64),
        np.concatenate([r.path.flown for r in reservations]),
        np.array([r.error_bound for r in reservations], np.float64),
        np.concatenate([r.path.state for r in reservations]) if lags else None,
        authority,
    )
    return nominal, np.concatenate([r.path.control for r in reservations]), authority


def unpack_reservations(
    nominal: Nominal, control: np.ndarray, authority: np.ndarray
) -> list[Reservation]:
    def path(rows: slice) -> Trajectory:
        lagged = None if nominal.reference is None else nominal.state[rows]
        return Trajectory(nominal.tracked[rows], control[rows], lagged)

    return [
        Reservation(
            path(slice(*nominal.offsets[i : i + 2])),
            int(nominal.departure_step[i]),
            float(nominal.error_bound[i]),
            Authority(*authority[i].tolist()),
        )
        for i in range(len(authority))
    ]


def flight_arrays(nominal: Nominal, control: np.ndarray, authority: np.ndarray) -> dict[str, Any]:
    return nominal.to_arrays() | {"nominal_control": control, "authority": authority}


def read_flights(archive: Archive, count: int) -> tuple[Nominal, np.ndarray, np.ndarray]:
    nominal = Nominal.from_archive(archive, count)
    control = archive.array("nominal_control", np.float64, len(nominal.state), 2)
    return nominal, control, archive.array("authority", np.float64, count, 3)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Plan(Pictured):
    """The departures, nominal trajectories and tubes of N flights.

    Every plan that `planners` hands out has passed the certificate.

    Attributes:
        scenario: The flights that were planned, with their map.
        method: "spp" or "spp_basic".
        nominal: The trajectories. `nominal.path(i)` is flight i's x, y and heading at each step,
            of shape (samples, 3), and `nominal.state` is all of those end to end. With a
            `response_time` they are the paths that a drone with that inertia follows, and
            `nominal.reference` holds the ideal paths that the controller tracks.
        control: (samples in all, 2) the speed and turn rate from each row of `nominal.state`.
        authority: (N, 3) the least speed, top speed and turn rate that each trajectory may use.
        seconds: What planning took, without compiling or the tracking tables.
        refused: The `flight`, `name`, `reason` and `earliest_arrival` of each flight that
            `skip_refused` left out of `scenario`.
        proofs: The invariant sets that prove its tubes. They are stored with the plan, so that it
            can be verified on another machine or by a later release.
    """

    scenario: Scenario
    method: str
    nominal: Nominal
    control: np.ndarray
    authority: np.ndarray
    seconds: float
    refused: tuple[Refusal, ...] = ()
    proofs: tuple[Proof, ...] = ()

    def __repr__(self) -> str:
        return f"<Plan: {len(self.authority)} flights of {self.scenario.name} by {self.method}>"

    @property
    def departure(self) -> np.ndarray:
        """(N,) the launch times, in seconds."""
        return self.nominal.departure_step * self.scenario.world.dt

    @property
    def arrival(self) -> np.ndarray:
        """(N,) when each nominal trajectory ends. The drone has landed by then."""
        return (self.nominal.departure_step + self.nominal.samples - 1) * self.scenario.world.dt

    @property
    def error_bound(self) -> np.ndarray:
        """(N,) the radius of each tube, in metres."""
        return self.nominal.error_bound

    @property
    def proved(self) -> np.ndarray:
        """(N,) whether each flight's tube is proved. One that is not is numerical."""
        tables, bounds = Tables(self), self.scenario.world.bounds

        def is_proved(index: int, steps: int) -> bool:
            table = tables.of(index)
            if steps and is_still(self.scenario, self.method):
                return _is_calm(self.scenario) and stays_near(table.game, steps, bounds)
            return not steps or table.proof is not None

        return np.array([*map(is_proved, range(len(self.authority)), self.nominal.samples - 1)])

    def save(self, path: PathLike, compress: bool = True) -> None:
        """Write the file that `load_plan` and `spp verify` read.

        Args:
            path: An .npz file, which is replaced atomically.
            compress: Whether to deflate its arrays.
        """
        arrays = flight_arrays(self.nominal, self.control, self.authority)
        arrays["scenario"] = pack_text(json.dumps(self.scenario.to_dict()))
        arrays |= {"method": pack_text(self.method), "seconds": self.seconds}
        arrays |= pack_refusals(self.refused) | pack_proofs(self.proofs)
        write_archive(path, "plan", FORMAT_VERSION, arrays, compress)


class Tables:
    """The table that each flight of a plan is certified and flown with."""

    def __init__(self, plan: Plan, device: str = "auto", recheck: bool = False) -> None:
        """With `recheck`, proofs from the cache go through the check too."""
        self.plan, self.device, self.recheck = plan, device, recheck
        self.stray = allowance_of(plan.scenario).stray  # a tube's radius over its table's bound
        self._known: dict[tuple[object, ...], TrackingTable] = {}
        self._verdicts: dict[int, tuple[Proof, bool]] = {}

    def of(self, index: int, give_up: float = math.inf) -> TrackingTable:
        """A proved table if one fits the tube. Raises PlanningError if there is no table."""
        plan, scenario = self.plan, self.plan.scenario
        # A drone that lands where it launches has no time to stray.
        method = plan.method if plan.nominal.samples[index] > 1 else "spp_basic"
        authority, tube = Authority(*plan.authority[index].tolist()), plan.error_bound[index]
        if (key := (method, scenario.limits(index), authority, tube)) not in self._known:
            table = table_for(scenario, method, index, authority, self.device, give_up)
            still = is_still(scenario, method)
            self._known[key] = table if still else self._fitted(table, tube - self.stray)
        return self._known[key]

    def _is_rejected(self, proof: Proof) -> bool:
        if id(proof) not in self._verdicts:
            self._verdicts[id(proof)] = proof, fault_of(*proof) is not None
        return self._verdicts[id(proof)][1]

    def _fitted(self, table: TrackingTable, tube: float) -> TrackingTable:
        if table.proof and self.recheck and self._is_rejected(table.proof):
            table = table.numerical
        if table.proof and table.error_bound <= tube:
            return table
        blur = blur_within(self.plan.scenario.world.bounds)
        for proof in self.plan.proofs:
            claim = proof.claim
            applies = claim.game == table.game and claim.blur >= blur and claim.bound <= tube
            if applies and not self._is_rejected(proof):
                return dataclasses.replace(table, proof=proof)
        return table.within(tube)


def read_plan(path: PathLike) -> Plan:
    """A stored plan, not yet certified."""
    archive = read_archive(path, "plan", FORMAT_VERSION)
    scenario, method = stored_scenario(archive), archive.text("method")
    if method not in METHODS:
        raise archive.damaged(f"its method is {method[:40]!r}")
    count, seconds = len(scenario.flights), float(archive.array("seconds", np.float64))
    flights = read_flights(archive, count)
    return Plan(scenario, method, *flights, seconds, read_refusals(archive), read_proofs(archive))
