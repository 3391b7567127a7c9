"""Each drone's wind within a step: after the controls are set, and before anything moves."""

import math

from spp_env.compiled.arrays import Rows
from spp_env.compiled.jit import helper
from spp_env.core.batch import Batch, Obstacles
from spp_env.core.chance import in_disc, key_for
from spp_env.core.dynamics import arc
from spp_env.core.flaws import hide
from spp_env.core.obstacles import nearest_wall
from spp_env.core.records import (
    CONSTANT,
    FLYING,
    GIVEN,
    GUST,
    HAZARD,
    UNIFORM,
    WIND_DRAW,
    AreaRow,
    DroneRow,
    FlightRow,
    RulesRow,
)

_ROUNDING = 1 + 1e-6  # a wind at the bound in float32 may be this far past it, and does not count


@helper
def _hazard(
    drones: Rows[DroneRow],
    i: int,
    flight: FlightRow,
    area: AreaRow,
    obstacles: Obstacles,
    time: float,
) -> tuple[float, float]:
    drone = drones[i]
    dx, dy, _, _ = arc(drone.cos, drone.sin, drone.speed, drone.turn, area.dt)
    x, y = drone.x + dx, drone.y + dy
    gap, push_x, push_y = nearest_wall(area, obstacles, time, x, y)
    if gap > area.sensor_range:
        gap, push_x, push_y = math.inf, x - flight.target_x, y - flight.target_y
    if 0 <= drone.nearest < len(drones) and drones[drone.nearest].status == FLYING:
        other = drones[drone.nearest]
        dx, dy, _, _ = arc(other.cos, other.sin, other.speed, other.turn, area.dt)
        dx, dy = other.x + dx - x, other.y + dy - y
        if math.sqrt(dx * dx + dy * dy) - area.separation < gap:
            push_x, push_y = dx, dy
    length = math.sqrt(push_x * push_x + push_y * push_y)
    return (push_x / length, push_y / length) if length > 0 else (1.0, 0.0)


@helper
def blow(
    batch: Batch,
    w: int,
    i: int,
    flight: FlightRow,
    area: AreaRow,
    obstacles: Obstacles,
    rules: RulesRow,
) -> None:
    """Set the wind on drone i of world w for this step."""
    world, drones = batch.worlds[w], batch.drones[w]
    drone, strength, mode = drones[i], area.wind * rules.wind_scale, rules.wind_mode
    x, y = 0.0, 0.0
    if mode == UNIFORM or mode == GUST:  # noqa: SIM109
        x, y, _ = in_disc(key_for(world.stream, world.step, i, WIND_DRAW))
        x, y = x * strength, y * strength
        if mode == GUST and drone.launch_step < world.step:
            kept = math.exp(-area.dt / rules.gust_time)
            fresh = math.sqrt(1 - kept * kept)
            x, y = kept * drone.wind_x + fresh * x, kept * drone.wind_y + fresh * y
    elif mode == CONSTANT:
        x, y = strength * rules.wind_cos, strength * rules.wind_sin
    elif mode == HAZARD:
        x, y = _hazard(drones, i, flight, area, obstacles, world.step * area.dt)
        hide(batch, w, i, area, x, y)
        x, y = x * strength, y * strength
    elif mode == GIVEN:
        x, y = batch.wind[w, i, 0], batch.wind[w, i, 1]
    world.blown += 1
    if x * x + y * y > strength * strength:
        world.clipped += x * x + y * y > (strength * _ROUNDING) ** 2
        shrink = strength / math.sqrt(x * x + y * y) * (1 - 1e-15)
        x, y = x * shrink, y * shrink
    drone.wind_x, drone.wind_y = x, y
    world.strongest_wind = max(world.strongest_wind, x * x + y * y)
