"""Fly one episode and report what the environment saw."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spp_env.control.guards import Shield
from spp_env.control.loop import PolicyLoop, matched
from spp_env.control.policy import Guarantee, Policy
from spp_env.control.recorder import Recorder
from spp_env.core import records
from spp_env.core.options import Options
from spp_env.core.winds.models import BatchedModel
from spp_env.core.winds.source import WindSource
from spp_env.core.worlds import Worlds
from spp_env.recordings.logbook import Listener, Opening
from spp_env.recordings.recording import Recording
from spp_env.scenario.model import Scenario


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One episode of N flights, in seconds and metres. A value is None where it does not apply.

    Attributes:
        scenario: The scenario's name.
        policy: The policy's name.
        wind: The wind's name.
        adversary: What chose the wind "worst_case": "policy" if the policy has an adversary of its
            own, and otherwise "hazard", a wind that pushes each drone toward the nearest danger.
        seed: Of the wind and the policy.
        flights: The number of flights, N.
        arrived: How many drones landed.
        arrived_on_time: How many landed by their deadlines.
        safe_and_on_time: How many did so with no violation.
        guarantee: "proved"; "numerical" if any tube that was flown has only a numerical radius;
            "void" if the episode broke one of the policy's assumptions; or None if the policy has
            no guarantee. It is about the fleet, the map and the deadlines, and not about intruders.
        separation_losses: Pairs of the fleet's drones that ever lost separation.
        intruder_losses: Drones that ever lost separation with an intruder. Their flights are not
            safe, but avoiding an intruder is measured and not promised.
        obstacle_hits: Drones that ever touched an obstacle or left the bounds.
        min_separation: The least distance between airborne drones, between samples too.
        max_tracking_error: The greatest distance from a nominal position, at the samples.
        error_bound: The radius of the widest tube.
        mean_flight_time: From launch to landing, of the drones that landed.
        mean_lead_time: `arrive_by` less the departure, of the drones that launched.
        mean_effort: The integral of (speed / top speed)² + (turn rate / limit)², over the drones
            that launched.
        mean_return: The mean of the drones' sums of rewards.
        cost: The steps that all drones spent too close, in an obstacle or out of bounds.
        seconds_per_action: The policy's time for one drone's decision.
        policy_statistics: The policy's own figures, such as a shield's `intervention_rate`.
        wind_clipped: The share of the drones' steps in which the wind was cut to the bound.
        search: In the wind "searched", the `findings` of the search.
        departure: (N,) launch times; NaN for a drone that never launched.
        arrival: (N,) landing times; NaN for one that never landed.
        success: (N,) whether each flight was safe and on time.
        tracking_error: (N,) each flight's greatest.
        recording: The whole episode, with `record=True`.
    """

    scenario: str
    policy: str
    wind: str
    adversary: str | None
    seed: int | None
    flights: int
    arrived: int
    arrived_on_time: int
    safe_and_on_time: int
    guarantee: Guarantee | None
    separation_losses: int
    intruder_losses: int
    obstacle_hits: int
    min_separation: float | None
    max_tracking_error: float | None
    error_bound: float | None
    mean_flight_time: float | None
    mean_lead_time: float | None
    mean_effort: float | None
    mean_return: float
    cost: float
    seconds_per_action: float
    policy_statistics: dict[str, float]
    wind_clipped: float
    search: dict[str, Any] | None
    departure: np.ndarray = dataclasses.field(repr=False)
    arrival: np.ndarray = dataclasses.field(repr=False)
    success: np.ndarray = dataclasses.field(repr=False)
    tracking_error: np.ndarray | None = dataclasses.field(repr=False)
    recording: Recording | None = dataclasses.field(default=None, repr=False)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.policy} in {self.scenario!r}, wind {self.wind}: "
            f"{self.safe_and_on_time} of {self.flights} flights safe and on time>"
        )

    def summary(self) -> dict[str, Any]:
        """The single figures, ready for JSON."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.repr}


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if len(values) else None


def _name_of(wind: object) -> str:
    if isinstance(wind, WindSource | BatchedModel):
        return wind.name
    return wind if isinstance(wind, str) else getattr(wind, "__name__", type(wind).__name__)


def _guarantee(flyer: Policy, settings: Options, worlds: Worlds) -> Guarantee | None:
    promised, bound = flyer.guarantee(), flyer.assumes(settings)
    if promised is None:
        return None
    strongest = math.sqrt(worlds.worlds["strongest_wind"][0])
    return "void" if bound is None or strongest > bound * (1 + 1e-12) else promised


def run_episode(
    scenario: Scenario,
    policy: Policy,
    settings: Options,
    seed: int | None,
    record: bool = False,
    progress: Callable[[int, int], None] | None = None,
    listener: Listener | None = None,
) -> Result:
    """Fly one episode, and tell `listener` of it as it goes."""
    flyer, settings = matched(policy, settings)
    adversary, repeat, wind_name = None, settings.action_repeat, _name_of(settings.wind)
    if settings.wind == "worst_case":
        adversary = "hazard" if flyer.adversary is None else "policy"
        settings = settings.model_copy(update={"wind": flyer.adversary or "hazard"})
    worlds = Worlds(scenario, 1, settings)
    loop = PolicyLoop(worlds, flyer, batched=False)
    flyer.reset(seed)
    out = loop.reset([seed])
    area, drones, world = worlds.maps.area(0), worlds.drones[0], worlds.worlds[0]
    returns, costs = np.zeros((2, *worlds.shape))
    loop.warm_up(out.observations)
    flyer.reset(seed)
    named = {"policy": flyer.name, "wind": wind_name}
    if flow := worlds.flow() if record or listener else None:
        flow = flow.within(scenario.world.bounds, worlds.time(), area["end_step"] * area["dt"])
    first, sensors = int(world["step"]), (settings.neighbours, settings.rays)
    opening = Opening(scenario, flyer.nominal, first, named, flow, settings.intruders, sensors)
    shield = flyer if isinstance(flyer, Shield) else None
    recorder = Recorder(worlds, opening, record, listener, shield)

    def note() -> bool:
        recorder.note()
        if progress and (steps := int(world["step"]) - opening.first_step) % 100 == 0:
            progress(steps, int(area["end_step"]) - opening.first_step)
        return bool(worlds.over[0])

    while not worlds.over[0]:
        out = loop.step(loop.ask(out.observations), after_each=note).outcome
        returns += out.rewards
        costs += out.costs

    dt, flights = scenario.world.dt, np.asarray(worlds.maps.flights)[0]
    launched, landed = drones["launch_step"] != records.NEVER, drones["status"] == records.LANDED
    departure = np.where(launched, drones["launch_step"] * dt, np.nan)
    arrival = np.where(landed, drones["end_step"] * dt, np.nan)
    on_time = landed & (drones["end_step"] <= flights["deadline_step"])
    success = on_time & records.unharmed(drones)
    decisions = np.maximum(drones["end_step"] - area["begin_step"], 1).sum() / repeat
    least, nominal = float(world["min_separation"]), flyer.nominal
    result = Result(
        scenario=scenario.name,
        policy=flyer.name,
        wind=wind_name,
        adversary=adversary,
        seed=None if seed is None else int(seed),
        flights=len(drones),
        arrived=int(landed.sum()),
        arrived_on_time=int(on_time.sum()),
        safe_and_on_time=int(success.sum()),
        guarantee=_guarantee(flyer, settings, worlds),
        separation_losses=int(world["separation_losses"]),
        intruder_losses=int(drones["ever_near_intruder"].sum()),
        obstacle_hits=int(drones["ever_hit"].sum()),
        min_separation=least if math.isfinite(least) else None,
        max_tracking_error=float(recorder.tracking_error.max()) if nominal else None,
        error_bound=float(nominal.error_bound.max()) if nominal else None,
        mean_flight_time=_mean((arrival - departure)[landed]),
        mean_lead_time=_mean((flights["arrive_by"] - departure)[launched]),
        mean_effort=_mean(drones["effort"][launched]),
        mean_return=float(returns.mean()),
        cost=float(costs.sum()),
        seconds_per_action=float(loop.seconds / decisions),
        policy_statistics=flyer.statistics(),
        wind_clipped=float(worlds.wind_clipped[0]),
        search=None,
        departure=departure,
        arrival=arrival,
        success=success,
        tracking_error=recorder.tracking_error if nominal else None,
    )
    return dataclasses.replace(result, recording=recorder.finish(result.summary()))
