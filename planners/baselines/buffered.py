"""`buffered`: prioritised planning with a fixed buffer, flown by a conventional tracker."""

import contextlib
import dataclasses
import math
import numbers

import numpy as np

from planners.baselines.base import parameters, ranges_of
from planners.baselines.kernels.following import FollowTuning, follow
from planners.baselines.timetable import constant_views
from planners.datatypes.plan import pack_reservations
from planners.datatypes.refusals import Refused
from planners.datatypes.trajectory import Reservation
from planners.planning.api import reserve_all
from planners.planning.tubes import SPARE, Tubes
from planners.tracking.following import PlanFollower
from spp_env.compiled.stopwatch import Stopwatch
from spp_env.core.allowance import allowance_of
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.scenario.model import Authority, Scenario

# The buffers to try, in drifts: how far the wind carries a drone in a reaction time. The widest is
# what the strongest wind of the training split needs, and the narrowest seldom survives a search.
_BUFFERS = (2.0, 1.6, 1.25, 1.0, 0.8, 0.65)
_LEAST_DRIFT = 0.02  # of a reach: even in still air, a path is not followed exactly
# The share of a drone's turn rate that a plan may use, where that leaves a plan. In a tailwind the
# drone flies slowly through the air, and must turn much faster than its path does.
_GENTLE = 0.3
_TIME_IN_HAND = 1.0  # reaction times for each drift of the buffer


class _Buffers(Tubes):
    """Tubes whose radius is chosen, and not computed from the tracking game."""

    def __init__(self, scenario: Scenario, buffer: float, turn_share: float) -> None:
        super().__init__(scenario, "spp", "auto", Stopwatch())
        self.buffer, self.turn_share = buffer, turn_share

    def candidates(self, index: int) -> list[Authority]:
        most = self.turn_share * self.scenario.limits(index).turn_rate
        capped = (a._replace(turn_rate=min(a.turn_rate, most)) for a in super().candidates(index))
        return list(dict.fromkeys(capped))

    def bound(self, index: int, authority: Authority) -> float:
        return self.buffer

    def goal(self, index: int, authority: Authority) -> float:
        """A target may be smaller than the buffer: the tracker then homes in on it."""
        radius, depth = self.scenario.flights[index].radius, self.inertia.depth(authority)
        if radius <= depth + 4 * SPARE:
            raise Refused(f"its target (radius {radius:g} m) is too small. Use a larger radius")
        return max(radius - self.buffer, (radius + depth) / 2) - SPARE


def _reserve(
    scenario: Scenario, buffer: float, time_in_hand: float, turn_share: float
) -> list[Reservation]:
    clock, flights = scenario.clock, []
    for flight in scenario.flights:
        ready = clock.ready_step(flight.ready_at) * clock.dt
        early = min(time_in_hand, max(flight.arrive_by - ready, 0.0) / 2)
        flights.append(flight.model_copy(update={"arrive_by": flight.arrive_by - early}))
    hurried = scenario.replace(flights=flights, world={"start_time": clock.start})
    try:
        return reserve_all(_Buffers(hurried, buffer, turn_share))
    except PlanningError as error:
        raise PlanningError(
            f"buffered found no plan with a buffer of {buffer:.3g} m (the tracking tube below) and "
            f"deadlines brought forward by {time_in_hand:.3g} s. {error}"
        ) from None


class Buffered(PlanFollower):
    name = "buffered"
    ranges = ranges_of(FollowTuning)

    def __init__(
        self, scenario: Scenario, reservations: list[Reservation], tuning: np.ndarray
    ) -> None:
        nominal, controls, _ = pack_reservations(reservations)
        # With no authority, the viewer offers no value tables.
        super().__init__(scenario, dataclasses.replace(nominal, authority=None), controls)
        self.tuning, self._views = tuning, constant_views(scenario)

    def actions_for(self, seen: np.ndarray) -> np.ndarray:
        actions = np.zeros((*seen.shape[:2], 3), np.float32)
        follow(seen, self._views, self.tuning, self._frame, self._paths, actions)
        return actions


def buffered(
    scenario: Scenario,
    buffer: float | None = None,
    time_in_hand: float | None = None,
    **options: float,
) -> Buffered:
    """Plan the flights in turn with a fixed buffer round each, and track the plan.

    It uses SPP's search for trajectories, but no tracking table and no proof. Nothing shows that a
    drone stays within its buffer, so there is no guarantee.

    Args:
        scenario: The scenario to plan.
        buffer: The metres that each path keeps from obstacles. Paths keep twice this, beyond the
            separation, from each other. By default, six widths are tried, and the widest that
            leaves a plan is used.
        time_in_hand: The seconds by which each flight is planned to be early, up to half of the
            time that it has. By default it grows with the buffer.
        **options: Parameters of `FollowTuning`, in place of those in tuned.json.

    Raises:
        PlanningError: No plan was found.
    """
    for name, value in (("buffer", buffer), ("time_in_hand", time_in_hand)):
        if not (value is None or (isinstance(value, numbers.Real) and 0 <= value < math.inf)):
            raise InputError(f"buffered: {name} must be a number from 0 up, not {value!r}.")
    tuning = parameters(Buffered.name, Buffered.ranges, options)
    views, allowance = constant_views(scenario), allowance_of(scenario)
    reaction = float(views["reaction"].max())
    drift = reaction * max(allowance.wind, _LEAST_DRIFT * float(views["max_speed"].max()))

    def planned(metres: float, turn_share: float) -> Buffered:
        usual = _TIME_IN_HAND * reaction * min(metres / drift, _BUFFERS[0])
        seconds = usual if time_in_hand is None else float(time_in_hand)
        return Buffered(scenario, _reserve(scenario, metres, seconds, turn_share), tuning)

    # An imperfect drone can also be `stray` from where its estimator believes it to be.
    usual = [drifts * drift + allowance.stray for drifts in _BUFFERS]
    buffers = usual if buffer is None else [float(buffer)]
    for metres in buffers:
        with contextlib.suppress(PlanningError):
            return planned(metres, _GENTLE)
    return planned(buffers[-1], 1.0)
