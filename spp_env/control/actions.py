"""The action spaces: continuous, or a grid of speeds and turn rates."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space

from spp_env.feedback.errors import InputError

KINDS = ("continuous", "discrete", "multi_discrete")
LEVELS = (3, 5)  # speeds and turn rates: odd, so that half speed and straight on are among them
_MOST_LEVELS = 1000


class Actions(NamedTuple):
    kind: str
    speeds: int
    turns: int

    @classmethod
    def parse(cls, kind: Any, levels: Any) -> "Actions":
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(f"actions is one of {', '.join(map(repr, KINDS))}, not {kind!r}.")
        counts = np.asarray(levels, object)
        if counts.shape != (2,) or not all(
            isinstance(count, int | np.integer) and 2 <= count <= _MOST_LEVELS for count in counts
        ):
            raise InputError(
                f"action_levels is the numbers of speeds and of turn rates, each from 2 to "
                f"{_MOST_LEVELS:,}, not {levels!r}."
            )
        if kind == "continuous" and tuple(counts) != LEVELS:
            raise InputError("action_levels needs actions='discrete' or 'multi_discrete'.")
        return cls(kind, *map(int, counts))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one drone's action."""
        return () if self.kind == "discrete" else (3,)

    @property
    def counts(self) -> np.ndarray:
        """The choices in each part of a discrete action."""
        flat = self.kind == "discrete"
        return np.array(1 + self.speeds * self.turns if flat else (self.speeds, self.turns, 2))

    def __str__(self) -> str:
        if self.kind == "continuous":
            return "3 numbers (speed, turn, launch)"
        if self.kind == "discrete":
            return f"a whole number from 0 to {self.counts - 1}"
        return f"3 whole numbers (speed, turn, launch) from 0 to {(self.counts - 1).tolist()}"

    def space(self, *drones: int) -> Space:
        if self.kind == "continuous":
            return Box(-1.0, 1.0, (*drones, 3), np.float32)
        counts = np.broadcast_to(self.counts, (*drones, *self.shape))
        return MultiDiscrete(counts.copy()) if counts.ndim else Discrete(int(counts))

    def accepts(self, actions: np.ndarray) -> bool:
        return self.kind == "continuous" or bool(self._allows(actions).all())

    def _allows(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each number is one of its choices."""
        return (chosen >= 0) & (chosen < self.counts) & (chosen == np.floor(chosen))

    def continuous(self, actions: Any, leading: tuple[int, ...] | None = None) -> Any:
        """The (..., 3) actions that these stand for. `leading` is what `...` must be."""
        if self.kind == "continuous":
            return actions
        try:
            chosen = np.asarray(actions, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"An action is {self}, not {actions!r:.80}.") from None
        if leading is None:
            leading = chosen.shape[: max(chosen.ndim - len(self.shape), 0)]
        if chosen.shape != (wanted := (*leading, *self.shape)):
            raise InputError(f"An action is {self}: the shape is {wanted}, not {chosen.shape}.")
        if not (allowed := self._allows(chosen)).all():
            where = np.argwhere(~allowed)[0][: len(leading)].tolist()
            at = f" at {where}" if where else ""
            raise InputError(f"An action is {self}, not {chosen[tuple(where)]}{at}.")
        if self.kind == "discrete":
            speed, turn = np.divmod(chosen - 1, self.turns)
            launch = chosen > 0
            chosen = np.stack(
                [speed * launch, np.where(launch, turn, (self.turns - 1) / 2), launch], -1
            )
        return (2 * chosen / (self.speeds - 1, self.turns - 1, 1) - 1).astype(np.float32)


def continuous_actions(
    chosen: Any, actions: str = "discrete", action_levels: tuple[int, int] = LEVELS
) -> np.ndarray:
    """The continuous actions that discrete ones stand for.

    Args:
        chosen: Whole numbers, of shape (...) for "discrete" and (..., 3) for "multi_discrete".
        actions: The environment's option: "discrete" or "multi_discrete".
        action_levels: Likewise, the numbers of speeds and of turn rates.

    Returns:
        (..., 3) float32 speed, turn rate and launch, each from -1 to 1.
    """
    return np.asarray(Actions.parse(actions, action_levels).continuous(chosen), np.float32)
