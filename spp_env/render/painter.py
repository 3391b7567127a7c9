"""`Painter`: one view of a scene, and the frames it shows."""

import math
import operator
from collections.abc import Sequence

import numpy as np

from spp_env.feedback.errors import InputError
from spp_env.render import drones, overlays, panel, reasons, senses
from spp_env.render.backdrop import Backdrop
from spp_env.render.broadcast import Status
from spp_env.render.camera import Camera
from spp_env.render.ground import Content
from spp_env.render.moment import Moment
from spp_env.render.pygames import pygame
from spp_env.render.reachable import Reachable, Tables
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline

FRAME_SIZE = (960, 640)
INSIGHTS = ("reachable", "senses")  # the layers that are about the followed drone
_CLICK_REACH = 16  # pixels
_CLOSEST = 300  # pixels to the separation
_CLOSE_UP = 11  # times the distance that neighbours keep, across the view


def pace_text(speed: float) -> str:
    return f"{float(f'{speed:.3g}'):g}\N{MULTIPLICATION SIGN}"


def to_array(surface: pygame.Surface) -> np.ndarray:
    """(height, width, 3) uint8, a copy."""
    data = np.frombuffer(pygame.image.tobytes(surface, "RGB"), np.uint8)
    return data.reshape(surface.get_height(), surface.get_width(), 3).copy()


class Painter:
    """Lays out the map, the panel and, given a timeline, its bar."""

    def __init__(
        self,
        scene: Scene,
        size: tuple[int, int],
        timeline: Timeline | None = None,
        tables: Tables | None = None,
    ) -> None:
        self.scene, self.timeline = scene, timeline
        self.followed: int | None = None
        self.layers = {"paths": True, "trails": True, "wind": True} | dict.fromkeys(INSIGHTS, False)
        self.status, self._awaits_table = Status(""), False
        self._backdrop, self.reachable = Backdrop(), Reachable(tables)
        self._lay_out(size)
        self.camera = self.overview

    def _lay_out(self, size: tuple[int, int]) -> None:
        self.size = size
        below = overlays.TIMELINE_HEIGHT if self.timeline else 0
        self.map = pygame.Rect(0, 0, max(size[0] - panel.WIDTH, 1), max(size[1] - below, 1))
        self.strip = pygame.Rect(0, self.map.bottom, self.map.width, below)
        self.timeline_bar = self._timeline_bar()
        self.overview = Camera.fitting(self.scene.scenario.world.bounds, self.map.size)

    def _timeline_bar(self) -> overlays.TimelineBar | None:
        if self.timeline is None:
            return None
        return overlays.TimelineBar(self.timeline, self.map.width, self.followed)

    def go_on(self, scene: Scene, timeline: Timeline) -> None:
        """Keep the view, now that more is known of the same episode."""
        self.scene, self.timeline = scene, timeline
        self._lay_out(self.size)

    def resize(self, size: tuple[int, int]) -> None:
        old, whole = self.camera, self.camera == self.overview
        self._lay_out(size)
        self.camera = self.overview if whole else Camera(old.x, old.y, old.scale, self.map.size)

    @property
    def sharp(self) -> bool:
        """Whether the last frame had its own picture of the map, and waited for nothing."""
        return self._backdrop.sharp and not self._awaits_table

    @property
    def outdated(self) -> bool:
        """Whether the last frame would be better if it were drawn again now."""
        return not self._backdrop.sharp or (self._awaits_table and self.reachable.arrived)

    @property
    def close_up(self) -> float:
        """A scale at which discs and tubes are plain to see, with the neighbours in view."""
        scene = self.scene
        tube = float(scene.nominal.error_bound.max()) if scene.nominal else scene.separation / 2
        spacing = scene.separation + 2 * (tube if 0 < tube < math.inf else 0)
        return max(min(self.map.size) / (_CLOSE_UP * spacing), self.overview.scale)

    def zoom_to(self, scale: float, pixel: tuple[int, int] | None = None) -> None:
        whole = self.overview.scale
        scale = min(max(scale, whole / 4), max(_CLOSEST / self.scene.separation, 4 * whole))
        self.camera = self.camera.zoomed(scale, pixel)

    def follow(self, drone: int) -> None:
        """Keep this drone in the middle of a close-up."""
        count = len(self.scene.scenario.flights)
        if not 0 <= operator.index(drone) < count:
            raise InputError(f"There is no drone {drone} to follow. Choose from 0 to {count - 1}.")
        self.followed = drone
        self.zoom_to(max(self.camera.scale, self.close_up))

    def drone_at(self, pixel: tuple[int, int], moment: Moment) -> int | None:
        distances = np.hypot(*(self.camera.to_pixels(moment.state[:, :2]) - pixel).T)
        nearest = int(np.nan_to_num(distances, nan=np.inf).argmin())
        reach = max(_CLICK_REACH, self.scene.separation / 2 * self.camera.scale)
        return nearest if distances[nearest] <= reach else None

    def _keep_up(self, moment: Moment, drone: int) -> None:
        if moment.flying[drone]:
            self.camera = self.camera.at(moment.state[drone, :2])
        elif moment.waiting[drone]:
            self.camera = self.camera.at(self.scene.scenario.flights[drone].start)
        elif self.timeline:  # the view may have jumped here from any time
            self.camera = self.camera.at(self.timeline.last_place[drone])

    def _draw_insights(self, view: pygame.Surface, moment: Moment, hurried: bool) -> str:
        """Returns what to say of any that was asked for and cannot be shown."""
        drone, self._awaits_table = self.followed, False
        if drone is None:
            asked = any(self.layers[name] for name in INSIGHTS)
            return "Click a drone or press Tab to follow one" if asked else ""
        if self.layers["senses"]:
            senses.draw_senses(view, self.camera, self.scene, moment, drone)
        if not self.layers["reachable"]:
            return ""
        recording = self.timeline.recording if self.timeline else None
        note = self.reachable.draw(view, self.camera, recording, moment, drone, hurried)
        self._awaits_table = self.reachable.pending
        return note

    def _draw_card(self, view: pygame.Surface, moment: Moment, drone: int) -> None:
        yields = reasons.yielding(self.scene, moment, drone)
        kept_from = moment.outlook.kept_from[drone] if moment.outlook else -1
        if 0 <= (other := yields[1] if yields else kept_from) < len(moment.state):
            drones.draw_cause(view, self.camera, moment, drone, other)
        overlays.draw_card(view, self.scene, moment, drone, yields)

    def draw(
        self,
        surface: pygame.Surface,
        moment: Moment,
        pace: str = "",
        keys: Sequence[tuple[str, str]] = (),
        hurried: bool = False,
    ) -> None:
        """If `hurried`, a large map may take some more frames to come out sharp."""
        if surface.get_size() != self.size:
            self.resize(surface.get_size())
        if self.followed is not None:
            self._keep_up(moment, self.followed)
        scene, camera, whole = self.scene, self.camera, surface.get_rect()
        view = surface.subsurface(self.map.clip(whole))
        active = scene.active(moment.time).tobytes()
        content = Content(scene, active, self.layers["paths"], self.followed)
        self._backdrop.draw(view, camera, content, hurried)
        note = self._draw_insights(view, moment, hurried)
        if self.layers["wind"]:
            drones.draw_flow(view, camera, scene, moment)
        if self.layers["paths"]:
            drones.draw_reserved(view, camera, scene, moment)
        if self.layers["trails"]:
            drones.draw_trails(view, camera, scene, moment)
        drones.draw_discs(view, camera, scene, moment)
        if self.layers["wind"]:
            drones.draw_wind(view, camera, scene, moment)
        drones.draw_overrides(view, camera, scene, moment)
        drones.draw_intruders(view, camera, scene, moment, self.layers["trails"])
        drones.draw_drones(view, camera, scene, moment, self.followed)
        overlays.draw_scale_bar(view, camera)
        if self.followed is not None:
            self._draw_card(view, moment, self.followed)
        overlays.draw_alarm(view, moment)
        overlays.draw_status(view, Status(note) if note else self.status, view.get_height() - 62)
        if self.timeline_bar and self.timeline_bar.drone != self.followed:
            self.timeline_bar = self._timeline_bar()
        if self.timeline_bar:
            self.timeline_bar.draw(surface.subsurface(self.strip.clip(whole)), moment.time)
        side = whole.clip(self.map.right, 0, panel.WIDTH, whole.height)
        panel.draw_panel(surface.subsurface(side), scene, moment, pace, keys, self.layers)

    def frame(self, moment: Moment, pace: str = "") -> np.ndarray:
        """(height, width, 3) uint8. Needs no display."""
        surface = pygame.Surface(self.size, depth=32)
        self.draw(surface, moment, pace)
        return to_array(surface)
