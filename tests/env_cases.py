"""Small scenarios and plain references that the tests of the core and the faces share."""

import gymnasium
import numpy as np
import pettingzoo
import shapely

import spp_env
from spp_env.control.loop import Loop
from spp_env.core import records
from spp_env.core.worlds import Worlds
from spp_env.loading.options import parse_options

TARGET = spp_env.OBSERVATION_SLICES["target"].start
FULL_AHEAD, STAY = (1.0, 0.0, 1.0), (-1.0, 0.0, -1.0)


def flight(start, target, heading=None, **changes):
    point = {"start": list(map(float, start)), "target": list(map(float, target))}
    facing = {} if heading is None else {"heading": float(heading)}
    return {**point, **facing, "radius": 5, "arrive_by": 100, "ready_at": 0, **changes}


def scenario(flights, obstacles=(), wind=6, turn_rate=2, **world):
    return spp_env.load_scenario(
        {
            "world": {"bounds": [-500, -500, 500, 500], "separation": 10, **world},
            "wind": {"max_speed": wind},
            "drone": {"speed": [0, 25], "turn_rate": turn_rate},
            "obstacle": list(obstacles),
            "flight": list(flights),
        }
    )


def started(source, count=1, seed=0, threads=None, **options):
    """Worlds that have been reset with the seeds seed, seed + 1, ..."""
    source = source if callable(source) else spp_env.load_scenario(source)
    worlds = Worlds(source, count, parse_options({"wind": "none", **options}), threads)
    worlds.reset(range(seed, seed + count))
    return worlds


def held(worlds, actions, restart=None):
    """The outcome of actions that are held for the worlds' `action_repeat`."""
    return Loop(worlds).step(actions, restart).outcome


def everyone(worlds, action):
    return np.broadcast_to(np.float32(action), (*worlds.shape, 3))


def random_actions(rng, shape, launch=1.0):
    """Each waiting drone launches with the chance `launch`."""
    actions = rng.uniform(-1, 1, (*shape, 3))
    actions[..., 2] = np.where(rng.random(shape) < launch, 1, -1)
    return actions.astype(np.float32)


def homing(observations):
    """Launch, and fly at the target at full speed."""
    bearing = np.arctan2(observations[..., TARGET + 1], observations[..., TARGET])
    ones = np.ones_like(bearing)
    return np.stack([ones, np.clip(2 * bearing, -1, 1), ones], axis=-1)


def poses(worlds):
    return np.stack([worlds.drones[name] for name in ("x", "y", "heading")], axis=-1)


def winds(worlds):
    return np.stack([worlds.drones["wind_x"], worlds.drones["wind_y"]], axis=-1)


def airborne(worlds):
    return worlds.drones["status"] == records.FLYING


def sampled_paths(before, drones, dt, samples):
    """(N, samples, 2) the last step from the poses `before`, by the midpoint rule."""
    piece = dt / (samples - 1)
    heading = before[:, 2:] + drones["turn"][:, None] * (np.arange(samples - 1) + 0.5) * piece
    air = drones["speed"][:, None, None] * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    moves = (air + np.stack([drones["wind_x"], drones["wind_y"]], axis=-1)[:, None]) * piece
    return np.cumsum(np.concatenate([before[:, None, :2], moves], axis=1), axis=1)


def random_obstacles(rng, count, side):
    """Discs, concave stars, walls 1 cm thick and rings; a third exist for a time only."""
    obstacles = []
    for k in range(count):
        centre, size = complex(*rng.uniform(-side, side, 2)), rng.uniform(5, 25)
        spokes = np.exp(1j * (np.arange(8) * np.pi / 4 + rng.uniform(0, 7)))

        def ring(corners, centre=centre):
            return [[float(z.real), float(z.imag)] for z in centre + corners]

        obstacle = [
            {"centre": [centre.real, centre.imag], "radius": size / 2},
            {"polygon": ring(size * spokes * rng.uniform(0.2, 1, 8))},
            {"polygon": ring(np.array([-size, size, size + 0.01j, 0.01j - size]) * spokes[0])},
            {"polygon": ring(1.5 * size * spokes[::-2]), "holes": [ring(size * spokes[::2])]},
        ][k % 4]
        begin = rng.uniform(0, 3)
        obstacles.append(obstacle | ({"active": [begin, begin + 1.3]} if k % 3 == 2 else {}))
    return obstacles


def cluttered(rng, obstacles, drones, side, **world):
    shapes = random_obstacles(rng, obstacles, side)
    world |= {"bounds": [-side, -side, side, side], "separation": 0.001}
    models = scenario([flight((0, 0), (1, 0))], [o | {"active": [0, 1]} for o in shapes]).obstacles
    starts = [
        point
        for point in rng.uniform(-side, side, (4 * drones, 2))
        if all(o.core.distance(shapely.Point(point)) > (o.radius or 0) for o in models)
    ][:drones]
    flights = [flight(start, (side, side), rng.uniform(-3, 3), radius=0.01) for start in starts]
    return scenario(flights, shapes, **world)


def gusty(view):
    """A user's wind model that draws on the world's generator."""
    return view.rng.normal(0, 3, view.state[:, :2].shape)


def fly_on(env, steps=20):
    """What any face returns for constant actions, across resets."""
    results = []
    for _ in range(steps):
        if isinstance(env, pettingzoo.AECEnv):
            for _ in env.agent_iter(env.num_agents):
                results.append(env.last())
                env.step(None if any(results[-1][2:4]) else FULL_AHEAD)
            over = not env.agents
        elif isinstance(env, pettingzoo.ParallelEnv):
            results.append(env.step(dict.fromkeys(env.agents, FULL_AHEAD)))
            over = not env.agents
        else:
            results.append(env.step(np.broadcast_to(FULL_AHEAD, env.action_space.shape)))
            over = isinstance(env, gymnasium.Env) and any(results[-1][2:4])
        if over:
            env.reset()
    return results
