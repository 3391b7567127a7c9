"""Keys and mouse, as events; then the same in a real window."""

import subprocess
import sys

import numpy as np
import pygame
import pytest

from spp_env import InputError
from spp_env.render import palette, window
from spp_env.render.controls import ReplayControls
from spp_env.render.moment import default_speed


@pytest.fixture
def controls(crash, painter_of):
    return ReplayControls(painter_of(crash), speed=4)


def send(controls, kind, **details):
    controls.handle(pygame.event.Event(kind, details), controls.moment())


def press(controls, *keys, mod=0):
    for key in keys:
        send(controls, pygame.KEYDOWN, key=key, mod=mod)
        send(controls, pygame.KEYUP, key=key, mod=mod)


def drag(controls, *pixels):
    send(controls, pygame.MOUSEBUTTONDOWN, button=1, pos=pixels[0])
    for pixel in pixels[1:]:
        send(controls, pygame.MOUSEMOTION, pos=pixel)
    send(controls, pygame.MOUSEBUTTONUP, button=1, pos=pixels[-1])


def wait(controls, seconds):
    controls.advance(seconds, controls.moment())
    controls.painter.frame(controls.moment())
    return controls.time


def test_long_runs_play_in_half_a_minute_and_short_ones_in_real_time():
    assert 400 / default_speed(400) == pytest.approx(30, abs=2)
    assert 1500 / default_speed(1500) == pytest.approx(30, abs=2)
    assert default_speed(12) == 1


def test_pause_step_and_speed(controls):
    assert wait(controls, 0.51) == pytest.approx(2.04)
    press(controls, pygame.K_SPACE)
    assert wait(controls, 1) == pytest.approx(2.04)
    press(controls, pygame.K_RIGHT, pygame.K_RIGHT, pygame.K_LEFT)
    assert wait(controls, 1) == pytest.approx(2.1)
    press(controls, pygame.K_RIGHT, mod=pygame.KMOD_LSHIFT)
    press(controls, pygame.K_UP, pygame.K_SPACE)
    assert wait(controls, 1) == pytest.approx(20.1)
    press(controls, *[pygame.K_DOWN] * 4)
    assert wait(controls, 1) == pytest.approx(20.6)


def test_a_held_key_repeats(controls):
    send(controls, pygame.KEYDOWN, key=pygame.K_RIGHT, mod=0)
    assert [wait(controls, s) for s in (0.1, 0.5, 0.1)] == pytest.approx([0.1, 0.2, 0.3])
    send(controls, pygame.KEYUP, key=pygame.K_RIGHT, mod=0)
    assert wait(controls, 1) == pytest.approx(0.3)


def test_play_stops_at_the_end_and_space_starts_again(controls):
    assert wait(controls, 100) == pytest.approx(30.5) and controls.pace == "ended"
    press(controls, pygame.K_SPACE)
    assert wait(controls, 1) == pytest.approx(4)
    press(controls, pygame.K_END)
    assert controls.at_end
    press(controls, pygame.K_HOME, pygame.K_LEFT)
    assert controls.time == 0


def test_the_wheel_zooms_about_the_pointer_and_f_undoes_it(controls):
    painter = controls.painter
    under, scale = painter.camera.to_metres((200, 150)), painter.camera.scale
    send(controls, pygame.MOUSEMOTION, pos=(200, 150))
    send(controls, pygame.MOUSEWHEEL, precise_y=5.0)
    assert painter.camera.scale > 3 * scale
    np.testing.assert_allclose(painter.camera.to_pixels(under), (200, 150), atol=2)
    press(controls, pygame.K_f, pygame.K_EQUALS)
    assert painter.camera.scale == pytest.approx(1.3 * scale)
    press(controls, *[pygame.K_MINUS] * 99)
    assert painter.camera.scale == pytest.approx(scale / 4)


def test_dragging_moves_the_map_with_the_pointer(controls):
    under = controls.painter.camera.to_metres((300, 300))
    drag(controls, (300, 300), (302, 300), (350, 280), (420, 250))
    np.testing.assert_allclose(controls.painter.camera.to_pixels(under), (420, 250), atol=1)


def test_clicking_a_drone_follows_it_until_the_map_is_dragged(controls, at):
    painter = controls.painter
    wait(controls, 1)
    drag(controls, tuple(painter.camera.to_pixels(at(320, 62)).astype(int)))
    assert painter.followed == 1 and painter.camera.scale > painter.overview.scale
    wait(controls, 1)
    np.testing.assert_allclose(painter.camera.to_pixels(at(280, 60)), painter.map.center, atol=1)
    drag(controls, (10, 300), (60, 300))
    assert painter.followed is None
    drag(controls, (10, 500))
    assert painter.followed is None


def test_tab_goes_round_the_drones_in_the_air(controls):
    def after_tab(mod=0):
        press(controls, pygame.K_TAB, mod=mod)
        return controls.painter.followed

    assert [after_tab() for _ in range(4)] == [0, 1, 2, 0]
    assert [after_tab(pygame.KMOD_SHIFT) for _ in range(2)] == [2, 1]
    controls.time = 20  # drone 2 has landed
    assert after_tab() == 0


def test_the_timeline_seeks(controls):
    track, y = controls.painter.timeline_bar.track, controls.painter.strip.centery
    camera = controls.painter.camera
    drag(controls, (track.centerx, y))
    assert controls.time == pytest.approx(15.25)
    drag(controls, (track.centerx, y), (5000, 10))
    assert controls.at_end and controls.painter.camera == camera


def test_v_visits_each_violation(controls):
    visits = []
    for _ in range(3):
        press(controls, pygame.K_v)
        visits.append((round(controls.time, 1), controls.painter.followed))
        assert controls.paused and controls.moment().alarm[controls.painter.followed]
    assert visits == [(5.6, 2), (15.5, 0), (5.6, 2)]


def test_layer_keys(controls):
    press(controls, pygame.K_p, pygame.K_t, pygame.K_w, pygame.K_t)
    assert [name for name, on in controls.painter.layers.items() if on] == ["trails"]


@pytest.mark.parametrize(
    "event",
    [
        pygame.event.Event(pygame.QUIT),
        pygame.event.Event(pygame.WINDOWCLOSE),
        pygame.event.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE, mod=0),
    ],
)
def test_closing_ends_play(calm, unseen_display, monkeypatch, event):
    shown = []
    monkeypatch.setattr(window.Window, "show", lambda *_: shown.append(pygame.event.post(event)))
    window.play(calm)
    assert len(shown) == 1 and not window.Window._open


def test_a_still_picture_is_drawn_again_only_after_an_event(controls, unseen_display, monkeypatch):
    shown, show, frames = window.Window("still"), window.Window.show, []
    monkeypatch.setattr(window.Window, "show", lambda *a: frames.append(show(*a)))
    monkeypatch.setattr("spp_env.render.backdrop._AT_ONCE", 1e9)
    controls.paused, clock = True, pygame.time.Clock()
    for _ in range(3):  # opening the window makes events of its own
        shown.play_frame(controls, clock)
    frames.clear()
    pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=pygame.K_t, mod=0))
    for _ in range(3):
        shown.play_frame(controls, clock)
    shown.close()
    assert len(frames) == 1


def test_an_unseen_window_closes_at_the_end(calm, unseen_display):
    window.play(calm, speed=500)
    assert not window.Window._open


def test_play_refuses_what_it_cannot_do(calm, no_display):
    with pytest.raises(InputError, match=r"no display.*--video"):
        window.play(calm)
    with pytest.raises(InputError, match="no drone 2"):
        window.play(calm, follow=2)
    for speed in (0, -1, float("nan"), float("inf")):
        with pytest.raises(InputError, match="speed"):
            window.play(calm, speed=speed)


@pytest.mark.slow
def test_a_real_window_obeys_real_keys_and_mouse(crash, screen, tmp_path):
    xdotool, until = screen.xdotool, screen.until
    crash.save(tmp_path / "run.npz")
    command = [sys.executable, "-m", "spp_env", "replay", tmp_path / "run.npz", "--speed", "0.01"]
    viewer = subprocess.Popen(command, env=screen.env, stderr=subprocess.PIPE, text=True)
    try:
        until(palette.BUILDING, lambda share: share > 0.01)
        shown = xdotool(f"search --sync --onlyvisible --pid {viewer.pid}")
        xdotool(f"windowfocus --sync {shown} mousemove --window {shown} 515 780 click 1")
        until(palette.NO_FLY, lambda share: share > 0.01)  # scrubbed into the closure
        xdotool("key v")
        until(palette.ALARM, lambda share: share > 0.03)
        xdotool("key Home key f")
        until(palette.ALARM, lambda share: share < 0.01)
        xdotool(f"mousemove --window {shown} 539 164 click --repeat 10 4")  # over the mast
        until(palette.BUILDING, lambda share: share > 0.4)
        xdotool("key q")
        assert "Traceback" not in viewer.communicate(timeout=60)[1]
        assert viewer.returncode == 0
    finally:
        viewer.kill()
