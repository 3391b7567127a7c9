"""`spp run --render`: what the window is told, what it makes of that, and how the run ends."""

import io
import json
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pygame
import pytest

import spp_env
from spp_env.control import recorder
from spp_env.control.episode import run_episode
from spp_env.core.options import Options
from spp_env.feedback import limits
from spp_env.feedback.activity import Activity
from spp_env.render import palette
from spp_env.render.broadcast import Ending, Status
from spp_env.render.controls import ReplayControls
from spp_env.render.painter import FRAME_SIZE, Painter
from spp_env.render.spectator import Feed

# A policy that holds the run, at the stage that HOLD names, until a file called "go" appears.
GATED = """
import os, time, numpy as np

def hold(stage):
    while os.environ.get("HOLD") == stage and not os.path.exists("go"):
        time.sleep(0.02)

def make(scenario):
    hold("making")
    calls = []

    def act(seen):
        calls.append(0)
        if len(calls) > 70:
            time.sleep(0.06 * (len(calls) < 80))
        if len(calls) == 80:
            hold("flying")
        return np.tile(np.float32([0, 0, 1]), (len(seen), 1))

    return act
"""


class Told(list):
    begin = add = list.append

    def __bool__(self):
        return True


def listen(scenario, actions, **options):
    policy, told = spp_env.make_policy(lambda seen: actions, scenario), Told()
    run_episode(scenario, policy, Options(wind="none", **options), 0, listener=told)
    return told


@pytest.fixture
def told(crash, monkeypatch):
    """The messages of the episode `crash`: its opening, and then one for each step."""
    monkeypatch.setattr(recorder, "_STRETCH_SECONDS", -1)
    ahead = np.tile(np.float32([0, 0, 1]), (3, 1))
    told = listen(crash.scenario, ahead)
    told[0].summary.update(crash.summary)
    return told


def catch_up(feed, messages, controls=None):
    for message in messages:
        feed.hear(message)
    feed.look()
    controls = controls or ReplayControls(Painter(feed.sight.scene, FRAME_SIZE, feed.sight[1]))
    controls.go_on(*feed.sight)
    return controls


def press(controls, key):
    controls.handle(pygame.event.Event(pygame.KEYDOWN, key=key, mod=0), controls.moment())


def test_play_follows_the_flight_and_the_controls_reach_what_is_flown(crash, told, painter_of):
    controls = catch_up(feed := Feed(), [crash.scenario])
    assert controls.moment().waiting.all() and not controls.at_end
    catch_up(feed, told[:101], controls)
    for _ in range(200):
        controls.advance(0.1, controls.moment())
    assert controls.time == pytest.approx(10) and controls.pace == "live" and not controls.at_end
    assert controls.painter.timeline_bar.time_at(5000) == pytest.approx(10)
    for _ in range(2):  # the collision at 15.5 s has not happened yet
        press(controls, pygame.K_v)
        assert controls.time == pytest.approx(5.6)
    press(controls, pygame.K_UP)
    speed, camera = controls.speed, controls.painter.camera
    catch_up(feed, [*told[101:], Ending()], controls)
    assert (controls.speed, controls.painter.camera, controls.paused) == (speed, camera, True)
    press(controls, pygame.K_v)
    press(controls, pygame.K_f)
    replay = painter_of(crash)
    np.testing.assert_array_equal(
        controls.painter.frame(controls.moment()), replay.frame(replay.timeline.moment(15.5))
    )
    press(controls, pygame.K_END)
    assert controls.at_end


def test_play_starts_at_the_first_launch(crash, monkeypatch):
    monkeypatch.setattr(recorder, "_STRETCH_SECONDS", -1)
    ahead, late = np.tile(np.float32([0, 0, 1]), (3, 1)), {"start_time": -5, "max_cycles": 70}
    told = listen(crash.scenario, ahead, **late)
    controls = catch_up(feed := Feed(), told[:1])
    assert catch_up(feed, told[1:31], controls).time == pytest.approx(-2)
    assert catch_up(feed, told[31:], controls).time == pytest.approx(0)


def test_a_feed_that_ends_midway_is_cut_off(told, capsys):
    data = b"".join(map(pickle.dumps, [Status("Flying", 0.5), *told[:3]]))
    (feed := Feed()).read(io.BytesIO(data[:-9]))
    assert feed.cut_off and feed.status.share == 0.5 and feed.sight.timeline.end == 0.1
    assert not capsys.readouterr().err


def test_an_episode_too_large_to_keep_is_shown_in_part(told, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 56 * 3 * 11)
    catch_up(feed := Feed(), [*told, Status("Flying"), Ending()])
    assert feed.sight.timeline.end == pytest.approx(1) and "too large" in feed.status.text


@pytest.fixture
def run(crash, tmp_path):
    spp_env.save_scenario(crash.scenario, tmp_path / "yard.toml")
    (tmp_path / "gated.py").write_text(GATED)
    started = []

    def start(words, env):
        command = [sys.executable, "-m", "spp_env", "run", "--render", "--policy", "gated:make"]
        process = subprocess.Popen(
            [*command, "--wind", "none", *words.split()], cwd=tmp_path, env=env, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )  # fmt: skip
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()


def ending(process):
    """The window's process shares standard error, so this also waits for that to have gone."""
    out, err = process.communicate(timeout=120)
    assert "Traceback" not in err
    return process.returncode, out, err.replace(f"spp: {Activity.COMPILING.value}\n", "")


def test_it_records_and_reports_while_it_shows(crash, run, tmp_path):
    flights = [f.model_copy(update={"radius": 315.0}) for f in crash.scenario.flights[:2]]
    short = crash.scenario.replace(flights=flights, world={"times": "clock"})
    spp_env.save_scenario(short, tmp_path / "short.toml")
    unseen = os.environ | {"SDL_VIDEODRIVER": "dummy"}
    status, out, _ = ending(run("short.toml --record a.npz --video a.gif", unseen))
    assert status == 0 and "first launch       00:00:00.0" in out and "00:00:00.5" in out
    assert spp_env.load_recording(tmp_path / "a.npz").landed.all()
    assert (tmp_path / "a.gif").read_bytes().startswith(b"GIF")


@pytest.mark.parametrize(
    ("scenario", "driver", "said"),
    [("yard.toml", "abacus", "no display"), ("nowhere.toml", "dummy", "nowhere.toml")],
)
def test_a_refusal_comes_before_any_work_and_leaves_no_window(run, scenario, driver, said):
    env = os.environ | {"SDL_VIDEODRIVER": driver, "HOLD": "making"}
    status, _, err = ending(run(scenario, env))
    assert status == 2 and said in err


def focus(screen):
    screen.until(palette.BUILDING, lambda share: share > 0.01)
    screen.xdotool("mousemove 200 500")  # without a window manager, keys go where the pointer is


@pytest.mark.slow
def test_a_real_window_shows_the_map_before_the_policy_exists_and_closing_stops_it(run, screen):
    process = run("yard.toml", screen.env | {"HOLD": "making"})
    focus(screen)
    screen.xdotool("key q")
    assert ending(process) == (0, "", "The window was closed, so the run stopped before its end.\n")


@pytest.mark.slow
def test_a_real_window_plays_midway_and_closing_it_loses_no_output(crash, run, screen, tmp_path):
    process = run("yard.toml --record a.npz --json", screen.env | {"HOLD": "flying"})
    focus(screen)
    screen.until(palette.ALARM, lambda share: share > 0.03)
    screen.xdotool("key space key Home")
    screen.until(palette.ALARM, lambda share: share < 0.01)
    screen.xdotool("key q")
    screen.until(palette.BUILDING, lambda share: share == 0)
    (tmp_path / "go").touch()
    status, out, _ = ending(process)
    assert status == 0 and json.loads(out)["obstacle_hits"] == 1
    np.testing.assert_array_equal(spp_env.load_recording(tmp_path / "a.npz").state, crash.state)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hold", "sent", "status"),
    [("making", signal.SIGINT, 130), ("", signal.SIGINT, 130), ("flying", signal.SIGKILL, -9)],
)
def test_the_window_goes_with_its_run(run, screen, hold, sent, status):
    process = run("yard.toml", screen.env | {"HOLD": hold})
    focus(screen)
    if not hold:
        assert "gated:make" in process.stdout.readline()  # the report does not wait for the window
    process.send_signal(sent)
    assert ending(process)[0] == status
