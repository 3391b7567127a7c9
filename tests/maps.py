"""Scenarios for the planner's tests: a builder, named hard maps, and seeded random ones."""

import math

import numpy as np
import shapely

import spp_env

PAPER_PLANNING = {"speed": [11, 13], "turn_rate": 1.2}
# Seconds at 13 m/s from San Francisco's origin to each target, by tube radius: the shortest path
# round the grown obstacles, worked out independently of this project's code.
LEAST_FLIGHT_TIME = {
    (3000, 4000): {5: 197.1, 35: 199.4},
    (500, 1750): {5: 323.1, 35: 326.1},
    (750, 250): {5: 329.2, 35: 332.0},
    (4500, 250): {5: 128.7, 35: 131.0},
}


def box(x0, y0, x1, y1, **more):
    return {"polygon": [[x0, y0], [x1, y0], [x1, y1], [x0, y1]], **more}


def flight(start, target, radius=15, arrive_by=0, **more):
    ends = {"start": list(start), "target": list(target)}
    return {**ends, "radius": radius, "arrive_by": arrive_by, **more}


def build(flights, obstacles=(), size=(400, 400), wind=6, planning=PAPER_PLANNING, **world):
    return spp_env.load_scenario(
        {
            "world": {"bounds": [0, 0, *size], "separation": 10, **world},
            "wind": {"max_speed": wind},
            "drone": {"speed": [0, 25], "turn_rate": 2},
            "planning": planning,
            "obstacle": list(obstacles),
            "flight": list(flights),
        }
    )


def shifted(scenario, dx, dy):
    def move(point):
        return [point[0] + dx, point[1] + dy]

    data = scenario.to_dict()
    bounds = data["world"]["bounds"]
    data["world"]["bounds"] = move(bounds[:2]) + move(bounds[2:])
    for item in data["flight"]:
        item.update(start=move(item["start"]), target=move(item["target"]))
    for item in data["obstacle"]:
        item["polygon"] = [move(point) for point in item["polygon"]]
    return spp_env.load_scenario(data)


def hard_maps():
    across = [flight((40, 200), (360, 200))]
    both_ways = [*across, flight((360, 200), (40, 200))]
    trap = [box(150, 100, 260, 110), box(250, 100, 260, 300), box(150, 290, 260, 300)]
    comb = [box(60 * k, 60 * (k % 2), 60 * k + 2, 340 + 60 * (k % 2)) for k in range(1, 6)]
    ring = [(200 + 170 * math.cos(a), 200 + 170 * math.sin(a)) for a in np.arange(12) * math.pi / 6]
    yard = box(100, 100, 300, 300, holes=[[[110, 110], [290, 110], [290, 290], [110, 290]]])
    return {
        "thin wall": build(across, [box(200, 20, 200.05, 380)]),
        "trap": build([flight((200, 200), (360, 200)), *across], trap),
        "narrow gap": build(both_ways, [box(190, 0, 210, 95), box(190, 104.5, 210, 400)]),
        "one-lane corridor": build(both_ways * 2, [box(90, 0, 310, 194), box(90, 206, 310, 400)]),
        "long corridor": build(
            [flight((50, 100), (1450, 100)), flight((1450, 100), (50, 100))] * 3,
            [box(100, 0, 1400, 92), box(100, 108, 1400, 200)],
            size=(1500, 200),
        ),
        "strip": build([flight((10, 15), (990, 15)), flight((990, 15), (10, 15))], size=(1000, 30)),
        "bent corridor": build(
            [flight((40, 100), (300, 360))],
            [box(80, 0, 400, 91), box(80, 109, 291, 400), box(309, 91, 400, 320)],
        ),
        "comb": build([flight((25, 200), (370, 200)), flight((370, 200), (25, 200))], comb),
        "facing away": build([flight((60, 200), (360, 200), heading=math.pi)] * 2),
        "facing a wall": build([flight((20, 200), (360, 200), heading=math.pi)]),
        "target beside the start": build([flight((200, 200), (200, 212), 5, heading=0)]),
        "already there": build(
            [flight((40, 200), (45, 200)), *both_ways, flight((200, 200), (200, 200))]
        ),
        "small target": build([flight((40, 40), (350, 300), 4.3, heading=2)] * 3),
        "target half in a wall": build(
            [flight((40, 40), (300, 300), 30)], [box(280, 250, 330, 400)]
        ),
        "ring": build([flight(ring[k], ring[k - 6]) for k in range(12)]),
        "relay": build([flight(ring[k - 4], ring[k]) for k in (0, 4, 8, 0, 4, 8)]),
        "courtyard": build(
            [flight((130, 130), (270, 270), heading=3), flight((50, 50), (350, 350))], [yard]
        ),
        "millions": shifted(build(both_ways, trap), 552_000, 4_182_000),
        "long step": build(both_ways, trap, dt=0.25),
        "short step": build(both_ways, trap, wind=0, dt=0.02),
        "region with a slit": build(
            [flight((500, 9000), (19_000, 11_000), 50)],
            [box(10_000, 0, 10_001, 9993), box(10_000, 10_007, 10_001, 20_000)],
            size=(20_000, 20_000),
        ),
        "mixed fleet": build(
            [
                *both_ways,
                flight((200, 40), (200, 360), 25, speed=[0, 16], turn_rate=1.5),
                flight((200, 360), (200, 40), 25, speed=[4, 35], turn_rate=3),
            ]
        ),
        "closed for a while": build(both_ways, [box(180, 0, 220, 400, active=[-40, 20])]),
        "closed all day": build(
            both_ways, [{"centre": [200, 200], "radius": 90, "active": [-1e5, 1e5]}]
        ),
        "pad and target closed": build(
            both_ways,
            [box(0, 150, 80, 250, active=[-30, -10]), box(320, 150, 400, 250, active=[-4, 9])],
        ),
    }


def random_map(seed, planning=PAPER_PLANNING, wind=6, room=26):
    """Blocks, slivers and discs, with flights whose ends have `room` metres and are connected."""
    rng = np.random.default_rng(seed)
    side = float(np.exp(rng.uniform(math.log(12 * room), math.log(90 * room))))
    obstacles, shapes = [], []
    for _ in range(rng.integers(0, 30)):
        centre, size = rng.uniform(0, side, 2), side * rng.uniform(0.02, 0.12)
        if rng.random() < 0.2:
            obstacles.append({"centre": centre.tolist(), "radius": size / 2})
            shapes.append(shapely.Point(centre).buffer(size / 2))
            continue
        thin = rng.random() < 0.4
        half = np.array([1.5 * size, 0.1] if thin else [size / 2, size * rng.uniform(0.2, 0.8)])
        corners = (np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * half) @ [1, 1j]
        corners = corners * np.exp(1j * rng.uniform(0, math.pi)) + centre @ [1, 1j]
        obstacles.append({"polygon": np.column_stack([corners.real, corners.imag]).tolist()})
        shapes.append(shapely.Polygon(obstacles[-1]["polygon"]))
    free = shapely.box(0, 0, side, side).difference(shapely.union_all(shapes))
    roomy = max(shapely.get_parts(free.buffer(-room / 2)), key=lambda part: part.area)
    roomy = roomy.intersection(free.buffer(-room))
    points = rng.uniform(0, side, (2000, 2))
    pads = points[shapely.contains_xy(roomy, *points.T)][: rng.integers(2, 8)].tolist()
    flights = []
    for _ in range(rng.integers(2, 11)):
        start, target = rng.choice(len(pads), 2, replace=False)
        more = {"heading": rng.uniform(-4, 4)} if rng.random() < 0.5 else {}
        radius, due = room * rng.uniform(0.5, 2), float(rng.choice([0, rng.uniform(0, 30)]))
        flights.append(flight(pads[start], pads[target], radius, due, **more))
    return build(flights, obstacles, (side, side), wind, planning)


def assert_flies_safely(scenario, policy="spp", wind="worst_case", seed=0):
    policy = spp_env.make_policy(policy, scenario)
    result = spp_env.rollout(scenario, policy, wind=wind, seed=seed)
    assert (result.separation_losses, result.obstacle_hits) == (0, 0)
    assert result.arrived_on_time == result.flights
    assert (result.tracking_error <= policy.nominal.error_bound).all()
    return result
