"""Fly SPP's plans on RotorPy's rigid-body quadrotor, in gusts. Needs `pip install rotorpy`.

spp-env's simulator has no part in it. `Autopilot` is what a real vehicle would need: it turns
actions into accelerations, and telemetry into observations. Vectors are complex, east + i north.
"""

import argparse
import cmath
import collections
import itertools
import json
import math

import numpy as np
import shapely
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

import planners
import spp_env

# What the planner is told of the vehicle. The delay stands for the time that it takes to tilt.
DRONE = {"speed": (0, 14), "turn_rate": 2, "response_time": 0.5, "delay": 0.1}
DRONE |= {"position_error": 0.5, "velocity_error": 0.1}
WIND, GUST_TIME = 4.0, 3.0  # the bound in m/s, and the gusts' correlation time in seconds
TICKS, GRAVITY = 10, 9.81  # the autopilot runs this many times in each of SPP's steps
MOST_ACCELERATION = 20.0  # m/s², sideways
FEEDBACK, DRAG_TIME = 4.0, 0.2  # per second, on velocity; seconds over which drag is estimated
FIELD = spp_env.OBSERVATION_SLICES


class Autopilot:
    """Makes a quadrotor behave as the scenario's drone: its velocity lags the commanded one."""

    def __init__(self, scenario: spp_env.Scenario, index: int) -> None:
        self.scenario, self.tick = scenario, scenario.world.dt / TICKS
        x, y, self.heading = scenario.flights[index].start_state
        hover = math.sqrt(quad_params["mass"] * GRAVITY / (4 * quad_params["k_eta"]))
        self.state = {"x": np.array([x, y, 0.0]), "q": np.array([0, 0, 0, 1.0])}
        self.state |= {key: np.zeros(3) for key in ("v", "w", "wind")}
        self.state["rotor_speeds"] = np.full(4, hover)
        self.vehicle = Multirotor(quad_params, self.state, control_abstraction="cmd_acc")
        self.started = self.landed = False
        # What was commanded in each tick, kept until the delay has passed and it should show.
        self.lag = round(scenario.drone.delay / self.tick)
        at_rest = {"heading": self.heading, "speed": 0.0, "turn": 0.0, "velocity": 0j, "push": 0j}
        self.sent = collections.deque([at_rest | {"flying": False}] * (self.lag + 1), self.lag + 1)
        self.drag = 0j

    @property
    def position(self) -> complex:
        return complex(*self.state["x"][:2])

    @property
    def velocity(self) -> complex:
        return complex(*self.state["v"][:2])

    def observe(self, time: float, position: complex, velocity: complex) -> np.ndarray:
        """An observation from a fix. SPP reads no neighbours or ranges, so they are left out."""
        scenario, due, seen = self.scenario, self.sent[0], np.zeros(62, np.float32)
        (west, south, east, north), clock = scenario.world.bounds, scenario.clock
        facing, scale = cmath.rect(1, due["heading"]), scenario.drone.speed[1] + WIND
        x, y = (position.real - west) / (east - west), (position.imag - south) / (north - south)
        seen[FIELD["pose"]] = 2 * x - 1, 2 * y - 1, facing.real, facing.imag
        seen[FIELD["clock"]] = (time - clock.start) / (clock.end - clock.start)
        seen[FIELD["status"]] = 0, due["flying"] and not self.landed, self.landed
        ground, turn = velocity / facing / scale, due["turn"] / scenario.drone.turn_rate
        seen[FIELD["motion"]] = ground.real, ground.imag, due["speed"] / scale, turn
        return seen

    def fly_tick(self, action: np.ndarray, wind: complex) -> None:
        drone, tick, last = self.scenario.drone, self.tick, self.sent[-1]
        self.started |= action[2] > 0
        if not self.started:
            return
        speed, turn = np.interp(action[0], (-1, 1), drone.speed), action[1] * drone.turn_rate
        commanded = cmath.rect(speed, last["heading"] + turn * tick / 2)
        lagged = commanded + (last["velocity"] - commanded) * math.exp(-tick / drone.response_time)
        # Tilt now for the model's acceleration, and correct toward its velocity of a delay ago.
        push = (lagged - last["velocity"]) / tick - self.drag
        push += FEEDBACK * (self.sent[0]["velocity"] - self.velocity)
        push *= min(1, MOST_ACCELERATION / (abs(push) + 1e-9))
        command = {"heading": last["heading"] + turn * tick, "speed": speed, "turn": turn}
        self.sent.append(command | {"velocity": lagged, "push": push, "flying": True})
        climb, before = GRAVITY - 8 * self.state["x"][2] - 6 * self.state["v"][2], self.velocity
        self.state["wind"] = np.array([wind.real, wind.imag, 0])
        thrust = np.array([push.real, push.imag, max(climb, GRAVITY / 2)])
        self.state = self.vehicle.step(self.state, {"cmd_acc": thrust}, tick)
        unexplained = (self.velocity - before) / tick - self.sent[0]["push"]
        self.drag += (unexplained - self.drag) * tick / DRAG_TIME


def within(radius: float, vector: complex) -> complex:
    return vector * min(1, radius / (abs(vector) + 1e-12))


def fly(scenario: spp_env.Scenario, rng: np.random.Generator) -> list[dict]:
    """Fly the plan, and judge every flight at every tick."""
    plan = planners.plan(scenario)
    policy, dt, drone = (
        spp_env.make_policy("spp", scenario, plan=plan),
        scenario.world.dt,
        scenario.drone,
    )
    fleet = [Autopilot(scenario, index) for index in range(len(scenario.flights))]
    walls = [shapely.Polygon(obstacle.polygon) for obstacle in scenario.obstacles]
    walls = shapely.union_all([*walls, shapely.box(*scenario.world.bounds).exterior])
    logs = [{"error": 0.0, "gap": math.inf, "wall": math.inf, "felt": []} for _ in fleet]

    def noise(size: float) -> complex:
        return complex(*rng.normal(0, size, 2))

    gusts, kept = [noise(WIND * 0.7) for _ in fleet], math.exp(-dt / GUST_TIME)
    for step in range(
        round((plan.departure.min() - drone.delay) / dt), round(scenario.clock.end / dt)
    ):
        seen = []
        for pilot in fleet:
            errs = pilot.sent[0]["flying"]  # on its pad, a drone knows where it is
            position = pilot.position + errs * within(drone.position_error, noise(0.3))
            velocity = pilot.velocity + errs * within(drone.velocity_error, noise(0.06))
            seen.append(pilot.observe(step * dt, position, velocity))
        actions = policy(np.array(seen)).astype(float)
        gusts = [kept * gust + noise(WIND * 0.7 * math.sqrt(1 - kept**2)) for gust in gusts]
        aloft = [i for i, pilot in enumerate(fleet) if not pilot.landed]
        # The felt wind is what the point q = p + response_time * v does beyond its command.
        felt = {i: -fleet[i].position - drone.response_time * fleet[i].velocity for i in aloft}
        for _ in range(TICKS):
            for i in aloft:
                fleet[i].fly_tick(actions[i], within(WIND, gusts[i]))
                due = fleet[i].sent[0]
                midway = due["heading"] - due["turn"] * dt / TICKS / 2
                felt[i] -= cmath.rect(due["speed"] * dt / TICKS, midway)
            flying = [i for i in aloft if fleet[i].sent[0]["flying"]]
            for i, j in itertools.permutations(flying, 2):
                logs[i]["gap"] = min(logs[i]["gap"], abs(fleet[i].position - fleet[j].position))
            for i in flying:
                here = shapely.Point(fleet[i].state["x"][:2])
                logs[i]["wall"] = min(logs[i]["wall"], here.distance(walls))
        for i in flying:
            pilot, log, flight, path = fleet[i], logs[i], scenario.flights[i], plan.nominal.path(i)
            log["felt"] += [
                abs(felt[i] + pilot.position + drone.response_time * pilot.velocity) / dt
            ]
            centre = path[min(step + 1 - round(plan.departure[i] / dt), len(path) - 1)]
            log["error"] = max(log["error"], abs(pilot.position - complex(*centre[:2])))
            pilot.landed = abs(pilot.position - complex(*flight.target)) <= flight.radius
            log["on_time"] = pilot.landed and (step + 1) * dt <= flight.arrive_by + 1e-9
        if all(pilot.landed for pilot in fleet):
            break
    for log, tube in zip(logs, plan.error_bound, strict=True):
        clear = log["gap"] > scenario.world.separation and log["wall"] > 0
        log |= {"tube": tube, "success": clear and log["on_time"]}
    return logs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", type=int, default=1, help="how many generated cities")
    parser.add_argument("--drones", type=int, default=8, help="the flights in each")
    arguments, logs = parser.parse_args(), []
    for seed in range(arguments.layouts):
        city = spp_env.generator("city", arguments.drones, split="eval")(seed)
        # The generator's deadlines are for a drone twice as fast.
        flights = [f.model_copy(update={"arrive_by": 2.5 * f.arrive_by}) for f in city.flights]
        free = {"speed": None, "turn_rate": None}
        city = city.replace(drone=DRONE, wind={"max_speed": WIND}, planning=free, flights=flights)
        logs += fly(city, np.random.default_rng(seed))
    felt = np.concatenate([log["felt"] for log in logs])
    summary = {
        "flights": len(logs),
        "safe_and_on_time": sum(log["success"] for log in logs),
        "least_separation": min(log["gap"] for log in logs),
        "least_clearance": min(log["wall"] for log in logs),
        "tubes": [min(log["tube"] for log in logs), max(log["tube"] for log in logs)],
        "greatest_error": max(log["error"] for log in logs),
        "greatest_share_of_tube": max(log["error"] / log["tube"] for log in logs),
        "wind_bound": WIND,
        "felt_wind": dict(
            zip(("median", "99%", "most"), np.percentile(felt, (50, 99, 100)), strict=True)
        ),
        "share_of_steps_past_the_bound": np.mean(felt > WIND),
    }
    print(json.dumps(summary, indent=1, default=float))


if __name__ == "__main__":
    main()
