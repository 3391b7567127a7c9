"""`Expert`: one policy for a whole batch, whatever layout each world has."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spp_env.control.guards import Guard, Shield
from spp_env.control.policy import Policy
from spp_env.control.roster import Crew, Group, Roster
from spp_env.core.sensors import Sensors
from spp_env.core.worlds import Worlds
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.scenario.model import Scenario


class Expert(Policy):
    """Acts on a batch's present observations, with a policy that is made for each layout.

    It reads the layouts and the resets from the worlds whenever it is asked. As with traffic, a
    drawn layout has a policy of its own, and worlds with a fixed layout share one, which is reset
    when they all are.
    """

    def __init__(self, name: str, make: Callable[[Scenario, bool], Policy], worlds: Worlds) -> None:
        """`make` takes a layout, and whether it was drawn for one episode."""
        super().__init__(worlds.scenarios[0])
        self.name, self._make, self._worlds = name, make, worlds
        self._roster, self._layouts = Roster(), dict[int, Scenario]()  # of each world's policy
        self._last = worlds.worlds.copy()  # their records when it was last asked

    def sensors_needed(self) -> Sensors:
        return self._worlds.sensors

    def _new_policy(self, world: int) -> Policy:
        layout, options = self._worlds.scenarios[world], self._worlds.options
        try:
            policy = self._make(layout, self._worlds.draw is not None)
        except PlanningError as error:
            error.add_note(f"This is {layout.name}, in world {world}. Reset that world to go on.")
            raise
        if isinstance(policy, Shield):
            policy.check_options(options)
        if options.estimator and isinstance(policy, Guard) and any(layout.flaws):
            raise InputError(
                f"{self.name} has an estimator of its own, so it needs the sensors' observations. "
                "Make the environment without estimator=True."
            )
        return policy.for_sensors(options.sensors)

    def _follow(self) -> list[tuple[Policy, Group]]:
        """Catch up with the resets since the last call, and say which policy has which worlds."""
        worlds, roster, known, last = self._worlds, self._roster, self._layouts, self._last
        moved = [w for w, layout in enumerate(worlds.scenarios) if known.get(w) is not layout]
        sharing = (w for w in (known if moved else ()) if not roster.alone[w])
        shared = {id(known[w]): roster.crews[w] for w in sharing}
        for world in moved:
            layout = worlds.scenarios[world]
            alone = worlds.draw is not None and id(layout) not in shared
            crew = shared.get(id(layout)) or Crew(traffic=self._new_policy(world))
            if not alone:
                shared[id(layout)] = crew
            roster.assign([world], crew, alone)
            known[world], last["stream"][world] = layout, -1  # it begins an episode
        now = self._last = worlds.worlds.copy()
        begun = (now["stream"] != last["stream"]) | (now["step"] < last["step"])
        roster.reset_traffic(begun, now["stream"])
        return [(group.crew.traffic, group) for group in roster.groups() if group.crew.traffic]

    def _by_world(self, values: Any, size: int, what: str) -> np.ndarray:
        """(W, N, size) values, from those or from the (W * N, size) of `per_drone`."""
        shape, count = np.shape(values), math.prod(self._worlds.shape)
        if shape not in ((*self._worlds.shape, size), (count, size)):
            raise InputError(
                f"{self.name} was made for one batch, and needs its {what} of shape "
                f"{(*self._worlds.shape, size)}, not {shape}. For anything else, give make_policy "
                "a scenario."
            )
        return np.asarray(values, np.float32).reshape(*self._worlds.shape, size)

    def act(self, observations: np.ndarray) -> np.ndarray:
        seen = self._by_world(observations, self._worlds.sensors.size, "observations")
        actions = np.empty((*self._worlds.shape, 3), np.float32)
        for policy, group in self._follow():
            group.put(actions, policy.act(group.shown(seen)))
        return actions.reshape(*np.shape(observations)[:-1], 3)

    def __call__(self, observations: Any) -> Any:
        return self.act(observations)

    def note_sent(self, observations: np.ndarray, actions: np.ndarray) -> None:
        seen = self._by_world(observations, self._worlds.sensors.size, "observations")
        sent = self._by_world(actions, 3, "actions")
        for policy, group in self._follow():
            if not isinstance(policy, Shield):  # which must notice that it was not obeyed
                policy.note_sent(group.shown(seen), sent[group.at])
