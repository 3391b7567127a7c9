"""The followed drone's reachable set. Its table is handed in, since no planner is known here."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import contourpy
import numpy as np

from spp_env.feedback.errors import InputError
from spp_env.recordings.recording import Recording
from spp_env.render import brushes, palette
from spp_env.render.camera import Camera
from spp_env.render.moment import Moment, between
from spp_env.render.pygames import pygame, smooth_line

_PIXELS = 11  # the least between the points at which the value is read
_TINT = palette.mix(palette.REACHABLE, 0.16, (0, 0, 0))  # added to the map
_EDGE = palette.mix(palette.REACHABLE, 0.8)


class Table(Protocol):
    """What `planners.value_table` returns."""

    times: tuple[float, float]
    cap: float

    def value(self, time: float, states: np.ndarray) -> np.ndarray: ...
    def discs(self, time: float) -> np.ndarray: ...


Tables = Callable[[Recording, int], Table]


class Outline(NamedTuple):
    """The set in view, as arrays of (K, 2) metres."""

    parts: list[list[np.ndarray]]  # each is its rim and then its holes
    edges: list[np.ndarray]  # those of the rims that are the set's own, and not where solving ended


def outline_of(table: Table, camera: Camera, time: float, heading: float) -> Outline:
    spacing = camera.lattice(_PIXELS)
    low, high = np.reshape(camera.box(), (2, 2)) / spacing
    xs, ys = (spacing * np.arange(math.floor(a), b + 1) for a, b in zip(low, high, strict=True))
    values = table.value(time, np.stack(np.broadcast_arrays(xs, ys[:, None], heading), axis=-1))
    # The value jumps to its cap in a wall, which would push the edge away from the wall.
    unsolved, values = values >= table.cap, values.clip(max=spacing)
    whole: Any = contourpy.contour_generator(xs, ys, values, fill_type="OuterOffset")
    solved: Any = contourpy.contour_generator(xs, ys, np.ma.array(values, mask=unsolved))
    parts = zip(*whole.filled(-math.inf, 0), strict=True)
    return Outline([np.split(points, ends[1:-1]) for points, ends in parts], solved.lines(0))


class Reachable:
    """Keeps the table of the drone that was last asked for."""

    def __init__(self, tables: Tables | None = None) -> None:
        self.tables = tables
        self._drone: int | None = None
        self._found: Table | str = ""
        self._solving: threading.Thread | None = None
        self._layer = pygame.Surface((0, 0))

    @property
    def pending(self) -> bool:
        """Whether the last `draw` was still waiting for a table."""
        return self._solving is not None

    @property
    def arrived(self) -> bool:
        """Whether that table is now there."""
        return self._solving is not None and not self._solving.is_alive()

    def _solve(self, tables: Tables, recording: Recording, drone: int) -> None:
        try:
            table = tables(recording, drone)
            table.value(0.0, np.zeros(3))  # any compiling belongs in this thread too
            self._found = table
        except (InputError, MemoryError, RuntimeError) as error:  # the last, if Python is exiting
            self._found = str(error) or "There is not enough memory for the table"

    def table_of(self, recording: Recording | None, drone: int, hurried: bool) -> Table | str:
        """The table, or why there is none. If `hurried`, it is solved while frames go on."""
        if recording is not None and recording.nominal is None:
            return "Only a policy that flies SPP's plan has a reachable set"
        if self.tables is None or recording is None:
            return "Reachable sets are shown by spp replay and spp run --render"
        if self._solving and (self.arrived or not hurried):
            self._solving.join()
            self._solving = None
        if self._solving is None and self._drone != drone:
            self._drone, self._found = drone, "The table could not be solved"
            job = (self.tables, recording, drone)
            if hurried:
                self._solving = threading.Thread(target=self._solve, args=job, daemon=True)
                self._solving.start()
            else:
                self._solve(*job)
        return f"Solving the table of drone_{drone}" if self._solving else self._found

    def draw(
        self,
        surface: pygame.Surface,
        camera: Camera,
        recording: Recording | None,
        moment: Moment,
        drone: int,
        hurried: bool,
    ) -> str:
        """The set at the planned heading, the earlier flights' discs, and the planned position.

        Returns why there is no set to show, or "".
        """
        table = self.table_of(recording, drone, hurried)
        if isinstance(table, str):
            return table
        assert recording is not None and recording.nominal is not None
        plan, (first, last) = recording.nominal, table.times
        if not first - 1e-6 <= moment.time <= last + 1e-6:
            begin, end = map(recording.scenario.time_text, table.times)
            return f"The set is solved from {begin} to {end}"
        path = plan.tracked[plan.offsets[drone] : plan.offsets[drone + 1]]
        into = moment.time / recording.scenario.world.dt - plan.departure_step[drone]
        into = min(max(into, 0), len(path) - 1)
        x, y, heading = between(path[math.floor(into)], path[math.ceil(into)], into % 1)
        self._fill(surface, camera, outline_of(table, camera, moment.time, heading))
        discs = table.discs(moment.time)
        centres, radii = camera.to_pixels(discs[:, :2]), discs[:, 2] * camera.scale
        for i in np.flatnonzero(camera.sees(centres, radii)):
            brushes.disc(surface, palette.NO_FLY_EDGE, centres[i], radii[i], 0.14, 0.8)
        brushes.disc(surface, palette.REACHABLE, camera.to_pixels((x, y)), 2.5, 1.0, 1.0)
        return ""

    def _fill(self, surface: pygame.Surface, camera: Camera, outline: Outline) -> None:
        if self._layer.get_size() != surface.get_size():
            self._layer = pygame.Surface(surface.get_size(), 0, surface)
        self._layer.fill(0)
        # A part may lie in another's hole, so the wider go first.
        for rings in sorted(outline.parts, key=lambda rings: -np.ptp(rings[0][:, 0])):
            for is_hole, ring in enumerate(rings):
                corners = camera.to_pixels(ring).tolist()
                pygame.draw.polygon(self._layer, (0, 0, 0) if is_hole else _TINT, corners)
        surface.blit(self._layer, (0, 0), special_flags=pygame.BLEND_RGB_ADD)
        for edge in outline.edges:
            smooth_line(surface, _EDGE, camera.to_pixels(edge).tolist())
