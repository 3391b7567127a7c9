"""The live shield's tubes and interventions, in recordings and in pictures."""

import dataclasses

import numpy as np
import pytest
import shapely
from live_cases import ramming

import spp_env
from spp_env.render import palette
from spp_env.render.overlays import drone_readings
from spp_env.render.painter import Painter
from spp_env.render.plots import recording_figure
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline

SCENARIO = spp_env.generator("city", drones=4)(0)


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    result = spp_env.rollout(SCENARIO, "live_shield:straight", wind="hazard", record=True)
    result.recording.save(path := tmp_path_factory.mktemp("tubes") / "run.npz")
    return result, spp_env.load_recording(path), path


def test_a_recording_holds_each_step_in_its_tube_and_every_intervention(flown):
    result, recording, _ = flown
    tracks, errors = recording.tracks, recording.tracking_error()
    bounds = tracks.dense("tube", len(errors))[..., 2]
    stepped = np.isfinite(recording.control[..., 0])
    assert (errors[1:][stepped] <= bounds[1:][stepped]).all()
    assert np.nanmax(errors / bounds) > 0.5
    # After a renewal the error is one step of the wind, which `hazard` blows at full strength.
    assert np.isclose(errors[1:][stepped], 0.6, atol=1e-3).mean() > 0.3
    share = tracks.columns["shielded"].sum() / stepped.sum()
    assert share == pytest.approx(result.policy_statistics["intervention_rate"], abs=0.02)
    for drone, flight in enumerate(SCENARIO.flights):
        ways = tracks.of(drone, "way")[1:] + tracks.of(drone)[1:, None, :2]
        np.testing.assert_allclose(ways[:, 0], tracks.of(drone, "tube")[1:, :2], atol=0.01)
        assert np.hypot(*(ways[-20:, -1] - flight.target).T).max() < flight.radius


def test_a_reservation_is_drawn_clear_of_the_buildings_that_it_skims(flown):
    columns, buildings = flown[1].tracks.columns, shapely.union_all(Scene(SCENARIO).obstacles)
    held = np.isfinite(columns["tube"][:, 2])
    ways = shapely.linestrings(columns["way"][held] + columns["state"][held, None, :2])
    spare = shapely.distance(ways, buildings) - columns["tube"][held, 2]
    assert -0.25 < spare.min() < 0.5 and np.median(shapely.length(ways)) > 50


def test_a_file_with_part_of_the_tubes_is_refused(flown, tmp_path):
    with np.load(flown[2]) as stored:
        np.savez(tmp_path / "part.npz", **{k: v for k, v in stored.items() if k != "track_way"})
    with pytest.raises(spp_env.InputError, match="moving tubes"):
        spp_env.load_recording(tmp_path / "part.npz")


def test_a_frame_shows_the_way_ahead_and_marks_an_overridden_drone(flown):
    recording = flown[1]
    timeline, scene = Timeline(recording), Scene.of(recording)
    step, drone = np.argwhere(recording.tracks.dense("shielded", len(recording.time)))[10]
    moment, painter = timeline.moment(recording.time[step] + 0.05), Painter(scene, (960, 640))
    assert ("shield", "stepping in") in drone_readings(scene, moment, drone)

    def changed_by(**parts):
        other = dataclasses.replace(moment, outlook=moment.outlook._replace(**parts))
        frame = painter.frame(moment)
        rows, columns = np.nonzero((frame != painter.frame(other)).any(axis=2))
        return np.column_stack([columns, rows]), frame[rows, columns]

    mark, colours = changed_by(stepped_in=moment.outlook.stepped_in & (np.arange(4) != drone))
    assert np.hypot(*(mark - painter.camera.to_pixels(moment.state[drone, :2])).T).max() < 60
    assert (colours == palette.TEXT).all(axis=1).sum() > 40
    lines, _ = changed_by(path=np.full_like(moment.outlook.path, np.nan))
    for point in painter.camera.to_pixels(moment.outlook.path[drone, 2:6]):
        assert np.hypot(*(lines - point).T).min() < 5 * painter.camera.scale


def test_the_plot_marks_interventions_and_scales_the_error_by_the_tube(flown):
    axes = {one.get_label(): one for one in recording_figure(flown[1]).axes}
    (marks,) = (line for line in axes["map"].lines if "shield" in line.get_label())
    assert len(marks.get_xdata()) == flown[1].tracks.columns["shielded"].sum()
    assert 50 < np.nanmax(axes["tracking"].lines[0].get_ydata()) <= 100


def test_an_environment_draws_its_moving_tubes():
    env = spp_env.vector_env(SCENARIO, 1, shield="live", render_mode="rgb_array")
    seen, _ = env.reset(seed=0)
    env.render()
    for _ in range(10):
        seen = env.step(ramming(seen))[0]
    (frame,), view = env.render(), env._fleet._views[0]
    assert np.isfinite(view.outlook.tube[seen[0, :, 6] > 0]).all()
    view.outlook = None
    assert (frame != view.render())[:, :700].any(axis=2).sum() > 500
