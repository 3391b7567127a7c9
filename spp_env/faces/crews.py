"""The policies that an environment runs by itself, a shield and traffic, made for each layout."""

import importlib.metadata
import math
from typing import Any, NamedTuple, cast

import numpy as np

from spp_env.core.maps import Maps, pack
from spp_env.core.options import Options, WindView
from spp_env.core.worlds import ScenarioSource, Worlds
from spp_env.errors import InputError
from spp_env.policy import ENTRY_POINTS, Policy, PolicyLike, make_policy
from spp_env.scenario.model import Scenario


class Crew(NamedTuple):
    traffic: Policy | None
    shield: Any  # a Policy with `filter`, or None

    @property
    def scheduler(self) -> Policy:
        """The one that decides the launches."""
        return cast(Policy, self.shield or self.traffic)


def _calm(view: WindView) -> tuple[float, float]:
    return 0.0, 0.0


class CrewedWorlds(Worlds):
    """Keeps a crew for each world, or one for all, and skips the wait for the first launch."""

    def __init__(
        self,
        source: ScenarioSource,
        count: int,
        options: Options,
        threads: int | None,
        traffic: PolicyLike | None,
        shield: bool | float,
    ) -> None:
        if callable(source) and isinstance(traffic, Policy):
            raise InputError(
                "A Policy object knows one layout. With a scenario function, give traffic as a "
                "name, as module:factory, or as a plain function."
            )
        self._traffic, self._fresh = traffic, callable(source)
        self.shielded = shield is not False
        self.opposed = self.shielded and options.wind == "worst_case"
        if self.shielded:
            if shield is not True and not (
                isinstance(shield, int | float | np.floating) and 0 < shield < math.inf
            ):
                raise InputError(f"shield is True, False or a radius in metres, not {shield!r}.")
            if options.departures is not None:
                raise InputError("The shield launches by its own plan. Leave out departures.")
            self._error_bound = None if shield is True else float(shield)
            self._make_shield = importlib.metadata.entry_points(group=ENTRY_POINTS)["shield"].load()
        if self.opposed:  # `_wind` asks each world's shield instead
            options = options.model_copy(update={"wind": _calm})
        self.own_crews = self._fresh and (self.shielded or isinstance(traffic, str))
        self._crews: dict[int, Crew] = {}
        super().__init__(source, count, options, threads)

    def crew(self, world: int) -> Crew:
        return self._crews[world if self.own_crews else 0]

    def _new_crew(self, scenario: Scenario) -> Crew:
        traffic, shield = self._traffic, None
        once = {"cache": False} if self._fresh else {}  # such plans would only fill the disk
        if self.shielded:
            shield = self._make_shield(scenario, error_bound=self._error_bound, **once)
            if traffic == "spp":  # by itself, the shield is SPP flying the shield's own plan
                return Crew(shield, shield)
        if traffic is None:
            return Crew(None, shield)
        plans = isinstance(traffic, str) and traffic.split(":")[0] in ("spp", "spp_basic", "shield")
        return Crew(make_policy(traffic, scenario, **(once if plans else {})), shield)

    def _pack(self, world: int | None, scenario: Scenario) -> Maps:
        options, clock = self.options, scenario.clock
        if self.own_crews == (world is None):  # a sample that is never flown, or a shared crew
            return pack(scenario, options)
        crew = self._crews[world or 0] = self._new_crew(scenario)
        first = crew.scheduler.first_launch
        if first is None or options.departures is not None:
            return pack(scenario, options)
        if options.start_time is None:
            start = min(max(first, clock.start), clock.end - clock.dt)
            options = options.model_copy(update={"start_time": start})
        elif crew.shield and clock.step_until(options.start_time) > clock.step_until(first):
            raise InputError(f"start_time is after the shield's first launch, at {first:g}.")
        return pack(scenario, options)

    def _wind(self, world: int, view: WindView) -> Any:
        adversary = self.crew(world).shield.adversary if self.opposed else None
        return super()._wind(world, view) if adversary is None else adversary(view)

    def groups(self) -> list[tuple[int | slice, Crew]]:
        """Each crew, with the index of its worlds."""
        if self.own_crews or self.shape[0] == 1:
            return [(world, self.crew(world)) for world in range(self.shape[0])]
        return [(slice(None), self.crew(0))]

    def brief_crews(self, restarted: np.ndarray) -> None:
        """Reset the traffic of worlds that begin an episode. Shared traffic waits for them all."""
        for where, crew in self.groups():
            if crew.traffic is not None and restarted[where].all():
                crew.traffic.reset(int(np.ravel(self.worlds["stream"][where])[0]) % 2**32)
