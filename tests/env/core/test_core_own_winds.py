"""Users' winds: gridded fields, recordings, and models that take a whole batch."""

import pickle

import numpy as np
import pytest
from env_cases import FULL_AHEAD, STAY, everyone, flight, homing, poses, scenario, started, winds
from scipy.interpolate import RegularGridInterpolator

import spp_env
from spp_env import InputError, WindField, batched_wind
from spp_env.feedback import limits

TWO = scenario([flight((0, 0), (400, 0)), flight((0, 200), (400, 200))])
X, Y, TIME = (
    np.array([-500, -20, 3, 30, 500.0]),
    np.linspace(-500, 500, 4),
    np.array([0, 0.75, 999]),
)
U, V = np.random.default_rng(0).uniform(-4, 4, (2, 3, 4, 5))
ARRAYS = {"x": X, "y": Y, "u": U, "v": V, "time": TIME}


def history(wind, steps=20, count=1):
    """(steps, W, N, 3) each step's time and position, and (steps, W, N, 2) its wind."""
    worlds, places, blown = started(TWO, count, wind=wind), [], []
    for _ in range(steps):
        places.append(np.insert(poses(worlds)[..., 1::-1], 0, worlds.time(), axis=-1))
        worlds.step(everyone(worlds, (1, 0.3, 1)))
        blown.append(winds(worlds))
    return np.array(places), np.array(blown)


def test_a_field_is_interpolated_as_scipy_does():
    places, blown = history(pickle.loads(pickle.dumps(WindField(**ARRAYS))), count=2)
    reference = RegularGridInterpolator((TIME, Y, X), np.stack([U, V], axis=-1))
    np.testing.assert_allclose(blown, reference(places), atol=1e-12)
    steady = RegularGridInterpolator((Y, X), np.stack([U[1], V[1]], axis=-1))
    places, blown = history(WindField(X, Y, U[1], V[1]))
    np.testing.assert_allclose(blown, steady(places[..., 1:]), atol=1e-12)
    np.testing.assert_allclose(WindField(**ARRAYS).at([900, -900], 1e6), (U[2, 0, 4], V[2, 0, 4]))


@pytest.mark.parametrize("box", [(-20, -100, 10, 0), (3, 0, 3, 0), (-900, 600, -800, 700)])
def test_a_cropped_field_gives_the_same_wind_inside(box):
    field = WindField(**ARRAYS)
    part, points = field.cropped(box, 0.1, 0.5), np.linspace(box[:2], box[2:], 9)
    assert part.grid.wind.size < field.grid.wind.size / 3
    np.testing.assert_allclose(part.at(points, 0.3), field.at(points, 0.3), atol=1e-12)


def table(delimiter=",", header=("time", "y", "x", "u", "v")):
    rows = np.column_stack([a.ravel() for a in (*np.meshgrid(TIME, Y, X, indexing="ij"), U, V)])
    rows = np.random.default_rng(1).permutation(rows).tolist()
    return "\n".join(delimiter.join(map(str, row)) for row in [header, *rows]) + "\n"


def test_a_field_reads_the_same_however_it_was_saved(tmp_path):
    np.savez(tmp_path / "plain.npz", **ARRAYS)
    np.savez_compressed(
        tmp_path / "north-up.NPZ.npz", X=X, Y=Y[::-1], U=U[:, ::-1], V=V[:, ::-1], t=TIME
    )
    np.savez(
        tmp_path / "fortran.npz", **{k: np.asfortranarray(a, ">f8") for k, a in ARRAYS.items()}
    )
    (tmp_path / "plain.csv").write_text("# a comment\n" + table(", "))
    sheet = table(";", ('"T"', "Y", "X", "U", "V")).replace(".", ",").replace("\n", "\r\n") + ";;;;"
    (tmp_path / "sheet.CSV").write_bytes(sheet.encode("utf-16"))
    wanted = history(WindField(**ARRAYS))[1]
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(history(path)[1], wanted, path.name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"x": X[[0, 2, 1, 3, 4]]},
            "x must rise or fall all the way, but -20 follows 3 at index 2",
        ),
        ({"y": [0, 1, 1, 2]}, "y must rise or fall"),
        ({"x": np.meshgrid(X, Y)[0]}, r"x must be one row .* \(4, 5\)"),
        ({"x": [0]}, "at least 2 values"),
        ({"time": [0, np.nan, 2]}, "time holds NaN"),
        ({"time": np.arange(3).astype("datetime64[s]")}, "Give seconds"),
        ({"time": None}, "Give its times too"),
        ({"u": U.T}, r"\(time, y, x\) need \(3, 4, 5\). Transpose"),
        ({"u": "strong"}, "not numbers"),
        ({"u": [[1], [1, 2]]}, "not an array"),
        (
            {"v": np.where(X == 3, np.nan, V)},
            r"v is nan at time = 0, y = -500, x = 3\. .*12 in all",
        ),
        ({"v": np.ma.masked_greater(V, 3.5)}, "v is nan"),
        ({"v": np.where(X == 3, 9.97e36, V)}, "missing values"),
        ({"u": np.where(X == 3, -9999, U)}, "u is -9999 at time = 0, y = -500, x = 3"),
        ({"u": np.broadcast_to(0.0, limits.WIND_POINTS + 1)}, "past the limit"),
        ({"x": X + 1}, "does not cover the map .* x runs from -499 to 501, .* -500 to 500"),
        ({"y": Y / 2}, "does not cover the map .* y runs"),
        ({"time": [0, 1, 2]}, "does not cover the episode"),
    ],
)
def test_a_bad_field_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        spp_env.parallel_env(TWO, wind=WindField(**ARRAYS | changes))


def test_an_older_recording_whose_field_holds_a_no_data_mark_still_loads(tmp_path):
    flown = spp_env.rollout(TWO, homing, wind=WindField(**ARRAYS), max_cycles=2, record=True)
    flown.recording.save(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as stored:
        arrays = dict(stored)
    arrays["flow_wind"][:] = -9999, 0
    np.savez(tmp_path / "a.npz", **arrays)
    flow = spp_env.load_recording(tmp_path / "a.npz").flow
    np.testing.assert_allclose(flow.at(np.zeros(2), 0), (-6, 0))


def test_each_fresh_layout_must_be_covered():
    def layout(seed):
        return TWO.replace(world={"bounds": [-500, -500, 600 if seed else 500, 500]})

    with pytest.raises(InputError, match="does not cover the map"):
        spp_env.parallel_env(layout, wind=WindField(**ARRAYS)).reset(seed=0)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "", "a.csv: It has no columns for u and v"),
        ("a.npz", "text", "not a wind file"),
        ("a.npz", {"x": X, "y": Y, "u": U}, "a.npz: It has no array v"),
        ("a.npz", ARRAYS | {"u": np.array([{}])}, "not a wind file"),
        ("a.npz", {"kind": "plan", "format_version": 1}, "a plan file"),
        ("a.npz", None, "Cannot read"),
        ("a.png", "", "not one of none"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, name, content, message):
    if isinstance(content, dict):
        np.savez(tmp_path / name, **content)
    elif content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        spp_env.parallel_env(TWO, wind=str(tmp_path / name))


def test_every_face_says_how_often_the_wind_was_clipped():
    strong_in_the_north = WindField(
        [-500, 500], [-500, 99, 100, 500], *np.outer([6, 6, 7, 7], [1, 1]) * [[[1]], [[0]]]
    )
    env = spp_env.parallel_env(TWO, wind=strong_in_the_north)
    batch = spp_env.vector_env(TWO, 2, wind=strong_in_the_north)
    env.reset(), batch.reset()
    env.step(dict.fromkeys(env.agents, FULL_AHEAD))
    batch.step([[FULL_AHEAD, STAY], [STAY, FULL_AHEAD]])
    assert env.wind_clipped == 0.5 and batch.wind_clipped.tolist() == [0, 1]
    result = spp_env.rollout(TWO, homing, wind=strong_in_the_north, max_cycles=5)
    assert (result.wind, result.wind_clipped) == ("field", 0.5)


@pytest.mark.parametrize("wind", ["gust", "hazard", "turbulence"])
def test_a_recordings_wind_flies_the_same_episode_again(wind, tmp_path):
    first = spp_env.rollout("city8", homing, wind=wind, seed=5, record=True).recording
    first.save(tmp_path / "first.npz")
    for again in (first, tmp_path / "first.npz"):
        second = spp_env.rollout("city8", homing, wind=again, seed=9, record=True).recording
        np.testing.assert_array_equal(second.state, first.state)


def test_a_recordings_wind_holds_beyond_each_flight_and_must_fit():
    options = {"departures": (0.5, 99), "start_time": 0, "max_cycles": 10}
    recording = spp_env.rollout(TWO, homing, record=True, **options).recording
    blown = history(recording)[1][:, 0]
    np.testing.assert_array_equal(blown[:, 0], recording.wind[np.arange(20).clip(5, 9), 0])
    assert not blown[:, 1].any()
    with pytest.raises(InputError, match=r"for 2 flights at steps of 0\.1 s, but swap8 has 8"):
        spp_env.parallel_env("swap8", wind=recording)


def test_a_batched_model_is_called_once_a_step_and_blows_as_one_for_each_world_does():
    def swirl(view):
        time = np.asarray(view.time)[..., None, None]
        return (
            view.state[..., 1::-1] * 0.02 + view.control * np.sin(time) * view.airborne[..., None]
        )

    def run(wind):
        batch = spp_env.vector_env(spp_env.generator("swap"), 5, wind=wind, max_cycles=7)
        observations = batch.reset(seed=0)[0]
        for _ in range(12):  # one of them resets
            observations = batch.step(homing(observations))[0]
        return observations, batch.wind_clipped

    views = []
    np.testing.assert_equal(run(batched_wind(lambda v: views.append(v) or swirl(v))), run(swirl))
    assert len(views) == 11 and views[0].max_speed.tolist() == [6] * 5


def test_a_batched_models_chance_follows_the_seed():
    worlds = started(TWO, 3, wind=batched_wind(lambda view: view.rng.normal(size=(3, 1, 2))))
    blown = []
    for seeds in ([0, 1, 2], None, [0, 1, 2]):
        worlds.reset(seeds)
        worlds.step(everyone(worlds, FULL_AHEAD))
        blown.append(winds(worlds))
    assert (blown[0] == blown[2]).all() and (blown[0] != blown[1]).all()
    assert (blown[0][:, 0] == blown[0][:, 1]).all() and len(np.unique(blown[0])) == 6


@pytest.mark.parametrize(
    ("wind", "message"),
    [
        (np.zeros((2, 2)), r"shape \(2, 2, 2\), \(2, 1, 2\) or \(2,\)"),
        ("calm", "array of numbers"),
        ([[[0, 0], [np.nan, 0]], [[0, 0], [np.nan, 0]]], "drone_1 in world 1"),
    ],
)
def test_a_batched_models_bad_wind_is_refused(wind, message):
    worlds = started(TWO, 2, wind=batched_wind(lambda view: wind))
    with pytest.raises(InputError, match=message):
        worlds.step([[FULL_AHEAD, STAY], [FULL_AHEAD, FULL_AHEAD]])
