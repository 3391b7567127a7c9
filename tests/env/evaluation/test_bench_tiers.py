"""The tiers, the headline, flying an episode again, and the benchmark from Python."""

import json
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import planners
import spp_env
from spp_env.cli import app
from spp_env.evaluation.headline import headline, worst
from spp_env.evaluation.jobs import unflown
from spp_env.evaluation.suites import SUITES, choose_suite, list_jobs
from spp_env.scenario.tiers import TIERS


def test_short_names_are_the_latest_suites_and_the_old_ones_keep_their_episodes():
    assert (choose_suite().name, choose_suite("quick").name) == ("standard-v2", "quick-v2")
    old = list_jobs(choose_suite("standard-v1"))
    assert sum(len(job.winds) for job in old) == 13_104
    assert old[0].scenario() == spp_env.generator("swap", split="eval")(0)


def test_a_published_suite_flies_its_baselines_as_they_were_and_says_so():
    def flown(suite):
        job = list_jobs(suite._replace(policies=("cbf",)))[0]
        return shlex.split(unflown(job, "flown", None)[0]["command"].partition("--policy")[2])[0]

    assert {flown(choose_suite(name, episodes=1)) for name in SUITES} == {"cbf-v1"}
    assert flown(choose_suite("quick", policies=["cbf"])) == "cbf"
    assert flown(choose_suite(scenarios=["demo"])) == "cbf"
    assert "Here old is cbf-v1." in repr(spp_env.bench("demo", {"old": "cbf-v1"}, episodes=1))


def test_each_tier_is_hard_in_the_way_it_says():
    layout = {name: spp_env.generator(name)(0) for name in TIERS}
    assert layout["gale"].wind.max_speed == 11
    assert layout["cruise"].drone.speed == (10, 25)
    assert len(layout["streets"].obstacles) > 300
    assert layout["rush"].flights[0].arrive_by < 0.7 * layout["mixed"].flights[0].arrive_by
    sizes = {len(job.scenario().flights) for job in list_jobs(choose_suite(policies=["spp"]))}
    assert sizes == {8, 16, 32, 128}
    for name, scenario in layout.items():
        assert scenario == spp_env.load_scenario(scenario.to_dict())
        assert scenario.planning.speed is None
        assert scenario.flights != spp_env.generator(name, split="eval")(0).flights


@pytest.mark.slow
def test_spp_certifies_the_layouts_of_the_standard_suite():
    for job in list_jobs(choose_suite(policies=["spp"])):
        if job.source.drones < 128 or job.seed == 0:
            assert len(planners.plan(job.scenario()).departure) == job.source.drones


def made_up(policy, failures):
    """A flown episode for each seed and wind, with so many flights failed in the searched one."""
    suite = choose_suite(
        scenarios=["rush"], policies=[policy], winds=["gust", "searched"], episodes=len(failures)
    )
    return [
        episode
        | {"safe_and_on_time": 8 - lost * (episode["wind"] == "searched"), "cost": 3.0 * lost}
        | {"mean_flight_time": 10.0 if episode["wind"] == "gust" else 99.0}
        for job, lost in zip(list_jobs(suite), failures, strict=True)
        for episode in unflown(job, "flown", None)
    ]


def test_the_headline_pools_training_seeds_without_counting_a_layout_twice():
    episodes = (
        made_up("ppo", [0, 0, 0, 2]) + made_up("ppo-1", [0, 4, 2, 2]) + made_up("x-1", [0] * 4)
    )
    table = headline(episodes)
    assert table.header == ["policy", "all", "rush", "gust", "flight (s)"]
    # Wilson's intervals for 2 of 4 and for 4 of 4 are [15.004, 84.996] and [51.01, 100].
    assert table.cells == [
        ["ppo", "50.0 [15, 85]", "50", "100", "10.0"],
        ["x-1", "100 [51, 100]", "100", "100", "10.0"],
    ]
    assert "75.0, 25.0" in table.note
    assert worst(episodes).cells[0] == [
        "4 of 8",
        "spp run rush --drones 8 --seed 1 --policy ppo-1 --wind searched "
        "--search-budget 3200 --render",
    ]


@pytest.mark.parametrize("wind", ["turbulence", "searched"])
def test_an_episodes_command_flies_it_again(wind):
    budget = {"search_budget": 40} if wind == "searched" else {}
    report = spp_env.bench("gale", "orca", wind, 1, seed=4, drones=5, **budget)
    (episode,) = report.episodes
    words = [*shlex.split(episode["command"])[1:], "--json"]
    again = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)
    assert again["flights"] == 5
    for key in ("min_separation", "mean_flight_time", "safe_and_on_time", "cost"):
        assert again[key] == episode[key]


def test_cost_counts_the_steps_in_violation():
    result = spp_env.rollout("swap8", "straight", record=True)
    assert result.cost == np.count_nonzero(result.recording.violation) > 0


def ahead(observations):
    target = observations[..., spp_env.OBSERVATION_SLICES["target"]]
    actions = np.ones((*observations.shape[:-1], 3))
    actions[..., 1] = np.arctan2(target[..., 1], target[..., 0])
    return actions


class Ahead(spp_env.Policy):
    def act(self, observations):
        return ahead(observations)


def test_a_policy_may_be_a_function_a_factory_or_a_class(tmp_path):
    policies = {"act": ahead, "factory": lambda scenario: ahead, "class": Ahead, "named": "cbf"}
    scenarios = [spp_env.load_scenario("demo"), spp_env.generator("swap", 3)]
    report = spp_env.bench(scenarios, policies=policies, winds=["gust"], episodes=2)
    assert [(row["scenario"], row["policy"]) for row in report.rows] == [
        (name, policy) for name in ("demo", "swap") for policy in policies
    ]
    flown = [spp_env.rollout(scenarios[1](k), ahead, wind="gust", seed=k) for k in (0, 1)]
    for row in report.rows[4:7]:
        assert row["mean_flight_time"] == pytest.approx(
            np.mean([r.mean_flight_time for r in flown])
        )
        assert row["mean_cost"] == np.mean([result.cost for result in flown])
    assert "factory" in repr(report)
    report.save(tmp_path / "out")
    assert json.loads((tmp_path / "out" / "results.json").read_text())["rows"] == json.loads(
        json.dumps(report.rows)
    )


def test_a_broken_function_shows_both_ways_it_was_tried():
    (row,) = spp_env.bench("demo", lambda given: given.nothing, episodes=1).rows
    assert row["errors"] == 1
    assert "'Scenario' object" in row["reason"]
    assert "'numpy.ndarray' object" in row["reason"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": [lambda o: o, lambda o: -o]}, "Two policies are called"),
        ({"policies": [3]}, "name or a function"),
        ({"policies": "cbf", "episodes": 1.5}, "whole number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(spp_env.InputError, match=message):
        spp_env.bench("demo", **arguments)


def test_a_suite_can_be_named():
    report = spp_env.bench("quick", "straight", search_budget=4)
    assert {row["scenario"] for row in report.rows} == set(SUITES["quick"].blocks[0].scenarios)
    assert repr(report).split("\n\n")[1].startswith("Flawless episodes under the searched wind")
