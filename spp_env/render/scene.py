"""What a picture shows that does not move: the map, pads, targets and paths, as geometry."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import shapely

from spp_env.core.records import NEIGHBOURS, RAYS
from spp_env.feedback.errors import InputError
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.recording import Recording
from spp_env.recordings.tracks import Tracks
from spp_env.render.lines import Paths
from spp_env.render.moment import Moment
from spp_env.render.palette import FLEET
from spp_env.scenario.model import Scenario


def one_or_two(given: Recording | Sequence[Recording]) -> list[Recording]:
    recordings = list(given) if isinstance(given, list | tuple) else [given]
    if not 1 <= len(recordings) <= 2:
        raise InputError(f"Give one recording, or two to go side by side, not {len(recordings)}.")
    for one in recordings:
        if not isinstance(one, Recording):
            raise InputError(
                f"A recording is needed, not {type(one).__name__}. Use load_recording(FILE), or "
                "rollout(..., record=True).recording."
            )
    return recordings  # type: ignore[return-value]


def flown_paths(recording: Recording) -> list[np.ndarray]:
    """For each flight, its (samples, 2) positions in the air."""
    return [recording.tracks.of(drone)[:, :2] for drone in range(len(recording.landed))]


def time_label(scenario: Scenario, time: float, decimals: int) -> str:
    """`Scenario.time_text` with a true minus sign."""
    return scenario.time_text(time, decimals).replace("-", "\N{MINUS SIGN}")


def given_time(scenario: Scenario, time: float) -> str:
    """A time from the scenario's file, with the decimals that it needs, up to three."""
    return time_label(scenario, time, next((d for d in range(3) if round(time, d) == time), 3))


def closure_text(scenario: Scenario, active: tuple[float, float]) -> str:
    begin, end = (given_time(scenario, time) for time in active)
    return f"{begin.removesuffix(' s')} to {end}"


class Scene:
    """`paths` are the nominal ones if there is a plan, else the flown ones if they are known."""

    def __init__(
        self,
        scenario: Scenario,
        nominal: Nominal | None = None,
        flown: Tracks | None = None,
        caption: str = "",
        sensors: tuple[int, int] | None = None,
    ) -> None:
        flights = scenario.flights
        if nominal is not None and len(nominal.samples) != len(flights):
            raise InputError(
                f"The plan has {len(nominal.samples)} trajectories, but {scenario.name} has "
                f"{len(flights)} flights. Use this scenario's plan."
            )
        self.scenario, self.nominal, self.caption = scenario, nominal, caption
        self.sensors = sensors or (NEIGHBOURS, RAYS)
        self.separation = scenario.world.separation
        self.pads, self.pad_of = np.unique([f.start for f in flights], axis=0, return_inverse=True)
        # Colours go by the target's position, so that they hold across variants of a scenario.
        circles = [(*flight.target, flight.radius) for flight in flights]
        self.targets, target_of = np.unique(circles, axis=0, return_inverse=True)
        self.hue = target_of % len(FLEET)
        always = (-math.inf, math.inf)
        self.windows = np.reshape([o.active or always for o in scenario.obstacles], (-1, 2))
        self.timed = np.isfinite(self.windows[:, 0])
        step = (scenario.drone.speed[1] + scenario.wind.max_speed) * scenario.world.dt
        self.paths: Paths | None = None
        if nominal is not None:
            self.paths = Paths(nominal.state, nominal.offsets[:-1], nominal.samples, step)
        elif flown is not None and flown.samples.any():
            self.paths = Paths(flown.columns["state"], flown.start, flown.samples, step)

    @classmethod
    def of(cls, recording: Recording) -> "Scene":
        summary = recording.summary
        parts = [str(summary["policy"])] if "policy" in summary else []
        parts += [f"wind {summary['wind']}"] if "wind" in summary else []
        caption = " · ".join(parts)
        return cls(
            recording.scenario, recording.nominal, recording.tracks, caption, recording.sensors
        )

    def tubes(self, moment: Moment) -> np.ndarray | None:
        """(N, 3) the centre and radius of each drone's tube, if the policy has tubes."""
        if moment.outlook is not None and np.isfinite(moment.outlook.tube).any():
            return moment.outlook.tube
        if moment.nominal is None or self.nominal is None:
            return None
        return np.column_stack([moment.nominal[:, :2], self.nominal.error_bound])

    def active(self, time: float) -> np.ndarray:
        """For each obstacle, whether it exists at this time."""
        return (self.windows[:, 0] <= time) & (time <= self.windows[:, 1])

    @functools.cached_property
    def obstacles(self) -> np.ndarray:
        """A polygon for each obstacle. Discs are within 1% of the separation, up to large sizes."""
        shapes = np.empty(len(self.scenario.obstacles), object)
        for index, obstacle in enumerate(self.scenario.obstacles):
            shapes[index] = obstacle.core
            if obstacle.radius:
                sides = min(8 + int(8 * math.sqrt(obstacle.radius / self.separation)), 512)
                shapes[index] = shapely.buffer(shapes[index], obstacle.radius, quad_segs=sides)
        return shapes

    @functools.cached_property
    def obstacle_tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.obstacles)
