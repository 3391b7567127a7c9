"""Flying a Stable-Baselines3 checkpoint as it was trained, or refusing to."""

import copy
import os
import pickle
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from spp_env.control.actions import Actions
from spp_env.control.policy import Policy
from spp_env.core.records import AT_CLOCK, AT_COS, AT_DONE, AT_SIN, AT_STATUS, NEVER
from spp_env.core.sensors import Sensors
from spp_env.feedback.errors import InputError
from spp_env.loading.options import parse_options
from spp_env.loading.training import Training, written_on
from spp_env.scenario.model import Scenario

_OWN_FACTORY = "Load the model in a function that does the same, and name that as module:factory."
_ROUNDING = 1e-4  # of values from -1 to 1 that a wrapper has only copied or recast


def statistics_files(path: str) -> list[Path]:
    """Where a checkpoint's VecNormalize may be: our name, the RL Zoo's, CheckpointCallback's."""
    folder, stem = Path(path).parent, Path(path).stem
    names = [f"{stem}_vecnormalize.pkl", f"{stem}/vecnormalize.pkl"]
    if periodic := re.fullmatch(r"(.*)_(\d+_steps)", stem):
        names.append(f"{periodic[1]}_vecnormalize_{periodic[2]}.pkl")
    return [folder / name for name in names]


def _read(path: str) -> tuple[dict[str, Any], Any]:
    """The model's attributes, and its network."""
    if not os.path.isfile(path):
        raise InputError(f"There is no checkpoint file {path}.")
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError as error:
        raise InputError(f"To fly {path}, install spp-env with its train extra.") from error
    try:
        # The file does not name its algorithm, and acting needs the network alone.
        loaded: Any = load_from_zip_file(path, device="cpu")
        data, weights = loaded[0], loaded[1]["policy"]
        options = ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
        spaces = data["observation_space"], data["action_space"]
        network = data["policy_class"](*spaces, lambda _: 0.0, **options)
        network.load_state_dict(weights)
    except Exception as error:
        raise InputError(
            f"{path} is not a Stable-Baselines3 checkpoint, or is damaged "
            f"({type(error).__name__}: {str(error)[:200]})."
        ) from error
    return data, network


def _are_untouched(observations: ArrayLike, size: int) -> bool:
    """Whether these could be the environment's own, or blanks."""
    rows = np.asarray(observations, np.float64).reshape(-1, size)
    flags = rows[:, AT_STATUS : AT_STATUS + 3]
    heading = np.hypot(rows[:, AT_COS], rows[:, AT_SIN])
    whole = np.column_stack([flags, heading])
    zero_or_one = np.minimum(abs(whole), abs(whole - 1)) < _ROUNDING
    return bool(zero_or_one.all() and (abs(rows) < 1 + _ROUNDING).all() and rows.any())


def _told(training: Training, options: dict[str, Any]) -> Training:
    for name in options.keys() - set(Training._fields):
        raise InputError(f"A checkpoint has no option '{name}', but {', '.join(Training._fields)}.")
    told = training._asdict() | options
    choices = Actions.parse(told.pop("actions"), told.pop("action_levels"))
    checked = parse_options(told).model_dump(include=set(told))
    return Training(**checked, actions=choices.kind, action_levels=choices[1:])


class _Memory(NamedTuple):
    """A row for each drone of the batch."""

    decided: np.ndarray  # the step of its last decision
    actions: np.ndarray  # (rows, 3) which it holds
    frames: np.ndarray  # (rows, frames, size) oldest first
    states: tuple[np.ndarray, ...]  # of a recurrent network: (rows, layers, units)

    def take(self, rows: np.ndarray) -> "_Memory":
        states = tuple(state[rows] for state in self.states)
        return _Memory(self.decided[rows], self.actions[rows], self.frames[rows], states)


class Checkpoint(Policy):
    """A network that every drone shares, acting deterministically.

    It reads the clock to hold each action as long as in training, and to notice a new episode. So
    it flies the same whether it is asked at every step or once for each of its own.
    """

    def __init__(self, path: str, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario)
        self.name, (data, self._network) = path, _read(path)
        seen, chosen = data["observation_space"], data["action_space"]
        recorded = written_on(chosen) or written_on(seen)
        self._training = _told(recorded or Training(), options)
        self._choices, self._shape = self._training.choices, seen.shape or ()
        self.is_estimated = self._training.estimator  # it was trained behind the estimator
        self._frames = self._count_frames(seen, chosen)
        self._check_actions(chosen)
        self._normaliser = self._find_normaliser(data)
        self._departures = self._departure_steps()
        self._memory: _Memory | None = None
        if recorded is None and "action_repeat" not in options:
            warnings.warn(
                f"{path} does not say what action_repeat it was trained with, so it acts at every "
                f"step. If it had one, use make_policy({path!r}, scenario, action_repeat=...).",
                stacklevel=2,
            )

    def _count_frames(self, seen: Space, chosen: Space) -> int:
        size, shape = self._training.sensors.size, list(self._shape)
        flat = len(shape) == 1 and shape[0] % size == 0
        if not (flat or shape[1:] == [size]) or len(chosen.shape or ()) > 1:
            raise InputError(
                f"{self.name} maps shape {seen.shape} to {chosen.shape}, not one drone's "
                f"observation ({size},), or a stack of them, to its action. {_OWN_FACTORY}"
            )
        return int(np.prod(shape)) // size

    def _check_actions(self, chosen: Space) -> None:
        own = self._choices.space()
        clipped = Box(-np.inf, np.inf, (3,))  # by a wrapper, as the environment would have
        if chosen != own and not (isinstance(own, Box) and chosen == clipped):
            raise InputError(
                f"{self.name} acts in {chosen}, and only its wrapper knows what those actions "
                f"mean. {_OWN_FACTORY} Or train with the option actions='discrete' or "
                "'multi_discrete'."
            )

    def _find_normaliser(self, data: dict[str, Any]) -> Any:
        """The last observations of training, which a checkpoint holds, show if there was one.

        `original` is what a VecNormalize was given. Loading a model may drop `last`, but not that.
        """
        last, original = data.get("_last_obs"), data.get("_last_original_obs")
        size = self._training.sensors.size
        if last is not None and _are_untouched(last, size):
            return None
        files = statistics_files(self.name)
        file = next(filter(os.path.isfile, files), None)
        changed = last is not None if original is None else not _are_untouched(original, size)
        if changed:
            raise InputError(
                f"{self.name} was trained on observations that a wrapper had changed. "
                f"{_OWN_FACTORY}"
            )
        if file is None and original is None:
            return None
        if file is None:
            raise InputError(
                f"{self.name} was trained with VecNormalize, whose statistics it does not hold. "
                f"Save them beside it: model.get_vec_normalize_env().save({str(files[0])!r})."
            )
        try:
            normaliser = pickle.loads(file.read_bytes())
            shape = normaliser.obs_rms.mean.shape if normaliser.norm_obs else None
        except Exception as error:
            raise InputError(
                f"{file} is not a saved VecNormalize ({type(error).__name__}: {str(error)[:200]})."
            ) from error
        if shape is None and last is None:
            return None
        if shape not in ((size,), self._shape):
            raise InputError(
                f"{file} does not account for the observations that {self.name} was trained on. "
                f"{_OWN_FACTORY}"
            )
        return normaliser

    def _departure_steps(self) -> np.ndarray | None:
        """Given departures, the network never learnt when to launch."""
        times, drones = self._training.departures, len(self.scenario.flights)
        if times is None:
            return None
        if len(times) != drones and len(set(times)) > 1:
            raise InputError(
                f"{self.name} was trained with departures for {len(times)} flights, and "
                f"{self.scenario.name} has {drones}. Give make_policy departures=[...] for them."
            )
        return np.resize([self.scenario.clock.step_from(time) for time in times], drones)

    def sensors_needed(self) -> Sensors:
        return self._training.sensors

    def for_sensors(self, sensors: Sensors) -> Policy:
        if sensors != self._training.sensors:
            raise InputError(
                f"{self.name} was trained with {self._training.sensors}, not {sensors}. Leave "
                "those options out, and it gets its own."
            )
        return self

    def _normalised(self, values: np.ndarray) -> np.ndarray:
        """Single observations or stacks, whichever the statistics were kept of."""
        if self._normaliser is None or self._normaliser.obs_rms.mean.shape != values.shape[1:]:
            return values
        return self._normaliser.normalize_obs(values)

    def _decide(
        self, memory: _Memory, rows: np.ndarray, seen: np.ndarray, new: np.ndarray
    ) -> _Memory:
        """Let these rows decide. `new` marks those of them that begin an episode."""
        seen, frames = self._normalised(seen), np.roll(memory.frames[rows], -1, axis=1)
        # VecFrameStack's flat stack begins with zeros; Gymnasium's repeats the first frame.
        frames[new] = seen[new, None] if len(self._shape) > 1 else 0
        frames[:, -1] = seen
        memory.frames[rows] = frames
        inputs = frames.reshape(-1, *self._shape)
        inputs = inputs if inputs.shape == seen.shape else self._normalised(inputs)
        states = tuple(state[rows].swapaxes(0, 1) for state in memory.states) or None
        chosen, states = self._network.predict(inputs, states, new, deterministic=True)
        memory.actions[rows] = self._choices.continuous(chosen)
        if states and not memory.states:
            shape = (len(memory.decided), *states[0].shape[::2])
            memory = memory._replace(states=tuple(np.zeros(shape, np.float32) for _ in states))
        for kept, state in zip(memory.states, states or (), strict=True):
            kept[rows] = state.swapaxes(0, 1)
        return memory

    def act(self, observations: np.ndarray) -> np.ndarray:
        self.check_size(observations.shape[-1])
        seen, clock = observations.reshape(-1, observations.shape[-1]), self.scenario.clock
        share = seen[:, AT_CLOCK].astype(np.float64)
        step = clock.first_step + np.rint(share * (clock.last_step - clock.first_step)).astype(int)
        memory = self._memory
        if memory is None or len(memory.decided) != len(seen):
            frames = np.zeros((len(seen), self._frames, seen.shape[1]), np.float32)
            memory = _Memory(np.full(len(seen), NEVER), np.zeros((len(seen), 3), "f4"), frames, ())
        since = step - memory.decided
        new = (since <= 0) | (seen[:, AT_DONE] > 0)
        rows = np.flatnonzero(new | (since >= self._training.action_repeat))
        if len(rows):
            memory = self._decide(memory, rows, seen[rows], new[rows])
            memory.decided[rows] = np.where(seen[rows, AT_DONE] > 0, NEVER, step[rows])
        self._memory = memory
        actions = memory.actions.reshape(*observations.shape[:-1], 3).copy()
        if self._departures is not None:
            actions[..., 2] = np.where(step.reshape(actions.shape[:-1]) >= self._departures, 1, -1)
        return actions

    def reset(self, seed: int | None = None) -> None:
        self._memory = None

    def branch(self, worlds: np.ndarray) -> Policy:
        drones, other = len(self.scenario.flights), copy.copy(self)
        if self._memory is not None:
            other._memory = self._memory.take(
                (worlds[:, None] * drones + np.arange(drones)).ravel()
            )
        return other
