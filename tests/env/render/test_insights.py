"""What the viewer shows of intruders, and of why a drone does what it does."""

import dataclasses

import numpy as np
import pygame
import pytest
from bench_imperfect import FLAWS

import planners
import spp_env
from planners.shielding.fixed import shield
from planners.shielding.live.policies import live_shield
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.tracks import THE_TUBE, UNTOLD
from spp_env.render import overlays, palette, panel, plots, reasons
from spp_env.render.controls import ReplayControls
from spp_env.render.replays import painters_of
from spp_env.render.scene import Scene
from spp_env.render.senses import senses_of
from spp_env.render.timeline import Timeline


def near(frame, pixel, colour, reach=12):
    x, y = np.rint(pixel).astype(int)
    patch = frame[max(y - reach, 0) : y + reach, max(x - reach, 0) : x + reach]
    return (np.abs(patch - np.array(colour)).max(axis=2) < 25).any()


def press(controls, key):
    controls.handle(pygame.event.Event(pygame.KEYDOWN, key=key, mod=0), controls.moment())


def crossing(view):
    """From y = -140 to the north, to meet drone 0 at t = 10; gone after 12 s; another from 13 s."""
    time, origin = view.time[0], np.array([550_000.0, 4_180_000.0])
    place = (140, 20 * time - 140) if time < 12 else (10, 20 * time - 200)
    return np.full((1, 1, 4), np.nan) if 12 <= time < 13 else [[[*origin + place, 0, 20]]]


def ahead(observations):
    return np.broadcast_to(np.float32([0, 0, 1]), (*observations.shape[:-1], 3))


@pytest.fixture(scope="module")
def intruded(calm):
    options = {"intruders": 1, "intruder_model": crossing}
    return spp_env.rollout(calm.scenario, ahead, wind="none", record=True, **options).recording


def test_a_replay_shows_an_intruder_its_loss_and_no_line_to_the_next(intruded, painter_of, at):
    painter = painter_of(intruded)
    timeline, pixel = painter.timeline, lambda *place: painter.camera.to_pixels(at(*place))
    assert near(painter.frame(timeline.moment(8.05)), pixel(140, 21), palette.INTRUDER)
    assert near(painter.frame(timeline.moment(1)), (pixel(140, 0)[0], 586), palette.INTRUDER)
    assert overlays.alarm_text(timeline.moment(10)) == "NEAR AN INTRUDER: drone 0"
    later = timeline.moment(14)
    assert ("met an intruder", "1", True) in panel.readings(painter.scene, later)["DRONES THAT"]
    assert "intruder" in panel.legend(painter.scene, later, painter.layers)
    alone = dataclasses.replace(later, intruder_past=later.intruder_past[-1:])
    _, columns = np.nonzero((painter.frame(later) != painter.frame(alone)).any(axis=2))
    assert len(columns) and np.abs(columns - pixel(10, 0)[0]).max() < 3


def test_a_running_environment_shows_an_intruder_and_its_loss(calm, at):
    options = {"intruders": 1, "intruder_model": crossing, "render_mode": "rgb_array"}
    env = spp_env.vector_env(calm.scenario, 1, wind="none", **options)
    seen, _ = env.reset(seed=0)
    for step in range(1, 101):
        seen = env.step(ahead(seen))[0]
        if step == 80:
            (frame,), painter = env.render(), env._fleet._views[0]._controls.painter
            assert near(frame, painter.camera.to_pixels(at(140, 20)), palette.INTRUDER)
            assert tuple(frame[10, 10]) != palette.ALARM
    assert tuple(env.render()[0][10, 10]) == palette.ALARM


def test_a_plot_shows_intruders_and_says_that_avoiding_them_is_not_promised(intruded):
    ground, separation, _ = plots.write_plot(intruded).axes
    (path,) = (line for line in ground.lines if "not promised" in line.get_label())
    assert "1 of 2" in path.get_label() and np.nanmax(np.abs(np.diff(path.get_xdata()))) == 0
    (distance,) = (line for line in separation.lines if line.get_label() == "intruder")
    assert distance.get_ydata()[90] == pytest.approx(np.hypot(10, 20))


@pytest.mark.parametrize(
    ("sensors", "options"),
    [({"neighbours": 1, "rays": 24}, {}), ({}, {"intruders": 1, "intruder_model": crossing})],
)
def test_the_senses_drawn_are_those_of_the_observation(crash, sensors, options):
    seen = []

    def watching(observations):
        seen.append(observations.copy())
        return ahead(observations)

    options = options | sensors
    flown = spp_env.rollout(crash.scenario, watching, wind="none", record=True, **options).recording
    scene, timeline, reach = Scene.of(flown), Timeline(flown), crash.scenario.sensor_range
    fields, neighbours = spp_env.observation_slices(**sensors), 0
    for sample in range(5, 250, 11):  # the first call only warms the policy up
        moment = timeline.moment(flown.time[sample])
        for drone in np.flatnonzero(moment.flying):
            senses, own = senses_of(scene, moment, drone), seen[sample + 1][drone]
            np.testing.assert_allclose(senses.ranges, own[fields["ranges"]] * reach, atol=0.5)
            there, forward, left = own[fields["neighbours"]].reshape(-1, 5).T[:3]
            places = (senses.neighbours - moment.state[drone, :2]) @ [1, 1j]
            local, observed = places * np.exp(-1j * moment.state[drone, 2]), forward + 1j * left
            np.testing.assert_allclose(local, observed[there > 0] * reach, atol=0.01)
            neighbours += len(places)
    assert neighbours > 10


def test_the_card_names_the_flight_that_a_drone_waits_for_or_steers_round(calm):
    """Flight 0 hovers at x = 100 for 20 s. Flight 1 leaves at 15 s, along y = 0 or in a bow."""
    x, hover = np.arange(200.0), np.tile([100.0, 0, 0], (200, 1))
    bow = 15 * np.exp(-(((x - 100) / 40) ** 2))

    def why(y, departure, time, waiting):
        state = np.vstack([hover, np.column_stack([x, y, np.arctan(np.gradient(y))])])
        plan = Nominal(np.array([0, departure]), np.array([200, 200]), state, np.full(2, 2.0))
        moment = dataclasses.replace(
            Timeline(calm).moment(time), waiting=np.array([False, waiting])
        )
        return reasons.yielding(Scene(calm.scenario, plan), moment, 1)

    assert why(0 * x, 150, 5, waiting=True) == ("waiting for", 0)
    assert why(0 * x, 150, 13, waiting=True) is None
    assert why(bow, 50, 12, waiting=False) == ("steering round", 0)
    assert why(15 + 0 * x, 50, 12, waiting=False) == ("keeping clear of", 0)
    assert why(bow, 50, 20, waiting=False) is None


@pytest.fixture(scope="module")
def planned():
    return spp_env.rollout("demo", "spp", record=True).recording


def test_one_key_tints_the_map_where_the_value_is_negative(planned):
    (painter,) = painters_of([planned], (960, 640), follow=5, tables=planners.value_table)
    controls, step = ReplayControls(painter), planned.nominal.departure_step[5] + 100
    controls.time, table = step / 10, planners.value_table(planned, 5)
    plain = painter.frame(controls.moment()).astype(int)
    press(controls, pygame.K_r)
    surface = pygame.Surface(painter.size, depth=32)
    controls.draw(surface, controls.moment())
    assert not painter.sharp  # a window goes on while the table is solved
    greener = (painter.frame(controls.moment()) - plain)[..., 1]
    assert painter.sharp
    pixels = np.random.default_rng(0).integers((230, 0), painter.map.size, (2000, 2))
    places, heading = painter.camera.to_metres(pixels), planned.nominal.at(step)[5, 2]
    values = table.value(controls.time, np.column_stack([places, np.full(2000, heading)]))
    tinted = greener[pixels[:, 1], pixels[:, 0]] == round(0.16 * palette.REACHABLE[1])
    assert (values < -2).sum() > 100 and tinted[values < -2].mean() > 0.9
    assert tinted[values > 2].mean() < 0.02


def test_a_set_that_cannot_be_shown_is_refused_in_words(planned, crash):
    older = dataclasses.replace(planned.nominal, authority=None)
    for recording, tables, words in (
        (crash, planners.value_table, "Only a policy"),
        (planned, None, "spp replay"),
        (dataclasses.replace(planned, nominal=older), planners.value_table, "Record a run"),
    ):
        (painter,) = painters_of([recording], (960, 640), tables=tables)
        assert words in painter.reachable.table_of(recording, 0, hurried=False)
        with pytest.raises(spp_env.InputError, match="needs"):
            painters_of([recording], (960, 640), 0, ["reachable"], tables)


def veering(observations):
    return np.broadcast_to(np.float32([0.2, 0.5, 1]), (*observations.shape[:-1], 3))


def shielded(shield, scenario):
    policy = shield(scenario, spp_env.make_policy(veering, scenario))
    return spp_env.rollout(scenario, policy, record=True).recording


def check_overrides(recording):
    """Every drone asks for 15 m/s and 1 rad/s at every step."""
    steps = len(recording.time) - 1
    asked, cause = (recording.tracks.dense(name, steps) for name in ("asked", "kept_from"))
    changed, off = cause != UNTOLD, np.abs(recording.control - (15, 1)).max(axis=2)
    np.testing.assert_allclose(asked[changed], np.tile([15, 1], (changed.sum(), 1)), atol=1e-5)
    assert (off[changed] > 1e-5).mean() > 0.99 and np.nanmax(off[~changed]) < 1e-3
    assert np.isnan(asked[~changed]).all()
    return cause[changed]


def test_an_override_is_recorded_drawn_and_marked_on_the_timeline_bar(tmp_path):
    shielded(shield, spp_env.load_scenario("demo")).save(tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as stored:  # earlier readers want all three or none
        assert not {"track_tube", "track_way", "track_shielded"} & set(stored)
    recording = spp_env.load_recording(tmp_path / "run.npz")
    assert (check_overrides(recording) == THE_TUBE).all()
    (painter,) = painters_of([recording], (960, 640))
    press(controls := ReplayControls(painter), pygame.K_o)
    moment, drone = controls.moment(), painter.followed
    frame, rows = painter.frame(moment), overlays.drone_readings(painter.scene, moment, drone)
    assert {("asked speed", "15.0 m/s"), ("kept from", "leaving its tube")} <= set(rows)
    x, y, heading = moment.state[drone]  # 1.2 s on a circle of 15 m to the left
    end = complex(x, y) + 15j * np.exp(1j * heading) * (1 - np.exp(1.2j))
    assert near(frame, painter.camera.to_pixels((end.real, end.imag)), palette.ASKED, 5)
    track = painter.timeline_bar.track.move(painter.strip.topleft)
    marked = np.flatnonzero((frame[track.bottom + 6] == palette.ASKED).all(axis=1))
    times = [painter.timeline_bar.time_at(x) for x in marked[[0, -1]]]
    own = recording.time[
        recording.tracks.dense("kept_from", len(recording.time))[:, drone] != UNTOLD
    ]
    np.testing.assert_allclose(times, own[[0, -1]], atol=0.3)


@pytest.mark.slow
def test_with_a_delay_an_override_is_shown_in_the_step_in_which_it_is_flown():
    scenario = spp_env.generator("mixed", 4, difficulty=1, **FLAWS)(0)
    assert len(set(check_overrides(shielded(live_shield, scenario)))) > 1
    env = spp_env.vector_env(scenario, 2, shield="live", render_mode="rgb_array")
    seen, _ = env.reset(seed=0)
    for _ in range(12):
        seen = env.step(veering(seen))[0]
        env.render()
    view = env._fleet._views[1]
    moment = view._episode.moment(None, view.outlook, 0)
    errors = np.hypot(*(moment.outlook.tube - moment.state)[moment.flying, :2].T)
    assert len(errors) and (errors < 1.5).all()
