"""The view of a running environment."""

import pickle

import numpy as np
import pygame
import pytest

from spp_env import InputError
from spp_env.core.options import Options
from spp_env.core.worlds import Worlds
from spp_env.render import palette, running, window
from spp_env.render.painter import FRAME_SIZE, Painter
from spp_env.render.running import RunningView
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline


def start(source, mode="rgb_array", nominal=None, **options):
    worlds = Worlds(source, 1, Options(wind="none", **options))
    worlds.reset([0])
    return worlds, RunningView(worlds, mode, nominal)


def fly(worlds, steps, view=None):
    for _ in range(steps):
        worlds.step(np.broadcast_to([0.0, 0, 1], (*worlds.shape, 3)))
        if view:
            view.render()


def alarmed(image):
    return (image[2, :700] == palette.ALARM).all()


def post(key):
    pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key, mod=0))
    pygame.event.post(pygame.event.Event(pygame.KEYUP, key=key, mod=0))


def test_it_shows_what_a_replay_shows(calm):
    worlds, view = start(calm.scenario, nominal=calm.nominal)
    view.render()
    fly(worlds, 60, view)
    replay = Painter(Scene(calm.scenario, calm.nominal), FRAME_SIZE)
    image = view.render()
    assert image.shape == (640, 960, 3) and image.dtype == np.uint8 and image.flags.writeable
    np.testing.assert_array_equal(image, replay.frame(Timeline(calm).moment(6)))
    assert not np.shares_memory(image, view.render())


def test_a_trail_outlasts_the_oldest_looks(calm, monkeypatch):
    monkeypatch.setattr(running, "_KEPT", 20)
    worlds, view = start(calm.scenario)
    fly(worlds, 50, view)
    moment, drone = view._episode.moment(None, None, 0), np.array([0])
    np.testing.assert_allclose(moment.past_time, calm.time[31:51])
    np.testing.assert_allclose(moment.past(np.arange(20), drone), calm.state[31:51, :1, :2])


def test_a_violation_between_two_renders_is_shown(crash):
    worlds, view = start(crash.scenario)
    assert not alarmed(view.render())
    fly(worlds, 200)
    assert alarmed(view.render())
    fly(worlds, 20)
    assert not alarmed(view.render())


def test_the_alarm_for_a_crash_ends_though_the_drone_never_moves_again(crash):
    worlds, view = start(crash.scenario, on_collision="end")
    fly(worlds, 56)
    assert alarmed(view.render())
    fly(worlds, 20)
    assert not alarmed(view.render())


@pytest.mark.parametrize("seed", [0, None])
def test_a_reset_clears_trails_and_marks(crash, seed):
    worlds, view = start(crash.scenario)
    first = view.render()
    fly(worlds, 160)
    assert alarmed(view.render())
    worlds.reset([seed])
    np.testing.assert_array_equal(view.render(), first)


def test_a_new_layout_is_drawn_without_the_old_plan(calm):
    layouts = iter([calm.scenario, calm.scenario, calm.scenario.replace(obstacles=[])])
    worlds, view = start(lambda seed: next(layouts), nominal=calm.nominal)
    assert (view.render() == palette.BUILDING).all(axis=2).sum() > 10_000
    worlds.reset()
    assert (view.render() == palette.BUILDING).all(axis=2).sum() < 100
    assert view.nominal is None


def test_bad_arguments_are_named(calm, crash):
    with pytest.raises(InputError, match="render_mode"):
        start(calm.scenario, "ansi")
    with pytest.raises(InputError, match="2 trajectories"):
        start(crash.scenario, nominal=calm.nominal)[1].render()


def test_without_a_display_it_warns_once_and_goes_on(calm, no_display, recwarn):
    worlds, view = start(calm.scenario, "human")
    fly(worlds, 3, view)
    assert ["no display" in str(warning.message) for warning in recwarn] == [True]


class FakeTime:
    """A clock that moves only when slept on, and runs a script of key presses."""

    def __init__(self):
        self.now, self.script = 100.0, []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += max(seconds, 1e-6)
        if self.script and self.now >= self.script[0][0]:
            post(self.script.pop(0)[1])


@pytest.fixture
def watched(calm, unseen_display, monkeypatch):
    monkeypatch.setattr(running, "time", clock := FakeTime())
    monkeypatch.setattr(window, "_UNSEEN", ())
    monkeypatch.setattr(window.Window, "show", lambda *_: None)
    worlds, view = start(calm.scenario, "human")
    assert view.render() is None
    yield worlds, view, clock
    view.close()


def test_the_window_sets_the_pace(watched):
    worlds, view, clock = watched
    fly(worlds, 130, view)
    assert clock.now - 100 == pytest.approx(10, abs=0.1)  # a 40 s run plays at 1.3 times
    post(pygame.K_UP)
    fly(worlds, 130, view)
    assert clock.now - 100 == pytest.approx(15, abs=0.1)


def test_pause_holds_the_environment_and_right_lets_it_take_one_step(watched):
    worlds, view, clock = watched
    post(pygame.K_SPACE)
    clock.script = [(103, pygame.K_RIGHT), (105, pygame.K_SPACE)]
    for released in (103, 105, 105.1):
        fly(worlds, 1, view)
        assert clock.now == pytest.approx(released, abs=0.07)


def test_closing_the_window_leaves_the_run_going_at_full_speed(watched):
    worlds, view, clock = watched
    post(pygame.K_SPACE)
    pygame.event.post(pygame.event.Event(pygame.WINDOWCLOSE))
    fly(worlds, 100, view)
    worlds.reset()
    fly(worlds, 10, view)
    assert clock.now < 100.1 and not window.Window._open


def test_it_pickles_without_its_window_and_outlives_pygame_quit(calm, unseen_display):
    worlds, view = start(calm.scenario, "human")
    fly(worlds, 2, view)
    copy = pickle.loads(pickle.dumps(view))
    assert copy.worlds.time() == worlds.time() and len(window.Window._open) == 1
    pygame.quit()
    fly(worlds, 2, view)
    assert pygame.display.get_init() and len(window.Window._open) == 1
    view.close()
    view.close()
    assert not window.Window._open
