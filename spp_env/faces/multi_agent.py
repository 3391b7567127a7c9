"""The PettingZoo environments: every drone is an agent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pettingzoo
from gymnasium.spaces import Box, Space
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from spp_env.control.actions import Actions
from spp_env.faces.assisted import whole_fleet
from spp_env.faces.curriculum import ATTRIBUTES, OneWorld
from spp_env.faces.fleet import METADATA, FleetStep, checked_seed
from spp_env.feedback.errors import InputError
from spp_env.scenario.files import ScenarioSource


class ParallelEnv(OneWorld, pettingzoo.ParallelEnv):
    """One world behind PettingZoo's dictionaries. Made by `parallel_env`."""

    metadata = {**METADATA, "name": "spp_env_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, scenario: ScenarioSource, fixed_roster: bool, **options: Any) -> None:
        self._fleet, self._fixed_roster = whole_fleet(scenario, 1, **options), fixed_roster
        self.metadata = {**self.metadata, **self._fleet.metadata()}
        self._fleet.fixed |= {"fixed_roster": fixed_roster}
        self.render_mode = self._fleet.render_mode
        self.possible_agents: list[str] = self.scenario.agents
        self.agents: list[str] = []
        self.state_space = self._fleet.state_space()
        self.observation_spaces = dict.fromkeys(
            self.possible_agents, self._fleet.observation_space()
        )
        # Apart, so that each agent's can be seeded.
        self.action_spaces = {agent: self._fleet.action_space() for agent in self.possible_agents}
        self.np_random = np.random.default_rng()  # for wrappers, such as SuperSuit's frame skip
        self._acting: list[str] = []  # the agents whose drones have not finished
        self._rows = np.arange(0)  # and their numbers

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        step = self._fleet.restart([checked_seed(seed)], options)
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        self.agents, self._acting = self.possible_agents[:], self.possible_agents[:]
        self._rows = np.arange(len(self.agents))
        self._fleet.show()
        observations = dict(zip(self.agents, step.observations[0], strict=True))
        return observations, _infos(self.agents, step, slice(None))

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self._acting:
            self._fleet.require_reset()
            if len(actions):
                raise InputError("The episode has ended. Call reset() first.")
            return {}, {}, {}, {}, {}  # SuperSuit's black_death learns of the end from this step
        step = self._fleet.step(self._stacked(actions))
        agents, over = self.agents, bool(self._fleet.worlds.over[0])
        rows = slice(None) if len(agents) == len(self.possible_agents) else self._rows
        terminated, truncated = step.terminated[0], step.truncated[0]
        if np.count_nonzero(finished := (terminated | truncated)[self._rows]):
            self._rows = self._rows[~finished]
            self._acting = [self.possible_agents[row] for row in self._rows]
        # RLlib sees that a step is the last only if all the agents in it share one ending.
        out_of_time = over and bool(truncated.any())
        if self._fixed_roster:
            terminations = dict.fromkeys(agents, over and not out_of_time)
        else:
            terminations = dict(zip(agents, terminated[rows].tolist(), strict=True))
        self.agents = (agents if self._fixed_roster and not over else self._acting)[:]
        self._fleet.show()
        return (
            dict(zip(agents, step.observations[0, rows], strict=True)),
            dict(zip(agents, step.rewards[0, rows].tolist(), strict=True)),
            terminations,
            dict.fromkeys(agents, out_of_time),
            _infos(agents, step, rows),
        )

    def _stacked(self, actions: Mapping[str, Any]) -> np.ndarray:
        if not isinstance(actions, Mapping):
            raise InputError(
                f"Actions are a dictionary from agent to action, not {type(actions).__name__}. "
                "spp_env.vector_env takes arrays."
            )
        if len(actions) > len(self._acting):
            for agent in actions.keys() - self.action_spaces.keys():
                raise InputError(f"There is no agent {agent!r}; they are drone_0, drone_1, ...")
        try:
            given = np.array([actions[agent] for agent in self._acting], np.float32)
        except (KeyError, TypeError, ValueError):
            given = np.empty(0, np.float32)
        kind = self._fleet.actions
        if given.shape != (len(self._acting), *kind.shape) or not kind.accepts(given):
            raise next(filter(None, (_fault(actions, agent, kind) for agent in self._acting)))
        given = kind.continuous(given)
        if len(given) == len(self.possible_agents):
            return given[None]
        stacked = np.zeros((1, len(self.possible_agents), 3), np.float32)
        stacked[0, self._rows] = given
        return stacked

    def state(self) -> np.ndarray:
        return self._fleet.state()[0]

    def render(self) -> np.ndarray | None:
        return self._fleet.render()

    def close(self) -> None:
        self._fleet.close()


class AECEnv(OrderEnforcingWrapper):
    """PettingZoo's conversion, through which options can be read and set. Made by `env`."""

    _PASSED_ON = ATTRIBUTES - {"rewards"} | {"set_attr", "adversary"}  # AEC has its own `rewards`

    def __getattr__(self, name: str) -> Any:
        if name in self._PASSED_ON:
            return getattr(self.unwrapped, name)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._PASSED_ON:
            setattr(self.unwrapped, name, value)
        else:
            super().__setattr__(name, value)


def _fault(actions: Mapping[str, Any], agent: str, kind: Actions) -> InputError | None:
    if agent not in actions:
        return InputError(f"There is no action for {agent}. Every agent in env.agents needs one.")
    try:
        action = np.array(actions[agent], np.float32)
        if action.shape == kind.shape and kind.accepts(action):
            return None
    except (TypeError, ValueError):
        pass
    given = f"{actions[agent]!r:.80}"
    return InputError(f"The action of {agent} is {kind}, not {given}.")


def _infos(agents: list[str], step: FleetStep, rows: Any) -> dict[str, dict[str, float]]:
    # Spelt out because a dict display is twice as fast as dict(zip(...)), and this is the hot spot.
    columns = (array[0, rows].tolist() for array in (step.costs, step.success, step.active))
    infos = {
        agent: {
            "cost": cost,
            "is_success": success,
            "active": active,
            "reward_progress": terms[0],
            "reward_arrival": terms[1],
            "reward_on_time": terms[2],
            "reward_separation": terms[3],
            "reward_obstacle": terms[4],
            "reward_unfinished": terms[5],
            "reward_airborne": terms[6],
            "reward_effort": terms[7],
        }
        for agent, terms, cost, success, active in zip(
            agents, step.terms[0, rows].tolist(), *columns, strict=True
        )
    }
    if step.shielded is not None:
        for info, steps in zip(infos.values(), step.shielded[0, rows].tolist(), strict=True):
            info["shielded"] = steps
    for key, values in step.extra._asdict().items() if step.extra else ():
        own = values[0, rows]
        for info, value in zip(infos.values(), own if own.ndim > 1 else own.tolist(), strict=True):
            info[key] = value
    return infos


def parallel_env(
    scenario: ScenarioSource = "swap8", *, fixed_roster: bool = False, **options: Any
) -> ParallelEnv:
    """A PettingZoo parallel environment, with an agent for each flight.

    Args:
        scenario: A shipped name, a path, a `Scenario`, or a function from a seed to one.
        fixed_roster: Keep the drones that have finished in `agents` until the episode ends.
        **options: Those that docs/environment.md lists, such as `wind` and `shield`.
    """
    return ParallelEnv(scenario, fixed_roster, **options)


def env(scenario: ScenarioSource = "swap8", **options: Any) -> pettingzoo.AECEnv:
    """`parallel_env` as a PettingZoo AEC environment: the world moves once all have acted.

    Args:
        scenario: A shipped name, a path, a `Scenario`, or a function from a seed to one.
        **options: As for `parallel_env`.
    """
    return AECEnv(parallel_to_aec_wrapper(parallel_env(scenario, **options)))
