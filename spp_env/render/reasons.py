"""Why a drone does what it does, in words for the followed drone's card."""

import math

import numpy as np

from spp_env.recordings.tracks import THE_DEADLINE, THE_MAP, THE_TUBE
from spp_env.render.moment import Moment
from spp_env.render.scene import Scene

_CAUSES = {THE_TUBE: "leaving its tube", THE_MAP: "an obstacle or edge", THE_DEADLINE: "being late"}
_SOON = 4.0  # seconds of a flying drone's plan that are looked through
_SKIMS = 0.3  # separations from an earlier flight's disc, within which a path was shaped by it
_STEERS = 0.15  # radians of turning in that time, which is more than a straight path's ripple
_MOST_SAMPLES = 200  # of a waiting drone's path, a separation apart, that a frame compares


def _closest(scene: Scene, drone: int, samples: np.ndarray, steps: np.ndarray) -> tuple[int, float]:
    """Were a drone at these samples of its path at these steps: the nearest earlier flight's disc.

    Returns that flight, and the metres to the disc in which the planner would not let it be.
    """
    plan = scene.nominal
    assert plan is not None
    begins, counts = plan.departure_step[:drone], plan.samples[:drone]
    others = np.flatnonzero((begins <= steps[-1]) & (begins + counts > steps[0]))
    if not len(others):
        return -1, math.inf
    into = steps[:, None] - begins[others]
    aloft = (into >= 0) & (into < counts[others])
    off = plan.state.take(plan.offsets[others] + into * aloft, 0) - plan.path(drone)[samples, None]
    gaps = np.where(aloft, np.hypot(off[..., 0], off[..., 1]), np.inf).min(axis=0)
    gaps -= scene.separation + plan.error_bound[drone] + plan.error_bound[others]
    return int(others[gaps.argmin()]), float(gaps.min())


def yielding(scene: Scene, moment: Moment, drone: int) -> tuple[str, int] | None:
    """How a planned drone gives way to an earlier flight now, and to which.

    One on its pad waits for the flight that its path would meet if it left now.
    """
    if (plan := scene.nominal) is None:
        return None
    dt, count = scene.scenario.world.dt, int(plan.samples[drone])
    step = round(moment.time / dt)
    into = step - int(plan.departure_step[drone])
    if moment.waiting[drone]:
        stride = max(int(scene.separation / (scene.scenario.drone.speed[1] * dt)), 1)
        samples = np.arange(0, count, stride)[:_MOST_SAMPLES]
        other, gap = _closest(scene, drone, samples, step + samples)
        return ("waiting for", other) if gap < 0 else None
    samples = np.arange(max(into, 0), min(into + math.ceil(_SOON / dt), count))
    if not (moment.flying[drone] and len(samples)):
        return None
    other, gap = _closest(scene, drone, samples, samples + step - into)
    steers = np.ptp(np.unwrap(plan.path(drone)[samples, 2])) > _STEERS
    how = "steering round" if steers else "keeping clear of"
    return (how, other) if gap < _SKIMS * scene.separation else None


def shield_readings(moment: Moment, drone: int) -> list[tuple[str, str]]:
    if moment.outlook is None:
        return []
    if not moment.outlook.stepped_in[drone]:
        return [("shield", "passing")]
    rows, cause = [("shield", "stepping in")], int(moment.outlook.kept_from[drone])
    speed, turn = moment.outlook.asked[drone]
    if math.isfinite(speed + turn):
        rows += [("asked speed", f"{speed:.1f} m/s"), ("asked turn rate", f"{turn:z.2f} rad/s")]
    if cause >= 0 or cause in _CAUSES:
        rows += [("kept from", _CAUSES.get(cause, f"drone_{cause}'s tube"))]
    return rows
