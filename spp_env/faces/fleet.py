"""What the interfaces share: worlds, the user's reward, infos, the global state and the picture."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from spp_env.compiled.arrays import Writable
from spp_env.control.actions import LEVELS, Actions
from spp_env.control.loop import Loop
from spp_env.control.policy import PolicyLike
from spp_env.core import records
from spp_env.core.extra_infos import ExtraInfos
from spp_env.core.options import REWARD_TERMS, Options, WindModel
from spp_env.core.worlds import Worlds
from spp_env.faces.option_names import FIXED, asked_at_reset, parse_face_options
from spp_env.feedback.checks import as_numbers, whole_number
from spp_env.feedback.errors import InputError
from spp_env.loading.policies import make_policy
from spp_env.loading.training import Training
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.tracks import Outlook
from spp_env.scenario.files import Layouts, ScenarioSource, load_scenario

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 10}
TERM_KEYS = tuple(f"reward_{term}" for term in REWARD_TERMS)
STATE_SIZE = 12  # values a drone


class RewardView(NamedTuple):
    """What a user's reward function sees of a step. Arrays start with the axes (worlds, drones)."""

    rewards: np.ndarray  # the built-in reward
    terms: dict[str, np.ndarray]  # its weighted terms, by name
    costs: np.ndarray
    shielded: np.ndarray  # steps in which the shield overrode the action
    actions: np.ndarray  # (..., 3), as asked for, clipped
    observations: np.ndarray  # (..., size), after the step
    state: np.ndarray  # (..., 3): true x, y and heading, after the step
    airborne: np.ndarray  # bool, after the step


RewardFunction = Callable[[RewardView], ArrayLike]


class FleetStep(NamedTuple):
    """An `Outcome`, and what only an interface needs. Every array starts (W, N)."""

    observations: np.ndarray
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    costs: np.ndarray
    terms: np.ndarray
    active: np.ndarray  # the drone was still in its episode, so this is a real transition
    success: np.ndarray  # it landed in this step, on time and without ever a violation
    shielded: np.ndarray | None = None  # steps in which the shield, if any, overrode the action
    extra: ExtraInfos | None = None

    def infos(self) -> dict[str, np.ndarray]:
        terms = {key: self.terms[..., k] for k, key in enumerate(TERM_KEYS)}
        infos = {"cost": self.costs, "is_success": self.success, "active": self.active, **terms}
        infos |= {} if self.shielded is None else {"shielded": self.shielded}
        return infos if self.extra is None else infos | self.extra._asdict()


def unit_box(*shape: int) -> Box:
    return Box(-1.0, 1.0, shape, np.float32)


def checked_seed(seed: object) -> int | None:
    return None if seed is None else whole_number("A seed", seed, 0)


def _checked_function(function: RewardFunction | None) -> RewardFunction | None:
    if function is not None and not callable(function):
        raise InputError("reward_function must be a function. Weights go in rewards={...}.")
    return function


class Fleet(Writable):
    """W worlds in which the caller flies every drone."""

    def __init__(
        self,
        scenario: ScenarioSource,
        count: int,
        *,
        policy: PolicyLike | None = None,
        reward_function: RewardFunction | None = None,
        render_mode: str | None = None,
        threads: int | None = None,
        actions: str = "continuous",
        action_levels: tuple[int, int] = LEVELS,
        extra_infos: bool = False,
        **options: Any,
    ) -> None:
        if render_mode not in (None, *METADATA["render_modes"]):
            raise InputError(f"render_mode is 'human', 'rgb_array' or None, not {render_mode!r}.")
        if not isinstance(extra_infos, bool | np.bool_):
            raise InputError(f"extra_infos is True or False, not {extra_infos!r}.")
        self.reward_function, self.render_mode = _checked_function(reward_function), render_mode
        self.settings = settings = parse_face_options(options)
        self.actions = Actions.parse(actions, action_levels)
        learnt = settings.model_dump(include=set(Training._fields))
        self.training = Training(**learnt, actions=actions, action_levels=self.actions[1:])
        # The options that never change and are not in `training`. An interface adds its own.
        self.fixed: dict[str, Any] = {"policy": policy, "shield": False, "threads": threads}
        self.fixed |= {"render_mode": render_mode, "extra_infos": extra_infos}
        self._nominal: Nominal | None = None
        self._opponent: WindModel | None = None
        self.source = scenario if callable(scenario) else load_scenario(scenario)
        if policy is not None:
            if callable(self.source):
                raise InputError(
                    "policy= needs one fixed scenario, since a policy's adversary knows one "
                    "layout. Leave it out, or pass one draw, as in generator('swap')(0)."
                )
            flyer = make_policy(policy, self.source)
            self._nominal, self._opponent = flyer.nominal, flyer.adversary
        self.loop = self._make_loop(self.source, count, self._for_core(settings), threads)
        self._live = np.zeros(self.worlds.shape, bool)
        self._started = False
        self._state_space: Box | None = None
        self._views: dict[int, Any] = {}

    def _make_loop(
        self, scenario: Layouts, count: int, options: Options, threads: int | None
    ) -> Loop:
        return Loop(Worlds(scenario, count, options, threads), None, options.estimator)

    @property
    def worlds(self) -> Worlds:
        return self.loop.worlds

    def _for_core(self, settings: Options) -> Options:
        if settings.wind == "worst_case" and self._opponent is not None:
            return settings.model_copy(update={"wind": self._opponent})
        return settings

    @property
    def adversary(self) -> str | None:
        """What plays the wind "worst_case"."""
        if self.settings.wind != "worst_case":
            return None
        return "hazard" if self._opponent is None else "policy"

    def observation_space(self, *drones: int) -> Box:
        return self.training.on(unit_box(*drones, self.settings.sensors.size))

    def action_space(self, *drones: int) -> Space:
        return self.training.on(self.actions.space(*drones))

    def option(self, name: str) -> Any:
        """The present value. An option of another kind of environment is an `AttributeError`."""
        own = {"scenario": self.source, "reward_function": self.reward_function}
        values = dict(self.settings) | self.training._asdict() | self.fixed | own
        if name not in values:
            raise AttributeError(f"This kind of environment has no option '{name}'.")
        return dict(self.settings.rewards) if name == "rewards" else values[name]

    def change(self, changes: Mapping[str, Any], ending: np.ndarray | None = None) -> None:
        """Set options. `ending` marks the worlds that are about to be reset."""
        changes = dict(changes)
        for name in changes.keys() & set(FIXED):
            self._refuse_another(name, changes.pop(name))
        function = _checked_function(changes.pop("reward_function", self.reward_function))
        source = changes.pop("scenario", self.source)
        source = source if callable(source) else load_scenario(source)
        moved = source is not self.source and source != self.source
        if moved and self.fixed["policy"] is not None:
            raise InputError("policy= knows one layout. For another scenario, make another env.")
        settings = parse_face_options(dict(self.settings) | changes)
        if moved or changes:
            ending = np.zeros(len(self._live), bool) if ending is None else ending
            self._change_worlds(self._for_core(settings), source if moved else None, ending)
        self.settings, self.reward_function = settings, function
        self.source = source if moved else self.source

    def _refuse_another(self, name: str, value: object) -> None:
        try:
            same = np.array_equal(np.asarray(value, object), np.asarray(self.option(name), object))
        except AttributeError as error:
            raise InputError(str(error)) from None
        if not same:
            raise InputError(
                f"{name} cannot change once an environment is made. Make another with that value."
            )

    def _change_worlds(self, options: Options, source: Layouts | None, ending: np.ndarray) -> None:
        self.worlds.change(options, source, ending)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_views": {}}

    @property
    def over(self) -> np.ndarray:
        """(W,) whether each world needs a reset."""
        return self.worlds.over.copy()

    def require_reset(self) -> None:
        if not self._started:
            raise InputError("The environment has not started. Call reset() first.")

    def restart(
        self, seeds: Sequence[int | None] | None, options: object, which: np.ndarray | None = None
    ) -> FleetStep:
        """`reset`, with the changes that its `options` ask for."""
        if changes := asked_at_reset(options):
            self.change(changes, np.ones(len(self._live), bool) if which is None else which)
        return self.reset(seeds, which)

    def reset(
        self, seeds: Sequence[int | None] | None, which: np.ndarray | None = None
    ) -> FleetStep:
        if which is not None and not which.all():
            self.require_reset()
        out = self.loop.reset(seeds, which)
        self._started = True
        self._live = ~(out.terminated | out.truncated)
        never = (np.zeros_like(self._live), np.zeros_like(self._live))
        return FleetStep(*out, *never, None, self._extra_infos())

    def _extra_infos(self) -> ExtraInfos | None:
        return self.worlds.extra_infos() if self.fixed["extra_infos"] else None

    def step(self, actions: ArrayLike, restart: np.ndarray | None = None) -> FleetStep:
        """Apply (W, N, 3) actions. Worlds that `restart` marks are reset instead."""
        self.require_reset()
        out, wanted, overridden = self.loop.step(actions, restart)
        active, self._live = self._live, ~(out.terminated | out.truncated)
        if restart is not None:
            active[restart] = False
        success = out.terminated & active
        if np.count_nonzero(success):  # which is quicker than `any` for one small world
            world, drone = np.nonzero(success)
            ended = self.worlds.drones[world, drone]
            row = self.worlds.row(world)
            on_time = ended["end_step"] <= self.worlds.maps.flights["deadline_step"][row, drone]
            success[world, drone] = on_time & records.unharmed(ended)
        shielded = None if overridden is None else overridden * active
        step = FleetStep(*out, active, success, shielded, self._extra_infos())
        if self.reward_function is None:
            return step
        return step._replace(rewards=self._own_rewards(self.reward_function, step, wanted))

    def _own_rewards(
        self, function: RewardFunction, out: FleetStep, actions: ArrayLike
    ) -> np.ndarray:
        drones, active = self.worlds.drones, out.active
        view = RewardView(
            out.rewards,
            {term: out.terms[..., k] for k, term in enumerate(REWARD_TERMS)},
            out.costs,
            np.zeros_like(out.costs) if out.shielded is None else out.shielded,
            np.clip(np.asarray(actions, np.float32), -1, 1),
            out.observations,
            records.states(drones),
            drones["status"] == records.FLYING,
        )
        rewards = as_numbers("What reward_function returns", function(view), np.float32)
        if rewards.shape != active.shape:
            raise InputError(
                f"reward_function must return shape {active.shape}, not {rewards.shape}."
            )
        rewards = np.where(active, rewards, np.float32(0))
        if not np.isfinite(rewards).all():
            raise InputError("reward_function returned NaN or infinity.")
        return rewards

    def state_space(self) -> Box:
        shape = (1 + STATE_SIZE * self.worlds.shape[1],)
        if self._state_space is None or self._state_space.shape != shape:
            self._state_space = unit_box(*shape)
        return self._state_space

    def state(self) -> np.ndarray:
        """(W, 1 + 12 N) the clock, then each drone's true state in the map's frame."""
        self.require_reset()
        drones, flights = self.worlds.drones, self.worlds.maps.flights
        area, step = (
            np.asarray(self.worlds.maps.areas)[:, None],
            self.worlds.worlds["step"][:, None],
        )
        steps, status = area["last_step"] - area["first_step"], drones["status"]

        def across(value: np.ndarray, axis: str) -> np.ndarray:
            low, high = area[f"{axis}_min"], area[f"{axis}_max"]
            return 2 * (value - low) / (high - low) - 1

        columns = (
            *(across(drones[axis], axis) for axis in "xy"),
            drones["cos"],
            drones["sin"],
            *(drones[f"velocity_{axis}"] / area["speed_scale"] for axis in "xy"),
            *(across(flights[f"target_{axis}"], axis) for axis in "xy"),
            (flights["deadline_step"] - step) / steps,
            (status == records.WAITING) & (step >= flights["ready_step"]),
            status == records.FLYING,
            status > records.FLYING,
        )
        state = np.empty((len(drones), 1 + STATE_SIZE * drones.shape[1]), np.float32)
        state[:, :1] = (step - area["first_step"]) / steps
        for k, column in enumerate(columns):
            state[:, 1 + k :: STATE_SIZE] = column
        return np.clip(state, -1, 1, out=state)

    def metadata(self) -> dict[str, Any]:
        """With the frame rate at which one frame a step plays in real time."""
        return {**METADATA, "render_fps": max(1, round(1 / self._seconds_a_step()))}

    def _seconds_a_step(self) -> float:
        return self.worlds.scenarios[0].world.dt * self.worlds.options.action_repeat

    def _tubes(self, world: int) -> Nominal | None:
        return self._nominal

    def _outlook(self, world: int) -> Outlook | None:
        return None

    def render(self, world: int = 0) -> np.ndarray | None:
        if self.render_mode is None:
            raise InputError("Make the environment with render_mode='human' or 'rgb_array'.")
        self.require_reset()
        if world not in self._views:
            from spp_env.render.running import RunningView

            self._views[world] = RunningView(self.worlds, self.render_mode, world=world)
        view = self._views[world]
        view.nominal, view.outlook = self._tubes(world), self._outlook(world)
        return view.render()

    def show(self) -> None:
        """In "human" mode every reset and step is drawn without being asked."""
        if self.render_mode == "human":
            self.render()

    def close(self) -> None:
        while self._views:
            self._views.popitem()[1].close()
