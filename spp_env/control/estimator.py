"""`Estimator`: it turns an imperfect drone's observations into those of an ideal, virtual one."""

import numpy as np

from spp_env.compiled.arrays import Rows, Writable, dtype_of
from spp_env.compiled.calls import with_fixed_types
from spp_env.control import beliefs
from spp_env.control.beliefs import Belief, Onboard
from spp_env.control.surroundings import look_ahead
from spp_env.core.maps import pack_flights
from spp_env.core.options import Options
from spp_env.core.records import COMMAND_SIZE, NEVER, AreaRow, FlightRow
from spp_env.core.sensors import Sensors
from spp_env.scenario.model import Scenario
from spp_env.scenario.tables import Flaws

_BELIEF = dtype_of(Belief)
# `Estimator` makes or converts every array that these take.
_update, _send = with_fixed_types(beliefs.update), with_fixed_types(beliefs.send)


def as_batch(values: np.ndarray) -> np.ndarray:
    """(..., N, size) values as the (W, N, size) float32 array that kernels take."""
    values = np.asarray(values, np.float32)
    return (values if values.flags.carray else values.copy()).reshape(-1, *values.shape[-2:])


class Estimator(Writable):
    """One for each drone of a batch. Call `update` and then `send`, at every step.

    A step may be repeated. It needs no word of resets, since it finds the drones on their pads.

    Attributes:
        amiss: What the last observations showed to be wrong, as the bits in `beliefs`.
        seen: (W, N, size) those observations.
        latest: (N,) the step by which each drone must be able to launch in a new episode.
    """

    def __init__(self, areas: Rows[AreaRow], flights: Rows[Rows[FlightRow]]) -> None:
        self.latest, self.amiss = np.full(len(flights[0]), NEVER), 0
        self._areas, self._flights = areas, flights
        self.forget()
        self.move_to(areas, flights)

    @classmethod
    def of(cls, scenario: Scenario) -> "Estimator":
        area, flights = pack_flights(scenario, Options())
        return cls(area, flights[None])

    def forget(self, worlds: int = 0) -> None:
        shape = (worlds, len(self.latest))
        rows = int(self._areas["delay"].max()) + 1
        self.beliefs = np.zeros(shape, _BELIEF)
        self._commands = np.zeros((*shape, rows, COMMAND_SIZE), np.float32)

    def move_to(self, areas: Rows[AreaRow], flights: Rows[Rows[FlightRow]]) -> None:
        """Use these layouts, in which a world that is about to begin may have another."""
        self._areas, self._flights = areas, flights
        self._ideal = not any(areas[name].any() for name in Flaws._fields)
        if (more := int(areas["delay"].max()) + 1 - self._commands.shape[2]) > 0:
            self._commands = np.pad(self._commands, [(0, 0), (0, 0), (0, more), (0, 0)])

    def branch(self, worlds: np.ndarray | slice) -> "Estimator":
        """A copy whose world k goes on from world `worlds[k]`."""
        other = object.__new__(Estimator)
        vars(other).update(vars(self))
        if len(self.beliefs):
            other.beliefs, other._commands = (
                self.beliefs[worlds].copy(),
                self._commands[worlds].copy(),
            )
        return other

    @property
    def _onboard(self) -> Onboard:
        return Onboard(self._areas, self._flights, self.beliefs, self._commands)

    def update(self, observations: np.ndarray) -> np.ndarray:
        """(W, N, size) the virtual drones' observations, of which only their own fields are new.

        Those may lie past -1 and 1, since a virtual drone can be off the map or past the clock.
        """
        self.seen = seen = as_batch(observations)
        if len(seen) != len(self.beliefs):
            self.forget(len(seen))
        virtual = seen if self._ideal else seen.copy()
        self.amiss = _update(self._onboard, self.latest, seen, virtual)
        return virtual

    def send(self, actions: np.ndarray) -> None:
        """Note the (..., N, 3) actions that answer the last `update`."""
        _send(
            self._onboard, self.seen, as_batch(actions).reshape(*self.beliefs.shape, COMMAND_SIZE)
        )

    def for_pilot(self, observations: np.ndarray, sensors: Sensors) -> np.ndarray:
        """`update`, with every field as the virtual drone would observe it, in the same shape."""
        virtual = self.update(observations)
        if self._ideal:
            return observations
        look_ahead(self._onboard, self.seen, sensors.at_ranges, sensors.at_commands, virtual)
        return virtual.clip(-1, 1, out=virtual).reshape(observations.shape)
