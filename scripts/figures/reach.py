"""A reach-avoid set growing backward in time round moving obstacles."""

import functools

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from figures.runs import plan, policy
from planners import solve_reach_avoid
from planners.solver.dense import ValueFunction
from spp_env.render.palette import PRINTED
from spp_env.render.plots import circles, draw_map
from spp_env.render.scene import Scene

SCENARIO = "demo"
_CELL = 3.0
_INSIDE, _MOVING = "#bfe0f5", PRINTED[1]


def _earlier(time: float) -> tuple[np.ndarray, np.ndarray]:
    """Centres and radii of the discs that the last flight's nominal position must keep out of."""
    scenario, nominal = policy(SCENARIO).scenario, plan(SCENARIO)
    centres = nominal.at(round(time / scenario.world.dt))[:-1, :2]
    radii = scenario.world.separation + nominal.error_bound[:-1] + nominal.error_bound[-1]
    aloft = np.isfinite(centres[:, 0])
    return centres[aloft], radii[aloft]


@functools.cache
def solved() -> ValueFunction:
    """The last flight's problem on the whole map; the planner solves it only where it matters."""
    scenario, nominal = policy(SCENARIO).scenario, plan(SCENARIO)
    flight, bound, authority = scenario.flights[-1], nominal.error_bound[-1], scenario.planning
    assert authority.speed and authority.turn_rate
    land = shapely.box(*scenario.world.bounds)
    free = land.difference(shapely.union_all(Scene(scenario).obstacles))
    still: list[np.ndarray] = []

    def obstacles(time: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not still:
            sign = np.where(shapely.contains_xy(free, x, y), 1, -1)
            still.append(sign * shapely.distance(free.boundary, shapely.points(x, y)) - bound)
        discs = zip(*_earlier(flight.arrive_by + time), strict=True)
        return np.min(still + [np.hypot(x - at[0], y - at[1]) - r for at, r in discs], axis=0)

    def target(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.hypot(x - flight.target[0], y - flight.target[1]) - (flight.radius - bound)

    return solve_reach_avoid(
        land.buffer(4 * _CELL).bounds,  # so that the grid has some of what is off the map
        _CELL,
        speed=authority.speed,
        turn_rate=authority.turn_rate,
        horizon=flight.arrive_by - nominal.departure_step[-1] * scenario.world.dt,
        target=target,
        obstacles=obstacles,
        headings=32,
        snapshots=12,
    )


def growing_set() -> Figure:
    scenario, nominal, values = policy(SCENARIO).scenario, plan(SCENARIO), solved()
    flight, dt, last = scenario.flights[-1], scenario.world.dt, len(scenario.flights) - 1
    alone = Scene(scenario.replace(flights=[flight]))
    x, y = np.meshgrid(values.x, values.y)
    states = np.stack([x, y, np.full_like(x, flight.start_state[2])], axis=-1)
    figure = Figure(figsize=(11, 5.6))
    times = values.times[::-1][2::2]
    for axes, letter, before in zip(figure.subplots(2, 3).flat, "abcdef", times, strict=True):
        time, value = flight.arrive_by + before, values.value(before, states)
        axes.contourf(x, y, value, [-1e9, 0], colors=[_INSIDE], zorder=0.9)
        axes.contour(x, y, value, [0], colors=[PRINTED[0]], linewidths=1)
        draw_map(axes, alone, names=False)
        centres, radii = _earlier(time)
        circles(axes, centres, radii, facecolor=_MOVING + "b0", edgecolor=_MOVING)
        step = round(time / dt)
        for drone, (here, ahead) in enumerate(
            zip(*nominal.at(step + np.array([0, 1])), strict=True)
        ):
            if drone != last and np.isfinite(ahead[0] + here[0]):
                way = (ahead - here)[:2] / dt * 2.5
                axes.arrow(*here[:2], *way, width=0.5, head_width=7, color="0.2", lw=0, zorder=4)
        axes.plot(*nominal.path(last)[:, :2].T, "k:", lw=0.9)
        axes.plot(*nominal.at(step)[last, :2], "ko", ms=4, zorder=6)
        axes.set_title(f"({letter}) {-before:.0f} s before the deadline")
        axes.label_outer()
    key = {
        "can reach the target safely and in time": Patch(fc=_INSIDE, ec=PRINTED[0]),
        "kept clear round an earlier flight": Patch(color=_MOVING + "b0"),
        "the planned flight": Line2D([], [], color="black", ls=":", marker="o", ms=4, lw=0.9),
    }
    figure.legend(key.values(), key, loc="outside lower center", ncols=3)
    return figure
