"""What lies over the map or under it: scale bar, alarm, the followed drone's card, timeline."""

import math

import numpy as np

from spp_env.recordings.tracks import HITTING, NEAR_INTRUDER, TOO_CLOSE
from spp_env.render import brushes, palette
from spp_env.render.broadcast import Status
from spp_env.render.brushes import write
from spp_env.render.camera import Camera
from spp_env.render.ground import GRID_PIXELS
from spp_env.render.moment import Moment
from spp_env.render.panel import metres
from spp_env.render.pygames import pygame
from spp_env.render.reasons import shield_readings
from spp_env.render.scene import Scene, given_time, time_label
from spp_env.render.timeline import Timeline

TIMELINE_HEIGHT = 46
_TRACK_INSET = 72  # pixels, or more if the times at its ends need them
_ALARMS = {TOO_CLOSE: "SEPARATION LOST", HITTING: "OBSTACLE HIT", NEAR_INTRUDER: "NEAR AN INTRUDER"}


def draw_scale_bar(surface: pygame.Surface, camera: Camera) -> None:
    length = camera.round_length(GRID_PIXELS)
    left, y = 18, surface.get_height() - 18
    right = left + round(length * camera.scale)
    corners = [(left, y - 5), (left, y), (right, y), (right, y - 5)]
    pygame.draw.lines(surface, palette.TEXT, False, corners)
    text = f"{length:g} m" if length < 1000 else f"{length / 1000:g} km"
    write(surface, text, ((left + right) / 2, y - 4), 12, anchor="midbottom")


def alarm_text(moment: Moment) -> str:
    parts = []
    for bit, what in _ALARMS.items():
        if drones := np.flatnonzero(moment.alarm & bit).tolist():
            more = f" +{len(drones) - 3}" if len(drones) > 3 else ""
            named = ", ".join(map(str, drones[:3]))
            parts.append(f"{what}: drone{'s' * (len(drones) > 1)} {named}{more}")
    return "    ".join(parts)


def draw_alarm(surface: pygame.Surface, moment: Moment) -> None:
    """A frame and a banner, which show wherever the camera is looking."""
    if text := alarm_text(moment):
        view = surface.get_rect()
        pygame.draw.rect(surface, palette.ALARM, view, 5)
        surface.fill(palette.ALARM, (0, 0, view.width, 32))
        write(surface, text, (view.centerx, 16), 15, anchor="center", bold=True, most=view.w - 20)


def draw_status(surface: pygame.Surface, status: Status, y: int) -> None:
    """What a run is doing, on a plate whose middle is at this height."""
    if not status.text:
        return
    text = brushes.label(status.text, 14, palette.TEXT, False, surface.get_width() - 60)
    plate = pygame.Rect(0, 0, max(text.get_width() + 36, 200), 38)
    plate.center = (surface.get_width() // 2, y)
    pygame.draw.rect(surface, palette.PANEL, plate, border_radius=6)
    pygame.draw.rect(surface, palette.EDGE, plate, 1, border_radius=6)
    surface.blit(text, text.get_rect(center=plate.center))
    if status.share is not None:
        bar = pygame.Rect(plate.left + 8, plate.bottom - 7, plate.width - 16, 3)
        surface.fill(palette.RULE, bar)
        surface.fill(palette.FLEET[0], (*bar.topleft, round(status.share * bar.width), 3))


def drone_readings(scene: Scene, moment: Moment, drone: int) -> list[tuple[str, str]]:
    rows = [("due at", given_time(scene.scenario, scene.scenario.flights[drone].arrive_by))]
    if not moment.flying[drone]:
        status = "landed" if moment.landed[drone] else "crashed"
        return [("status", "waiting" if moment.waiting[drone] else status), *rows]
    here, (speed, turn) = moment.state[drone, :2], moment.control[drone]
    if math.isfinite(speed):
        rows += [("speed", f"{speed:.1f} m/s"), ("turn rate", f"{turn:z.2f} rad/s")]
        rows += [("wind", f"{math.hypot(*moment.wind[drone]):.1f} m/s")]
    distances = np.delete(np.hypot(*(moment.state[:, :2] - here).T), drone)
    rows += [("nearest drone", metres(np.fmin.reduce(distances, initial=math.inf)))]
    if len(moment.intruders):
        distances = np.hypot(*(moment.intruders[:, :2] - here).T)
        rows += [("nearest intruder", metres(np.fmin.reduce(distances)))]
    if (tubes := scene.tubes(moment)) is not None:
        rows += [("tracking error", metres(math.dist(here, tubes[drone, :2])))]
        rows += [("its bound", metres(tubes[drone, 2]))]
    return rows + shield_readings(moment, drone)


def draw_card(
    surface: pygame.Surface,
    scene: Scene,
    moment: Moment,
    drone: int,
    yields: tuple[str, int] | None,
) -> None:
    rows, name = drone_readings(scene, moment, drone), scene.scenario.flights[drone].name
    rows += [(yields[0], f"drone_{yields[1]}")] if yields else []
    card = pygame.Rect(14, 42, 212, 42 + 17 * len(rows))
    pygame.draw.rect(surface, palette.PANEL, card, border_radius=6)
    pygame.draw.rect(surface, palette.RULE, card, 1, border_radius=6)
    left, right = card.left + 12, card.right - 12
    sprite = brushes.dart(palette.FLEET[scene.hue[drone]], 6, 0)
    brushes.stamp(surface, sprite, (left + 5, card.top + 18))
    title = f"drone_{drone}" + (f"  {name}" if name else "")
    write(surface, title, (left + 18, card.top + 10), bold=True, most=right - left - 18)
    for index, (what, value) in enumerate(rows):
        y = card.top + 34 + 17 * index
        write(surface, what, (left, y), 12, palette.MUTED)
        write(surface, value, (right, y), 12, anchor="topright")


class TimelineBar:
    """The strip under the map: drones aloft over time, violations, and the present.

    What an episode has yet to fly is a thin line. Under it is where a shield stepped in, for
    `drone` or else for any.
    """

    def __init__(self, timeline: Timeline, width: int, drone: int | None = None) -> None:
        self.drone, self._overrides = drone, timeline.overrides(drone)
        self._timeline, self._span = timeline, max(timeline.horizon - timeline.start, timeline.dt)
        scenario = timeline.recording.scenario
        self._ends = [
            brushes.label(time_label(scenario, time, 0), 11, palette.MUTED, False, 200)
            for time in (timeline.start, timeline.horizon)
        ]
        inset = max(_TRACK_INSET, *(label.get_width() + 18 for label in self._ends))
        self.track = pygame.Rect(inset, 9, max(width - 2 * inset, 2), 28)
        self._ahead = self._strip(width, palette.RULE)
        self._behind = self._strip(width, palette.mix(palette.FLEET[0], 0.6))

    def _strip(self, width: int, colour: palette.Colour) -> pygame.Surface:
        timeline, track = self._timeline, self.track
        strip = pygame.Surface((width, TIMELINE_HEIGHT))
        strip.fill(palette.PANEL)
        strip.fill(palette.RULE, (0, 0, width, 1))
        strip.fill(palette.RULE, (track.left, track.bottom - 1, track.width, 1))
        firsts = np.arange(track.width) * (round(self._span / timeline.dt) + 1) // track.width
        firsts = firsts[firsts < len(timeline.airborne)]
        aloft = np.maximum.reduceat(timeline.airborne, firsts)
        heights = 2 + (track.height - 12) * aloft // max(aloft.max(), 1)
        for x, height in enumerate(heights.tolist(), track.left):
            strip.fill(colour, (x, track.bottom - height, 1, height))
        for x in np.flatnonzero(np.logical_or.reduceat(timeline.violating, firsts)).tolist():
            strip.fill(palette.ALARM, (track.left + x - 1, track.top - 3, 3, 11))
        shares = np.maximum.reduceat(self._overrides, firsts)
        for x in np.flatnonzero(shares).tolist():
            mark = palette.mix(palette.ASKED, 0.35 + 0.65 * shares[x], palette.PANEL)
            strip.fill(mark, (track.left + x, track.bottom + 2, 1, 5))
        start, end = self._ends
        strip.blit(start, start.get_rect(bottomright=(track.left - 10, track.bottom + 2)))
        strip.blit(end, end.get_rect(bottomleft=(track.right + 10, track.bottom + 2)))
        return strip

    def time_at(self, x: int) -> float:
        share = max((x - self.track.left) / self.track.width, 0.0)
        return min(self._timeline.start + share * self._span, self._timeline.end)

    def draw(self, surface: pygame.Surface, time: float) -> None:
        track = self.track
        x = track.left + round((time - self._timeline.start) / self._span * track.width)
        surface.blit(self._ahead, (0, 0))
        surface.blit(self._behind, (0, 0), (0, 0, x, TIMELINE_HEIGHT))
        surface.fill(palette.TEXT, (x - 1, track.top - 2, 2, track.height + 2))
        brushes.disc(surface, palette.TEXT, (x, track.bottom - 1), 4.5, 1.0, 1.0)
