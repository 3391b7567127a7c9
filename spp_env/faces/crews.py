"""The policies that an environment runs by itself, a shield and traffic, made for each layout."""

import math
from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from spp_env.control.guards import has_moving_tubes
from spp_env.control.loop import starting_for
from spp_env.control.policy import Policy, PolicyLike
from spp_env.control.roster import Crew, Roster
from spp_env.core.batch import Maps
from spp_env.core.maps import pack
from spp_env.core.options import Options, WindView
from spp_env.core.worlds import Worlds
from spp_env.feedback.errors import InputError
from spp_env.loading.policies import installed_factory, make_policy, takes_a_plan
from spp_env.scenario.files import Layouts
from spp_env.scenario.model import Scenario

ShieldOption = bool | float | Literal["live"]


def scheduler(crew: Crew) -> Policy:
    """The policy that decides the launches."""
    return cast(Policy, crew.shield or crew.traffic)


def _first_launch(crew: Crew) -> float | None:
    """When the episode starts, if not with the clock."""
    if not has_moving_tubes(crew.shield):
        return scheduler(crew).first_launch
    first = crew.traffic.first_launch if crew.traffic else None
    return None if first is None else min(first, crew.shield.latest_launch)


def _calm(view: WindView) -> tuple[float, float]:
    return 0.0, 0.0


class WorldsWithCrews(Worlds):
    """Keeps policies for each world, or for all, and skips the wait for the first launch."""

    def __init__(
        self,
        source: Layouts,
        count: int,
        options: Options,
        threads: int | None,
        traffic: PolicyLike | None,
        shield: ShieldOption,
    ) -> None:
        self._traffic = traffic
        self.shielded, self._live = (
            shield is not False,
            isinstance(shield, str) and shield == "live",
        )
        self._threads = threads
        if self.shielded:
            radius = isinstance(shield, int | float | np.floating) and 0 < shield < math.inf
            if not (self._live or radius):
                raise InputError(
                    f"shield is 'live', True, False or a radius in metres, not {shield!r}."
                )
            self._error_bound = None if shield is True or self._live else float(shield)
            self._make_shield = installed_factory("live_shield" if self._live else "shield")
        self._shared: tuple[Scenario, Crew] | None = None  # for the next reset, with its layout
        self.roster = Roster()
        super().__init__(source, count, options, threads)

    def _apply(self, options: Options) -> None:
        if self.draw and isinstance(self._traffic, Policy):
            raise InputError(
                "A Policy object knows one layout. With a scenario function, give traffic as a "
                "name, as module:factory, or as a plain function."
            )
        self._made_for_each = bool(self.draw) and (self.shielded or isinstance(self._traffic, str))
        self.opposed = self.shielded and not self._live and options.wind == "worst_case"
        # When opposed, `_wind` asks each world's shield instead.
        super()._apply(options.model_copy(update={"wind": _calm}) if self.opposed else options)

    def _renew(
        self, orders: np.ndarray, which: np.ndarray, seeds: Sequence[int | None] | None
    ) -> None:
        super()._renew(orders, which, seeds)
        if self._shared and not self._made_for_each:  # others end with the crew that they began
            self.roster.assign(np.flatnonzero(which).tolist(), self._shared[1], len(which) == 1)

    def _new_crew(self, scenario: Scenario) -> Crew:
        once = {"cache": False} if self.draw else {}  # such plans would only fill the disk
        traffic: Policy | None = None
        shield: Any = None
        if self.shielded and not self._live:
            shield = self._make_shield(scenario, error_bound=self._error_bound, **once)
            if self._traffic == "spp":  # by itself, the shield is SPP flying the shield's own plan
                return Crew(shield, shield)
        if self._traffic is not None:
            plans = isinstance(self._traffic, str) and takes_a_plan(self._traffic)
            traffic = make_policy(self._traffic, scenario, **(once if plans else {}))
        if self._live:
            if has_moving_tubes(traffic) and traffic.inner:  # one book serves for all
                traffic, shield = traffic.inner, traffic
            else:  # traffic that flies SPP's plan needs that plan reserved for it
                plan = getattr(traffic, "plan", None) if self._traffic == "spp" else None
                shield = self._make_shield(scenario, plan=plan, **once)
            shield.threads = self._threads
        return Crew(traffic, shield)

    def _pack(self, world: int | None, scenario: Scenario) -> Maps:
        options = self.options
        # A sample that is never flown, or a world that has the shared policies.
        if self._made_for_each == (world is None):
            return pack(scenario, options)
        if world is not None:
            self.roster.assign([world], crew := self._new_crew(scenario), alone=True)
        else:
            if self._shared is None or self._shared[0] is not scenario:
                self._shared = scenario, self._new_crew(scenario)
            crew = self._shared[1]
        if crew.shield:
            crew.shield.check_options(options)
        return pack(scenario, starting_for(options, scenario, _first_launch(crew)))

    def _wind(self, world: int, view: WindView) -> ArrayLike:
        adversary = scheduler(self.roster.crews[world]).adversary if self.opposed else None
        return super()._wind(world, view) if adversary is None else adversary(view)
