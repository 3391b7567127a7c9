"""`RunningView`: what `render()` shows of a running environment."""

import time
import warnings
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spp_env.core import records
from spp_env.core.intruder_models import state_of
from spp_env.core.worlds import Worlds
from spp_env.feedback.errors import InputError
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.tracks import KINDS, Outlook
from spp_env.render.controls import Controls
from spp_env.render.moment import INTRUDER_TRAIL, Moment, default_speed
from spp_env.render.painter import FRAME_SIZE, Painter
from spp_env.render.scene import Scene
from spp_env.render.window import FRAME_RATE, Window

MODES = ("human", "rgb_array")
_KEPT = 512  # looks whose positions are remembered for trails
_EVER = ("ever_too_close", "ever_hit", "ever_near_intruder")  # in the order of KINDS
_FRAME_MEMORY = 1.0  # seconds of the episode for which a violation stays in rgb_array frames


def _bits(flags: ArrayLike) -> np.ndarray:
    """(N,) verdicts, from a row of flags for each kind of violation."""
    return np.dot(KINDS, flags).astype(np.uint8)


class _Episode:
    """What has been seen of one episode. Steps may pass unseen between two looks."""

    def __init__(self, worlds: Worlds, world: int) -> None:
        self._world = world
        self._worlds, self._stream = worlds, int(worlds.worlds["stream"][world])
        self._drones, self._time = worlds.drones[world].copy(), -np.inf
        count = len(self._drones)
        self._record, self._now = np.zeros((2, count), np.uint8)
        self._alarmed = np.full((len(KINDS), count), -np.inf)  # when each kind was last seen
        self._incidents = np.zeros((0, 2))
        self._past_time, self._past = deque[float](maxlen=_KEPT), deque[np.ndarray](maxlen=_KEPT)
        scenario, self._flow = worlds.scenarios[world], worlds.flow(world)
        self._intruders = deque[np.ndarray](maxlen=round(INTRUDER_TRAIL / scenario.world.dt) + 1)
        self._delay, self._outlooks = scenario.flaws.delay, dict[int, Outlook | None]()

    @property
    def _flights(self) -> np.ndarray:
        return np.asarray(self._worlds.maps.flights)[self._worlds.row(self._world)]

    def goes_on(self) -> bool:
        """False after a reset, even one to the same seed: something has gone backwards."""
        now, then = self._worlds.drones[self._world], self._drones
        launched = then["launch_step"] != records.NEVER
        return bool(
            self._stream == self._worlds.worlds["stream"][self._world]
            and self._time <= self._worlds.time(self._world)
            and (now["launch_step"] == then["launch_step"])[launched].all()
            and all((now[name] >= then[name]).all() for name in ("status", "effort", *_EVER))
        )

    def _see_intruders(self, seconds: float) -> None:
        rows = self._worlds.intruders[self._world]
        state = state_of(rows)
        if self._intruders:  # one that has come too far is another, which entered between looks
            moved = np.hypot(*(state - self._intruders[-1])[:, :2].T)
            speed = np.hypot(rows["velocity_x"], rows["velocity_y"])
            self._intruders[-1][moved > 1.5 * speed * seconds] = np.nan
        self._intruders.append(state)

    def _in_effect(self, outlook: Outlook | None, step: int) -> Outlook | None:
        """With a delay, the step just flown was decided earlier, perhaps between two looks."""
        self._outlooks = {at: kept for at, kept in self._outlooks.items() if at >= step}
        self._outlooks[step + self._delay] = outlook
        return outlook and (self._outlooks.get(step) or Outlook.empty(len(self._drones)))

    def look(self) -> None:
        if self._time == self._worlds.time(self._world):
            return
        drones, now = self._worlds.drones[self._world].copy(), self._worlds.time(self._world)
        if self._past:  # a trail begins at the pad
            new = drones["launch_step"] != self._drones["launch_step"]
            self._past[-1][new] = records.columns(self._flights[new], "x", "y")
        self._see_intruders(now - self._time)
        self._drones, self._time = drones, now
        flying, places = drones["status"] == records.FLYING, records.columns(drones, "x", "y")
        record = _bits([drones[name] for name in _EVER])
        found = _bits([drones["too_close"], drones["hitting"] & flying, drones["near_intruder"]])
        found |= record & ~self._record
        began = places[found & ~self._now > 0]
        if len(began):
            self._incidents = np.concatenate([self._incidents, began])
        self._record, self._now = record, found
        self._alarmed[np.bitwise_and.outer(KINDS, found) > 0] = now
        self._past_time.append(now)
        self._past.append(np.where(flying[:, None], places, np.nan))

    def moment(self, nominal: Nominal | None, outlook: Outlook | None, memory: float) -> Moment:
        drones, world = self._drones, self._worlds.worlds[self._world]
        status, step = drones["status"], int(world["step"])
        landed, launched = status == records.LANDED, drones["launch_step"] != records.NEVER
        # Running out of time leaves a drone where it was, in the air or on its pad.
        aloft = (launched & ~landed & (status != records.CRASHED))[:, None]
        due = self._flights["deadline_step"]
        errors = self._worlds.flaws[self._world]["position_error"]
        return Moment(
            time=self._time,
            state=np.where(aloft, records.states(drones), np.nan),
            nominal=nominal.at(step) if nominal else None,
            control=np.where(aloft, records.controls(drones), np.nan),
            wind=np.where(aloft, records.columns(drones, "wind_x", "wind_y"), np.nan),
            waiting=~launched,
            landed=landed,
            late=np.where(landed, drones["end_step"], step) > due,
            alarm=_bits(self._alarmed >= self._time - memory),
            record=self._record,
            incidents=self._incidents,
            least=float(world["min_separation"]),
            past_time=np.array(self._past_time),
            past=lambda rows, which: np.array([self._past[row] for row in rows])[:, which],
            flow=self._flow,
            outlook=self._in_effect(outlook, step),
            intruder_past=np.array(self._intruders),
            position_error=np.column_stack([errors.real, errors.imag]) if len(errors) else None,
        )


class RunningView:
    """One of `worlds`, in a window ("human") or as arrays ("rgb_array").

    The window holds the environment to the speed chosen in it, and stops it while paused. Once the
    user closes it, or if there is no display (which is a warning), `render` does nothing.
    `nominal` may be set at any time; a new layout drops the one given for the last. So may
    `outlook`, for what a shield last did.
    """

    def __init__(
        self, worlds: Worlds, mode: str, nominal: Nominal | None = None, world: int = 0
    ) -> None:
        if mode not in MODES:
            raise InputError(f"render_mode must be 'human' or 'rgb_array', not {mode!r}.")
        self.worlds, self.mode, self.nominal = worlds, mode, nominal
        self.world = world
        self.outlook: Outlook | None = None
        self._controls: Controls | None = None
        self._episode: _Episode | None = None
        self._window: Window | None = None
        self._dismissed = False
        self._shown = self._due = 0.0  # real times: the last frame, and when to go on
        self._paced = 0.0  # the episode's time at the last render

    def __reduce__(self) -> tuple[Any, ...]:
        return RunningView, (self.worlds, self.mode, self.nominal, self.world)

    def _catch_up(self) -> tuple[Controls, _Episode]:
        scenario, controls = self.worlds.scenarios[self.world], self._controls
        old, now = controls.painter if controls else None, self.worlds.time(self.world)
        if old and old.scene.scenario is not scenario:
            self._episode = None
            stale = self.nominal is not None and self.nominal is old.scene.nominal
            if stale and old.scene.scenario.fingerprint() != scenario.fingerprint():
                self.nominal = None
        if not old or old.scene.scenario is not scenario or old.scene.nominal is not self.nominal:
            scene = Scene(scenario, self.nominal, sensors=self.worlds.sensors[:2])
            painter = Painter(scene, old.size if old else FRAME_SIZE)
            if old:
                painter.layers, painter.followed = old.layers, old.followed
                if old.scene.scenario.world.bounds == scenario.world.bounds:
                    painter.camera = old.camera
            last_due = max(flight.arrive_by for flight in scenario.flights)
            controls = controls or Controls(painter, default_speed(last_due - now))
            controls.painter, self._controls = painter, controls
        if self._episode is None or not self._episode.goes_on():
            self._episode, self._paced = _Episode(self.worlds, self.world), now
        self._episode.look()
        assert controls is not None
        return controls, self._episode

    def render(self) -> np.ndarray | None:
        """A fresh (height, width, 3) uint8 array, or None when the picture goes to a window."""
        if self._dismissed:
            return None
        controls, episode = self._catch_up()
        if self.mode == "rgb_array":
            return controls.painter.frame(episode.moment(self.nominal, self.outlook, _FRAME_MEMORY))
        if self._window is None or self._window.lost:
            self.close()
            try:
                self._window = Window(self.worlds.scenarios[self.world].name)
            except InputError as error:
                self._dismissed = True
                warnings.warn(str(error), RuntimeWarning, stacklevel=2)
                return None
        self._hold(self._window, controls, episode)
        if controls.closed:
            self._dismissed = True
            self.close()
        return None

    def _hold(self, window: Window, controls: Controls, episode: _Episode) -> None:
        """Keep the window alive until the environment may take its next step."""
        flown = self.worlds.time(self.world) - self._paced
        self._paced = self.worlds.time(self.world)
        frame, began = 1 / FRAME_RATE, max(self._due, time.monotonic() - 1 / FRAME_RATE)
        must_show = controls.paused or bool(self.worlds.over[self.world])
        while not controls.closed:
            now = time.monotonic()
            if must_show or now - self._shown >= frame:
                moment = episode.moment(self.nominal, self.outlook, controls.memory)
                window.listen(controls, moment)
                controls.advance(min(now - self._shown, frame), moment)
                window.show(controls, moment)
                # However slow drawing is, the environment keeps a share of the time.
                self._shown, must_show = max(now, time.monotonic() - frame / 2), False
            if controls.steps_asked:
                controls.steps_asked -= 1
                return
            self._due = now if controls.paused else began + flown / controls.speed
            wait = frame if controls.paused else self._due - time.monotonic()
            if wait <= 0 or not (window.seen or controls.paused):
                self._due = min(self._due, time.monotonic())
                return
            time.sleep(min(wait, frame / 2))

    def close(self) -> None:
        """Close the window. A later `render` opens a new one, unless the user had closed it."""
        if self._window is not None:
            self._window.close()
            self._window = None
