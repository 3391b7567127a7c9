"""`Training`: the options that a learned policy must be flown with.

An environment writes them on its spaces, as plain data. Stable-Baselines3 saves the spaces in
every checkpoint, so the checkpoint knows them with no step by the user.
"""

from typing import NamedTuple, TypeVar

from gymnasium.spaces import Space

from spp_env.control.actions import LEVELS, Actions
from spp_env.core.sensors import USUAL, Sensors

S = TypeVar("S", bound=Space)
_ATTRIBUTE = "spp_env_options"


class Training(NamedTuple):
    """Each field is the option of that name. Stored checkpoints hold these names."""

    neighbours: int = USUAL.neighbours
    rays: int = USUAL.rays
    action_repeat: int = 1
    departures: tuple[float, ...] | None = None
    actions: str = "continuous"
    action_levels: tuple[int, int] = LEVELS
    commands: int = USUAL.commands
    estimator: bool = False

    @property
    def sensors(self) -> Sensors:
        return Sensors(self.neighbours, self.rays, self.commands)

    @property
    def choices(self) -> Actions:
        return Actions(self.actions, *self.action_levels)

    def on(self, space: S) -> S:
        setattr(space, _ATTRIBUTE, self._asdict())
        return space


def written_on(space: object) -> Training | None:
    written = getattr(space, _ATTRIBUTE, None)
    return None if written is None else Training(**written)
