"""Changing a running environment's options: by attribute, `set_attr` or `reset(options=...)`."""

from spp_env.faces.fleet import Fleet
from spp_env.faces.option_names import OPTIONS, check_name
from spp_env.scenario.files import ScenarioSource
from spp_env.scenario.model import Scenario

_PLAIN_ATTRIBUTES = ("num_envs", "render_mode")  # which Gymnasium and its wrappers assign


def _attribute(name: str) -> property:
    return property(
        lambda env: env._fleet.option(name), lambda env, value: env._fleet.change({name: value})
    )


class Curriculum:
    """An environment whose options are attributes. Setting one takes effect, or is refused."""

    _fleet: Fleet

    @property
    def adversary(self) -> str | None:
        """What plays the wind "worst_case": "policy" or "hazard"."""
        return self._fleet.adversary

    def set_attr(self, name: str, value: object) -> None:
        """Change an option, from the next step or, like `scenario`, each world's next reset."""
        check_name(name)
        self._fleet.change({name: value})


ATTRIBUTES = frozenset(OPTIONS) - set(_PLAIN_ATTRIBUTES)
for _name in ATTRIBUTES:
    setattr(Curriculum, _name, _attribute(_name))


class OneWorld(Curriculum):
    """An environment of a single world."""

    @property
    def scenario(self) -> Scenario:
        """The layout of the present episode."""
        return self._fleet.worlds.scenarios[0]

    @scenario.setter
    def scenario(self, source: ScenarioSource) -> None:
        self.set_attr("scenario", source)

    @property
    def wind_clipped(self) -> float:
        """The share of this episode's steps, over all drones, whose wind was cut to the bound."""
        return float(self._fleet.worlds.wind_clipped[0])

    @property
    def time(self) -> float:
        """The scenario's clock, in seconds."""
        return self._fleet.worlds.time()
