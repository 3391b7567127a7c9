"""`Expert`: one policy for a whole batch, whatever layout each world has."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spp_env.control.guards import Guard, Shield
from spp_env.control.loop import Crew, Group
from spp_env.control.policy import Policy
from spp_env.core.sensors import Sensors
from spp_env.core.worlds import Worlds
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.scenario.model import Scenario


class _Post(NamedTuple):
    """A policy, and the layout that it was made for."""

    layout: Scenario
    policy: Policy
    shared: bool  # it is shown the whole batch, and acts for every world with that layout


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
        self._posts: dict[int, _Post] = {}  # by world
        self._groups: list[tuple[Policy, Group]] = []
        self._last = worlds.worlds.copy()  # their records when it was last asked

    def sensors_needed(self) -> Sensors:
        return self._worlds.sensors

    def _new_post(self, world: int) -> _Post:
        layout, options = self._worlds.scenarios[world], self._worlds.options
        drawn = self._worlds.draw is not None
        try:
            policy = self._make(layout, drawn)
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
        return _Post(layout, policy.for_sensors(options.sensors), not drawn)

    def _regroup(self) -> None:
        """Give each world a policy for its present layout."""
        shared = {id(post.layout): post for post in self._posts.values() if post.shared}
        groups, sharing = [], dict[int, list[int]]()
        for world, layout in enumerate(self._worlds.scenarios):
            post = self._posts.get(world)
            if post is None or post.layout is not layout:
                post = self._posts[world] = shared.get(id(layout)) or self._new_post(world)
                self._last["stream"][world] = -1  # a new layout always begins an episode
            if post.shared:
                shared[id(layout)] = post
                sharing.setdefault(id(layout), []).append(world)
            else:
                groups.append((post.policy, Group(Crew(), world, world)))
        for key, own in sharing.items():
            everyone = slice(None)
            part = everyone if len(own) == len(self._posts) else np.array(own)
            groups.append((shared[key].policy, Group(Crew(), everyone, part)))
        self._groups = groups

    def _follow(self) -> list[tuple[Policy, Group]]:
        """Catch up with the resets since the last call, and say which policy has which worlds."""
        worlds, last = self._worlds, self._last
        if not self._groups or any(
            post.layout is not worlds.scenarios[world] for world, post in self._posts.items()
        ):
            self._groups = []  # so that it is tried again after an error
            self._regroup()
        now = self._last = worlds.worlds.copy()
        begun = (now["stream"] != last["stream"]) | (now["step"] < last["step"])
        for policy, group in self._groups if begun.any() else ():
            if begun[group.worlds].all():
                policy.reset(int(np.ravel(now["stream"][group.worlds])[0]) % 2**32)
        return self._groups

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
