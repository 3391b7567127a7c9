"""A window on the screen, and playing a recording in it."""

import os
import sys
import weakref
from collections.abc import Sequence
from typing import ClassVar

from spp_env.feedback.errors import InputError
from spp_env.feedback.text import printable
from spp_env.recordings.recording import Recording
from spp_env.render import overlays, palette
from spp_env.render.broadcast import Status
from spp_env.render.controls import Controls, ReplayControls, closes
from spp_env.render.moment import Moment
from spp_env.render.pygames import open_pane, pygame
from spp_env.render.reachable import Tables
from spp_env.render.replays import SideBySide, painters_of, whole_size
from spp_env.render.scene import one_or_two

FRAME_RATE = 60
WINDOW_SIZE = (1280, 800)
_SMALLEST = (640, 620)  # the whole key list still fits
_UNSEEN = ("dummy", "offscreen")  # SDL's drivers that show nothing
_LONGEST_FRAME = 0.25  # seconds; after a stall the replay goes on from where it was


def require_display() -> None:
    """Refuse if no window can be shown, unless SDL_VIDEODRIVER asks for an unseen one."""
    chosen = os.environ.get("SDL_VIDEODRIVER")
    reason = None
    if sys.platform == "linux" and not (
        chosen or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        reason = "DISPLAY is not set"
    else:
        try:
            pygame.display.init()
        except pygame.error as error:
            reason = str(error)
        if not reason and not chosen and pygame.display.get_driver() in _UNSEEN:
            reason = "none answers"
            pygame.display.quit()
    if reason:
        raise InputError(
            f"There is no display to open a window on ({reason}). Write a video with "
            "--video FILE.mp4, or in Python use render_mode='rgb_array'."
        )


def check_speed(speed: float | None) -> None:
    if speed is not None and not 0.01 <= speed <= 1e6:
        raise InputError(f"The speed is a multiple of real time from 0.01 to 1e6, not {speed:g}.")


class Window:
    """One of any number of windows, each of which gets its own events."""

    _open: ClassVar["weakref.WeakSet[Window]"] = weakref.WeakSet()

    def __init__(self, title: str, sides: int = 1) -> None:
        for other in [window for window in self._open if window.lost]:
            other.close()  # once pygame is started again, they would seem to be there
        require_display()
        if pygame.display.get_driver() == "x11":
            # Frames are drawn in memory; showing them through software OpenGL doubles their cost.
            os.environ.setdefault("SDL_FRAMEBUFFER_ACCELERATION", "0")
        desktop = pygame.display.get_desktop_sizes()[0]
        self.seen = pygame.display.get_driver() not in _UNSEEN
        size, smallest = whole_size(WINDOW_SIZE, sides), whole_size(_SMALLEST, sides)
        if self.seen:
            size = (min(size[0], desktop[0] - 40), min(size[1], desktop[1] - 80))
        try:
            self._pane = open_pane(f"{printable(title, 80)} - spp", size, smallest)
        except RuntimeError as error:
            raise InputError(f"Cannot open a window: {error}. Write a video instead.") from error
        self._events: list[pygame.event.Event] = []
        self._showing: object = None  # what the last frame of a replay was of
        self._open.add(self)

    @property
    def lost(self) -> bool:
        """Whether other code has shut pygame down, as another environment's `close` may."""
        return self not in self._open or not pygame.display.get_init()

    def _own_events(self) -> list[pygame.event.Event]:
        for event in pygame.event.get():  # SDL has one queue for all windows
            for window in self._open:
                if getattr(event, "window", None) in (None, window._pane.window):
                    window._events.append(event)
        events, self._events = self._events, []
        return events

    def listen(self, controls: Controls, moment: Moment) -> None:
        """Pass what the user has done since the last call to the controls."""
        for event in self._own_events():
            controls.handle(event, moment)
            self._showing = None

    def show(self, controls: Controls, moment: Moment) -> None:
        controls.draw(self._pane.surface(), moment)
        self._pane.flip()

    def announce(self, status: Status) -> bool:
        """Show only this, while there is no map yet. False if the user has closed the window."""
        surface = self._pane.surface()
        surface.fill(palette.OUTSIDE)
        overlays.draw_status(surface, status, surface.get_height() // 2)
        self._pane.flip()
        return not any(map(closes, self._own_events()))

    def plays(self, controls: ReplayControls) -> bool:
        """Whether there is more to show. A window that nobody can see has none once it stops."""
        return not controls.closed and (self.seen or not controls.stands_still)

    def play_frame(self, controls: ReplayControls, clock: pygame.time.Clock) -> None:
        """A picture that would be the same is not drawn again: a planner may want the core."""
        moment, painter = controls.moment(), controls.painter
        showing = (moment.time, controls.pace, controls.timeline, painter.status, painter.camera)
        if showing != self._showing or controls.outdated:
            self.show(controls, moment)
            self._showing = showing
        seconds = clock.tick(FRAME_RATE) / 1000
        self.listen(controls, moment)
        controls.advance(min(seconds, _LONGEST_FRAME), moment)

    def close(self) -> None:
        if self in self._open:
            self._open.discard(self)
            self._events.clear()
            self._pane.close()
            if pygame.display.get_init() and not self._open:
                pygame.event.clear(pygame.QUIT)  # or the next window would close at once


def play(
    recording: Recording | Sequence[Recording],
    *,
    speed: float | None = None,
    follow: int | None = None,
    show: Sequence[str] = (),
    tables: Tables | None = None,
) -> None:
    """Show a recording until the window is closed, or until its end if nobody can see the window.

    Args:
        recording: The episode, or a list of two to play side by side on one clock.
        speed: A multiple of real time. By default the run takes about 30 s, or its real time if
            that is less.
        follow: The number of a drone to follow in close-up.
        show: What to show of that drone from the start: "reachable" (its backward reachable set),
            "senses" (its rays and the neighbours that it observes) or both.
        tables: `planners.value_table`, without which there are no reachable sets to show.
    """
    check_speed(speed)
    recordings = one_or_two(recording)
    size = whole_size(WINDOW_SIZE, len(recordings))
    painters = painters_of(recordings, size, follow, show, tables)
    controls = SideBySide(painters, speed) if painters[1:] else ReplayControls(painters[0], speed)
    window, clock = Window(recordings[0].scenario.name, len(painters)), pygame.time.Clock()
    try:
        while window.plays(controls):
            window.play_frame(controls, clock)
    finally:
        window.close()
