"""A flight alone on the map: the lens that suits it, and its quickest path."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.backend import Backend
from planners.geodesic.distance import Geodesic
from planners.path import Path
from planners.reach.descent import CONTROLS, SETTINGS, STATE, descend, integrate
from planners.reach.fields import BAND
from planners.reach.lens import HEADINGS, NO_MOVERS, Lens, Movers, Table, TooLarge
from planners.sequential.airspace import Airspace
from spp_env.scenario.model import Authority, Flight


class Effort(NamedTuple):
    """One rung of the ladder of attempts. Lengths are in turning radii."""

    refinement: float  # the usual cell over the one used
    detour: float  # how much longer than the shortest path the flight may be
    opening: float  # passages narrower than twice this are avoided
    beam: int


_LADDER = (
    Effort(1, 0, 0, 6),
    Effort(2, 7, 0, 24),
    Effort(1, 7, 0.4, 24),
    Effort(4, 7, 0, 96),
    Effort(2, 10, 1.1, 96),
    Effort(1, 30, 0, 192),
)
_WIDTH = 10  # cells either side of the shortest path
_GOOD_ENOUGH = 1.05  # times the estimate: a quicker path is not worth another rung


class Descent(NamedTuple):
    path: Path | None
    steps: int  # how far it got


class Route:
    """Everything about a flight that does not depend on time or traffic."""

    def __init__(
        self, airspace: Airspace, flight: Flight, geodesic: Geodesic, lens: Lens, beam: int
    ) -> None:
        self.airspace, self.start, self.lens, self.beam = airspace, flight.start_state, lens, beam
        self._anchor = geodesic.query([flight.start])[1][0]
        self.alone: Path  # the quickest path found on an empty map
        self.threshold = 0.0  # the start's value, in cells, at which the flight is just feasible

    def descend(
        self,
        table: Table,
        departure: int,
        deadline: int,
        beam: int,
        movers: Movers = NO_MOVERS,
        zones: list[int] | None = None,
        closing: float = 0.0,
        patience: float = 1.0,
    ) -> Descent:
        """Follow the table from the start at step `departure`, to arrive by step `deadline`."""
        lens, geodesic = self.lens, self.lens.geodesic
        floats = (*lens.authority, lens.dt, self.airspace.clearance, lens.cell, lens.pace)
        steps = (departure, deadline, table.last_step, table.stride)
        settings = np.array([(*floats, *lens.corner, patience, *steps)], SETTINGS)
        beams = np.empty(((deadline - departure) // table.stride + 4, beam), STATE)
        facing, to_go = (
            (math.cos(self.start[2]), math.sin(self.start[2])),
            lens.to_go[lens.start_node],
        )
        beams[0, 0] = (*self.start, *facing, 0, 0, 0, to_go, self._anchor, 0)
        room = beam * CONTROLS + 1
        layer, index, arrival = descend(
            geodesic.field,
            (lens.index, lens.to_go, lens.clearance, lens.anchors, geodesic.parents),
            table[:4],
            (
                self.airspace.walls,
                self.airspace.zone_arrays(zones or []),
                tuple(movers),
                geodesic.field[3],
            ),
            settings,
            closing,
            (beams, np.empty(room, STATE), np.empty(room), np.empty(len(movers.radii), np.int64)),
        )
        if index < 0:
            return Descent(None, arrival - departure)
        chosen, parents = np.empty(layer, np.int64), beams["parent"]
        for back in range(layer, 0, -1):
            chosen[back - 1], index = index, parents[back, index]
        picks = beams[np.arange(1, layer + 1), chosen]
        held = np.full(layer, table.stride)
        held[0] = (table.last_step - departure - 1) % table.stride + 1
        held[-1] += arrival - departure + 1 - held.sum()
        speeds = np.clip(picks["speed"], *lens.authority[:2])
        control = np.repeat(np.column_stack([speeds, picks["turn"]]), held, axis=0)
        state = np.empty((len(control), 3))
        state[0] = self.start
        integrate(control, lens.dt, state)
        return Descent(Path(state, control), arrival - departure)

    def is_boxed_in(self) -> bool:
        """Whether every way out of the start ends at a wall within half a turn."""
        lens, nothing = self.lens, np.zeros(1, np.int64)
        half_turn = math.ceil(math.pi / lens.authority.turn_rate / lens.dt)
        blank = Table(
            np.zeros((1, HEADINGS), np.float32), nothing, nothing, nothing, 0, lens.stride
        )
        enough = 4 * half_turn + math.ceil(lens.to_go[lens.start_node] / lens.pace)
        path, flown = self.descend(blank, 0, enough, 64)
        return path is None and flown <= half_turn

    def fly_alone(self, backend: Backend, spare: float) -> Path | None:
        """Solve with `spare` metres to play with, and descend from the latest departure."""
        lens = self.lens
        least = math.floor(max(lens.to_go[lens.start_node], 0) / lens.pace)
        most = least + math.ceil(spare / lens.cell / lens.pace)
        table = lens.solve(backend, -most, 0)
        steps = np.arange(-max(least, 1), -most - 1, -1)
        values = lens.at_start(table, self.start[2], steps)
        if values.min() > 0.8 * BAND:
            return None
        self.threshold = max(0.0, float(values.min()) + 0.05)
        departure = int(steps[np.argmax(values <= self.threshold)])
        # Any arrival will do here, since the departure moves to suit it.
        late = most - least + math.ceil(0.05 * least)
        for start, patience in ((departure, 1.0), (-most, 1.0), (departure, 0.2)):
            path = self.descend(table, start, late, self.beam, patience=patience).path
            if path is not None:
                return path
        return None


def _turning(geodesic: Geodesic, heading: float, radius: float) -> tuple[float, float]:
    """The metres that turning adds to the shortest path, roughly; and the first turn's angle."""
    legs = np.diff(geodesic.route(), axis=0)
    angles = np.abs(np.diff(np.unwrap([heading, *np.arctan2(legs[:, 1], legs[:, 0])])))
    return radius * float(angles[0] - math.sin(angles[0]) + 0.15 * angles[1:].sum()), angles[0]


def _attempts(
    airspace: Airspace, flight: Flight, goal: float, authority: Authority, shut: tuple[int, ...]
) -> Iterator[tuple[Route, float, float]]:
    """For each rung: a route, the metres to spare, and the length a good path would have."""
    scenario, radius = airspace.scenario, authority.max_speed / authority.turn_rate
    distance = math.dist(flight.start, flight.target)
    # A cell about as large as another flight's disc, within reason for the distance and the turns.
    usual = min(scenario.world.separation + 2 * airspace.clearance, max(distance / 20, radius / 3))
    usual = scenario.planning.cell or max(usual, distance / 400, radius / 8)
    for effort in _LADDER:
        cell = usual / effort.refinement
        width = max(_WIDTH * cell, min(0.35 * effort.detour * radius, 4 * _WIDTH * cell))
        space = airspace.space(shut)
        if effort.opening:
            space = airspace.opened(shut, effort.opening * radius, flight)
        geodesic = Geodesic(space, flight.start, flight.target, goal, 2 * width + 2 * radius)
        if math.isfinite(geodesic.length):
            turning, first_turn = _turning(geodesic, flight.start_state[2], radius)
            width = max(width, radius * (1 - math.cos(first_turn)) + BAND * cell)
            lens = Lens(geodesic, authority, scenario.world.dt, cell, width)
            spare = 1.3 * turning + 2 * cell + effort.detour * radius
            good = _GOOD_ENOUGH * (geodesic.length + turning) + 2 * authority.max_speed * lens.dt
            yield Route(airspace, flight, geodesic, lens, effort.beam), spare, good + 0.5 * radius


def find_route(
    backend: Backend,
    airspace: Airspace,
    flight: Flight,
    goal: float,
    authority: Authority,
    shut: tuple[int, ...] = (),
    thorough: bool = True,
) -> Route | None:
    """The route to within `goal` metres of the target's centre, trying harder until one works."""
    best, rungs = None, len(_LADDER) if thorough else 2
    try:
        attempts = _attempts(airspace, flight, goal, authority, shut)
        for rung, (route, spare, good) in zip(range(rungs), attempts, strict=False):
            path = route.fly_alone(backend, spare)
            if path is not None and (best is None or path.steps < best.alone.steps):
                route.alone, best = path, route
            if best is None and rung == 1 and route.is_boxed_in():
                break
            if best and (rung >= 1 or best.alone.steps * route.lens.pace * route.lens.cell <= good):
                break
    except TooLarge:
        if best is None:
            raise
    return best
