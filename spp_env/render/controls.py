"""What keys and the mouse do, for a replay and for a running environment."""

import math

import numpy as np

from spp_env.render.moment import Moment
from spp_env.render.painter import Painter, pace_text
from spp_env.render.pygames import pygame
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline

ALARM_SECONDS = 1.0  # how long a violation stays on screen, however short it was
_SLOWEST, _FASTEST = 1 / 64, 2.0**17
_ZOOM_STEP = 1.3
_DRAG = 4  # pixels that the mouse may move in a click
_REPEAT_AFTER, _REPEAT_EVERY = 0.4, 0.04  # seconds, for a key held down
_LAG = 0.25  # seconds that play keeps behind a slower flight, which arrives in stretches
_LAYERS = {pygame.K_p: "paths", pygame.K_t: "trails", pygame.K_w: "wind"}
_LAYERS |= {pygame.K_r: "reachable", pygame.K_s: "senses"}
_ZOOMS = {
    **dict.fromkeys((pygame.K_PLUS, pygame.K_EQUALS, pygame.K_KP_PLUS), _ZOOM_STEP),
    **dict.fromkeys((pygame.K_MINUS, pygame.K_KP_MINUS), 1 / _ZOOM_STEP),
}
_VIEW_KEYS = (
    ("↑ ↓", "faster, slower"),
    ("wheel, + -", "zoom"),
    ("drag", "pan"),
    ("click, Tab", "follow a drone"),
    ("F", "fit the whole map"),
    ("P T W", "paths, trails, wind"),
    ("R S", "reachable set, senses"),
    ("Q, Esc", "close"),
)


def closes(event: pygame.event.Event) -> bool:
    if event.type == pygame.KEYDOWN:
        return event.key in (pygame.K_q, pygame.K_ESCAPE)
    return event.type in (pygame.QUIT, pygame.WINDOWCLOSE)


class Controls:
    """The state that a viewer can change, apart from the painter's camera."""

    keys: tuple[tuple[str, str], ...] = (("Space", "pause"), ("→", "one step"), *_VIEW_KEYS)

    def __init__(self, painter: Painter, speed: float) -> None:
        self.painter, self.speed = painter, speed
        self.paused = self.closed = False
        self.steps_asked = 0  # single steps that a paused environment may still take
        self._pointer = painter.map.center
        self._pressed: tuple[int, int] | None = None
        self._aimed: int | None = None
        self._dragging = False
        self._held: pygame.event.Event | None = None
        self._until_repeat = 0.0

    @property
    def pace(self) -> str:
        return "paused" if self.paused else pace_text(self.speed)

    @property
    def memory(self) -> float:
        """Seconds of the episode for which a past violation still alarms."""
        return 0.0 if self.paused else ALARM_SECONDS * self.speed

    @property
    def outdated(self) -> bool:
        return self.painter.outdated

    def draw(self, surface: pygame.Surface, moment: Moment) -> None:
        self.painter.draw(surface, moment, self.pace, self.keys, hurried=True)

    def handle(self, event: pygame.event.Event, moment: Moment) -> None:
        if closes(event):
            self.closed = True
        elif event.type == pygame.KEYDOWN:
            repeats = event.key in (pygame.K_LEFT, pygame.K_RIGHT, *_ZOOMS)
            self._held, self._until_repeat = event if repeats else None, _REPEAT_AFTER
            self._key(event.key, bool(event.mod & pygame.KMOD_SHIFT), moment)
        elif event.type == pygame.KEYUP:
            self._held = None
        elif event.type == pygame.MOUSEWHEEL:
            factor = _ZOOM_STEP ** min(max(event.precise_y, -10), 10)
            over_map = self.painter.map.collidepoint(self._pointer)
            self._zoom(factor, self._pointer if over_map else None)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT:
            self._pointer = event.pos
            self._press(event.pos, moment)
        elif event.type == pygame.MOUSEMOTION:
            self._move(event.pos)
            self._pointer = event.pos
        elif event.type == pygame.MOUSEBUTTONUP and event.button == pygame.BUTTON_LEFT:
            self._release()

    def advance(self, seconds: float, moment: Moment) -> None:
        """Let this much real time pass."""
        self._until_repeat -= seconds
        if self._held and self._until_repeat <= 0:
            self._until_repeat = _REPEAT_EVERY
            self._key(self._held.key, bool(self._held.mod & pygame.KMOD_SHIFT), moment)

    def _zoom(self, factor: float, pixel: tuple[int, int] | None = None) -> None:
        self.painter.zoom_to(self.painter.camera.scale * factor, pixel)

    def _key(self, key: int, shift: bool, moment: Moment) -> None:
        painter = self.painter
        if key == pygame.K_SPACE:
            self.paused, self.steps_asked = not self.paused, 0
        elif key == pygame.K_RIGHT:
            self.paused, self.steps_asked = True, self.steps_asked + 1
        elif key in (pygame.K_UP, pygame.K_DOWN):
            speed = self.speed * (2 if key == pygame.K_UP else 0.5)
            passes_real_time = (speed - 1) * (self.speed - 1) < 0
            self.speed = 1.0 if passes_real_time else min(max(speed, _SLOWEST), _FASTEST)
        elif key in _ZOOMS:
            self._zoom(_ZOOMS[key])
        elif key in _LAYERS:
            painter.layers[_LAYERS[key]] ^= True
        elif key == pygame.K_f:
            painter.followed, painter.camera = None, painter.overview
        elif key == pygame.K_TAB and moment.flying.any():
            aloft, sign = np.flatnonzero(moment.flying), -1 if shift else 1
            current = -(not shift) if painter.followed is None else painter.followed
            painter.follow(
                int(aloft[((sign * (aloft - current) - 1) % len(moment.state)).argmin()])
            )

    def _press(self, pixel: tuple[int, int], moment: Moment) -> None:
        self._aimed = self.painter.drone_at(pixel, moment)  # it will have moved by the release
        self._pressed = pixel if self.painter.map.collidepoint(pixel) else None
        self._dragging = False

    def _move(self, pixel: tuple[int, int]) -> None:
        if self._pressed and (self._dragging or math.dist(pixel, self._pressed) > _DRAG):
            x, y = self._pointer if self._dragging else self._pressed
            self._dragging, self.painter.followed = True, None
            self.painter.camera = self.painter.camera.panned(pixel[0] - x, pixel[1] - y)

    def _release(self) -> None:
        if self._pressed and not self._dragging:
            self.painter.followed = None
            if self._aimed is not None:
                self.painter.follow(self._aimed)
        self._pressed = None


class ReplayControls(Controls):
    """Adds the freedom to move in time."""

    keys = (
        ("Space", "pause"),
        ("← →", "one step; Shift: 100"),
        ("Home, End", "start, end"),
        ("V O", "next violation, override"),
        *_VIEW_KEYS,
    )

    def __init__(self, painter: Painter, speed: float | None = None) -> None:
        assert painter.timeline is not None
        self.timeline = painter.timeline
        super().__init__(painter, speed or self.timeline.default_speed)
        self.time = self.timeline.first_launch
        self._scrubbing = False
        self._show_highlight()

    def _show_highlight(self) -> None:
        if self.timeline.highlight:
            time, drone = self.timeline.highlight
            self.paused, self.time = True, self.timeline.stepped(time, 0)
            if drone is not None and self.painter.followed is None:
                self.painter.follow(drone)

    def go_on(self, scene: Scene, timeline: Timeline) -> None:
        """Take up a later state of an episode that is still flying."""
        if timeline is self.timeline:
            return
        if self.speed == self.timeline.default_speed:
            self.speed = timeline.default_speed
        if not self.timeline.launched:
            self.time = timeline.first_launch if timeline.launched else timeline.end
        self.timeline = timeline
        self.painter.go_on(scene, timeline)
        self._show_highlight()

    @property
    def at_end(self) -> bool:
        return self.time >= self.timeline.end and not self.timeline.growing

    @property
    def stands_still(self) -> bool:
        """Whether nothing more will happen without the user."""
        return self.at_end or (self.paused and self.timeline.highlight is not None)

    @property
    def _allowed_speed(self) -> float:
        if self.timeline.growing:
            return min(self.speed, (self.timeline.end - self.time) / _LAG)
        return self.speed

    @property
    def pace(self) -> str:
        if not self.paused and self._allowed_speed < self.speed:
            return "live" if self.timeline.launched else ""
        return "ended" if self.at_end else super().pace

    @property
    def memory(self) -> float:
        return super().memory * self._allowed_speed / self.speed

    def moment(self) -> Moment:
        return self.timeline.moment(self.time, 0.0 if self._scrubbing else self.memory)

    def advance(self, seconds: float, moment: Moment) -> None:
        super().advance(seconds, moment)
        if not self.paused and not self._scrubbing:
            self.time = min(self.time + seconds * self._allowed_speed, self.timeline.end)

    def _key(self, key: int, shift: bool, moment: Moment) -> None:
        timeline = self.timeline
        if key in (pygame.K_LEFT, pygame.K_RIGHT):
            steps = (100 if shift else 1) * (1 if key == pygame.K_RIGHT else -1)
            self.paused, self.time = True, timeline.stepped(self.time, steps)
        elif key in (pygame.K_HOME, pygame.K_END):
            self.time = timeline.first_launch if key == pygame.K_HOME else timeline.end
        elif key == pygame.K_SPACE and self.at_end:
            self.paused, self.time = False, timeline.first_launch
        elif key == pygame.K_v and len(timeline.incident_time):
            later = timeline.incident_time > self.time + timeline.dt * 1e-3
            incident = int(later.argmax())  # after the last comes the first
            self.paused, self.time = True, float(timeline.incident_time[incident])
            self.painter.follow(int(timeline.incident_drone[incident]))
        elif key == pygame.K_o:
            self._next_override()
        else:
            super()._key(key, shift, moment)

    def _next_override(self) -> None:
        """Go to where the shield next begins to step in, for the followed drone or else for any."""
        timeline = self.timeline
        changed = timeline.overrides(self.painter.followed) > 0
        if len(begins := np.flatnonzero(changed & ~np.roll(changed, 1))):
            sample = begins[(begins > timeline.position(self.time)).argmax()]
            self.paused, self.time = True, timeline.start + sample * timeline.dt
            if self.painter.followed is None and (outlook := self.moment().outlook):
                self.painter.follow(int(outlook.stepped_in.argmax()))

    def _press(self, pixel: tuple[int, int], moment: Moment) -> None:
        super()._press(pixel, moment)
        self._scrubbing = self.painter.strip.collidepoint(pixel)
        self._move(pixel)

    def _move(self, pixel: tuple[int, int]) -> None:
        super()._move(pixel)
        if self._scrubbing and self.painter.timeline_bar:
            self.time = self.painter.timeline_bar.time_at(pixel[0])

    def _release(self) -> None:
        super()._release()
        self._scrubbing = False
