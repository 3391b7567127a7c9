"""One learner among traffic, through Gymnasium."""

import gymnasium
import numpy as np
import pytest
from env_cases import STAY, homing
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import spp_env

ID = "spp_env/SingleDrone-v0"
LAYOUTS = spp_env.generator("merge", drones=3)


class Late(spp_env.Policy):
    """Traffic that announces a first launch, which depends on the layout."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.first_launch = self.scenario.flights[0].arrive_by - 18
        self.seen, self.resets = [], 0

    def act(self, observations):
        self.seen.append(observations)
        return homing(observations)

    def reset(self, seed=None):
        self.resets += 1


@pytest.fixture
def late(monkeypatch):
    """The name of `Late` as a factory."""
    monkeypatch.setattr("env_cases.Late", Late, raising=False)
    return "env_cases:Late"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"scenario": LAYOUTS, "action_repeat": 3, "wind": "gust"}])
def test_check_env(options, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    check_env(gymnasium.make(ID, traffic=homing, **options).unwrapped)


@pytest.mark.parametrize("learner", [0, -1])
def test_the_learner_is_one_agent_of_the_pettingzoo_face(learner):
    single = gymnasium.make(ID, scenario="merge8", traffic=homing, learner=learner)
    fleet = spp_env.parallel_env("merge8")
    agent, (observations, _) = fleet.possible_agents[learner], fleet.reset(seed=4)
    assert np.array_equal(single.reset(seed=4)[0], observations[agent])
    while agent in fleet.agents:
        actions = {name: homing(observations[name]) for name in fleet.agents}
        actions[agent][0] = 0.5
        wanted = fleet.step(actions)
        np.testing.assert_equal(single.step(actions[agent]), [part[agent] for part in wanted])
        assert np.array_equal(single.unwrapped.state(), fleet.state())
        observations = wanted[0]
    with pytest.raises(spp_env.InputError, match="reset"):
        single.step(STAY)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("scenario", ["merge8", LAYOUTS])
def test_the_vector_form_matches_gymnasiums_own(scenario, mode, late):
    options = {"scenario": scenario, "traffic": late, "action_repeat": 7, "sensor_noise": 1.0}
    ours = gymnasium.make_vec(ID, 3, autoreset_mode=mode, **options)
    theirs = gymnasium.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **options)
    assert ours.observation_space == theirs.observation_space
    observations, _ = ours.reset(seed=1)
    assert np.array_equal(observations, theirs.reset(seed=1)[0])
    endings = np.zeros(2)
    for _ in range(40):
        actions = homing(observations) * [[1], [0.8], [-1]]  # the last never launches
        (*got, infos), (*wanted, their_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, wanted)
        if "final_obs" in their_infos:
            np.testing.assert_equal(list(infos["final_obs"]), list(their_infos["final_obs"]))
            over = infos["_final_info"]
            infos, their_infos = (
                {key: value[over] for key, value in both["final_info"].items()}
                for both in (infos, their_infos)
            )
        np.testing.assert_equal(infos, their_infos)
        observations, endings = got[0], endings + np.sum(got[2:], axis=1)
    assert endings.all()


def test_the_episode_starts_at_the_traffics_first_launch(late):
    env = gymnasium.make(ID, scenario=LAYOUTS, traffic=late).unwrapped
    starts = set()
    for seed in range(6):
        env.reset(seed=seed)
        assert env.time == pytest.approx(env.scenario.flights[0].arrive_by - 18)
        starts.add(env.time)
    assert len(starts) > 1
    env = gymnasium.make(ID, traffic=late, start_time=1.0).unwrapped
    env.reset()
    assert env.time == 1


def test_repeat_and_noise_are_the_learners_alone():
    def watch(steps, **options):
        traffic = Late("swap8")
        env = gymnasium.make(ID, traffic=traffic, **options)
        env.reset(seed=0)
        last = [env.step((1, 0, 1)) for _ in range(steps)][-1]
        assert traffic.resets == 1
        return traffic.seen, last

    plain, last = watch(12)
    seen, blurred = watch(3, action_repeat=4, sensor_noise=3.0, max_cycles=3)
    assert np.array_equal(seen, plain) and blurred[3] and not last[3]
    assert not np.array_equal(blurred[0][:2], last[0][:2])


@pytest.mark.parametrize(
    ("options", "action", "message"),
    [
        ({"learner": 8}, STAY, "from -8 to 7"),
        ({"scenario": LAYOUTS, "traffic": Late(LAYOUTS(0))}, STAY, "one layout"),
        ({}, [0, 0], "3 numbers"),
        ({}, None, "3 numbers"),
        ({}, [0, np.nan, 0], "drone_7 holds NaN"),
    ],
)
def test_misuse_is_refused(options, action, message):
    with pytest.raises(spp_env.InputError, match=message):
        env = gymnasium.make(ID, **{"traffic": homing, **options})
        env.reset()
        env.step(action)


@pytest.mark.slow
def test_spp_traffic_leaves_the_learner_a_safe_flight():
    env = gymnasium.make(ID, wind="worst_case")
    check_env(env.unwrapped, skip_render_check=True)
    spp = spp_env.make_policy("spp", "swap8")
    (observation, _), cost, over = env.reset(seed=0), 0, False
    while not over:
        observation, _, over, _, info = env.step(spp({"drone_7": observation})["drone_7"])
        cost += info["cost"]
    assert info["is_success"] and cost == 0
