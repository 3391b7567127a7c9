"""`Roster`: which policies act for which worlds of a batch."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spp_env.control.guards import Shield
from spp_env.control.policy import Policy
from spp_env.core.records import AT_DONE


class Crew(NamedTuple):
    """The policies that have a hand in some worlds' actions."""

    traffic: Policy | None = None  # flies every drone but the learner
    shield: Shield | None = None
    pilot: Policy | None = None  # the loop's caller asks it, and the loop tells it what was sent


class Group(NamedTuple):
    """Some worlds, and the crew that they share."""

    crew: Crew
    at: int | slice  # the part of the batch that it is shown
    worlds: int | slice | np.ndarray  # those that are its own, if a new layout has taken others

    def shown(self, observations: np.ndarray) -> np.ndarray:
        """A policy may remember each world by its place in the batch, so others' look finished."""
        if not isinstance(self.worlds, np.ndarray):
            return observations[self.at]
        shown = np.zeros_like(observations)
        shown[..., AT_DONE] = 1
        shown[self.worlds] = observations[self.worlds]
        return shown

    def put(self, batch: np.ndarray, answer: np.ndarray) -> None:
        batch[self.worlds] = answer[self.worlds] if isinstance(self.worlds, np.ndarray) else answer


class Roster:
    """A crew either acts for one world alone, or is shown the whole batch and shared by some."""

    def __init__(self) -> None:
        self.crews: dict[int, Crew] = {}  # by world
        self.alone: dict[int, bool] = {}
        self._groups: list[Group] = []

    def assign(self, worlds: Iterable[int], crew: Crew, alone: bool) -> None:
        for world in worlds:
            if self.crews.get(world) is not crew:
                self.crews[world], self.alone[world], self._groups = crew, alone, []

    def groups(self) -> list[Group]:
        if not self._groups:
            sharing, everyone = dict[int, list[int]](), slice(None)
            for world, crew in self.crews.items():
                if self.alone[world]:
                    self._groups.append(Group(crew, world, world))
                else:
                    sharing.setdefault(id(crew), []).append(world)
            for own in sharing.values():
                part = everyone if len(own) == len(self.crews) else np.array(own)
                self._groups.append(Group(self.crews[own[0]], everyone, part))
        return self._groups

    def reset_traffic(self, begun: np.ndarray, streams: np.ndarray) -> None:
        """Reset the traffic of worlds that begin an episode. Shared traffic waits for them all."""
        for crew, _, own in self.groups() if begun.any() else ():
            if crew.traffic is not None and begun[own].all():
                crew.traffic.reset(int(np.ravel(streams[own])[0]) % 2**32)
