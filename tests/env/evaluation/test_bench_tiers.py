"""The tiers, the headline, flying an episode again, and the benchmark from Python."""

import json
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import planners
import spp_env
from spp_env.cli import app
from spp_env.evaluation.headline import by_tier, headline, worst
from spp_env.evaluation.jobs import unflown
from spp_env.evaluation.rows import main_groups
from spp_env.evaluation.suites import SUITES, choose_suite, list_jobs
from spp_env.scenario.tiers import TIERS


def test_short_names_are_the_latest_suites_and_the_old_ones_keep_their_episodes():
    assert (choose_suite().name, choose_suite("quick").name) == ("standard-v3", "quick-v3")
    old = list_jobs(choose_suite("standard-v1"))
    assert sum(len(job.winds) for job in old) == 13_104
    assert old[0].scenario() == spp_env.generator("swap", split="eval")(0)
    for name, count in (("standard-v2", 2_268), ("quick-v2", 90)):
        jobs = list_jobs(choose_suite(name))
        assert sum(len(job.winds) for job in jobs) == count
        assert {scale for job in jobs for _, scale in job.winds} == {1}
        assert not any(job.options for job in jobs)


def test_a_published_suite_flies_its_baselines_as_they_were_and_says_so():
    def flown(suite):
        job = list_jobs(suite._replace(policies=("cbf",)))[0]
        return shlex.split(unflown(job, "flown", None)[0]["command"].partition("--policy")[2])[0]

    for kind in ("standard", "quick"):
        suites = (choose_suite(f"{kind}-v{version}", episodes=1) for version in (1, 2, 3))
        assert [*map(flown, suites)] == ["cbf-v1", "cbf-v1", "cbf"]
    assert flown(choose_suite("quick-v2", policies=["cbf"])) == "cbf"
    assert flown(choose_suite(scenarios=["demo"])) == "cbf"
    assert "Here old is cbf-v1." in str(spp_env.bench("demo", {"old": "cbf-v1"}, episodes=1))


def test_each_tier_is_hard_in_the_way_it_says():
    layout = {name: spp_env.generator(name)(0) for name in TIERS}
    assert layout["gale"].wind.max_speed == 11
    assert layout["cruise"].drone.speed == (10, 25)
    assert len(layout["streets"].obstacles) > 300
    assert layout["rush"].flights[0].arrive_by < 0.7 * layout["mixed"].flights[0].arrive_by
    assert layout["imperfect"].flaws == (1, 0.2, 2, 0.5)  # the delay is in steps
    assert spp_env.generator("imperfect", delay=0)(0).flaws == (1, 0.2, 0, 0.5)
    sizes = {len(job.scenario().flights) for job in list_jobs(choose_suite(policies=["spp"]))}
    assert sizes == {8, 16, 32, 128}
    for name, scenario in layout.items():
        assert scenario == spp_env.load_scenario(scenario.to_dict())
        assert scenario.planning.speed is None
        assert scenario.flights != spp_env.generator(name, split="eval")(0).flights


@pytest.mark.slow
def test_spp_certifies_the_layouts_of_the_standard_suite():
    for job in list_jobs(choose_suite(policies=["spp"])):
        if "searched" in dict(job.winds) and (job.source.drones < 128 or job.seed == 0):
            assert len(planners.plan(job.scenario()).departure) == job.source.drones


def made_up(policy, failures):
    """A flown episode for each seed and wind, with so many flights failed in the searched one."""
    suite = choose_suite(
        scenarios=["rush"], policies=[policy], winds=["gust", "searched"], episodes=len(failures)
    )
    return [
        episode
        | {"safe_and_on_time": 8 - lost * (episode["wind"] == "searched"), "cost": 3.0 * lost}
        | {"flight_times": [[10.0 if episode["wind"] == "gust" else 99.0, 2.0]] * 8}
        for job, lost in zip(list_jobs(suite), failures, strict=True)
        for episode in unflown(job, "flown", None)
    ]


def test_the_headline_pools_training_seeds_without_counting_a_layout_twice():
    episodes = (
        made_up("ppo", [0, 0, 0, 2]) + made_up("ppo-1", [0, 4, 2, 2]) + made_up("x-1", [0] * 4)
    )
    table = headline(episodes)
    assert table.header[2:] == ["within, searched", "within, gust", "flight (s)", "wait (s)"]
    # Wilson's intervals for 2 of 4 and for 4 of 4 are [15.004, 84.996] and [51.01, 100].
    assert table.cells == [
        ["ppo", "not stated", "50.0 [15, 85]", "100 [51, 100]", "10.0", "2.0"],
        ["x-1", "not stated", "100 [51, 100]", "100 [51, 100]", "10.0", "2.0"],
    ]
    assert "75.0, 25.0" in table.note
    assert worst(episodes).cells[0] == [
        "4 of 8",
        "spp run rush --drones 8 --seed 1 --policy ppo-1 --wind searched "
        "--search-budget 3200 --render",
    ]


def test_the_headline_counts_refusals_and_times_only_the_flights_that_all_completed():
    episodes = []
    for job in list_jobs(choose_suite("quick-v3", policies=["fast", "slow", "broken"])):
        if job.policy == "broken" or (job.policy, job.name) == ("slow", "rush"):
            episodes += unflown(job, "error" if job.policy == "broken" else "refused", "no")
            continue
        # `fast` takes as many seconds as the flight's number, and `slow` ten times that.
        times = [[k * (1 if job.policy == "fast" else 10), 3] for k in range(8)]
        if job.name != "mixed":
            times = [[1000, 1000]] * 8
        if (job.policy, job.name) == ("fast", "imperfect"):
            times = [None] * 8
        if (job.policy, job.name) in (("fast", "mixed"), ("slow", "storm")):
            times[7] = None
        figures = {"flight_times": times, "safe_and_on_time": 8 - times.count(None)}
        episodes += [episode | figures for episode in unflown(job, "flown", None)]
    table = headline(episodes)
    assert table.header[2:5] == ["within, searched", "within, turbulence", "outside, turbulence"]
    assert [[cell.partition(" [")[0] for cell in line[2:]] for line in table.cells] == [
        ["33.3", "33.3", "100", "3.0", "3.0"],
        ["66.7", "66.7", "50.0", "30.0", "3.0"],
        ["0", "0", "0", "-", "-"],
    ]
    for words in ("the 14 flights", "slow refused 2 of 10", "4 layouts (storm, intruders)"):
        assert words in table.note
    tiers = by_tier(episodes)
    assert tiers.header[1:] == ["mixed", "rush", "imperfect", "storm", "intruders"]
    assert tiers.cells[1] == ["slow", "100", "0", "100", "0", "100"]
    assert tiers.cells[-1] == ["search budget", "100", "100", "100", "-", "-"]


@pytest.mark.parametrize(
    ("tier", "policy", "options", "within"),
    [
        ("imperfect", "estimated:orca", {}, True),
        ("storm", "orca", {"wind_scale": 2}, False),
        ("intruders", "orca", {"intruders": 3}, False),
    ],
)
def test_a_tier_brings_its_options(tier, policy, options, within):
    (episode,) = spp_env.bench(tier, "orca", "turbulence", 1).episodes
    layout = spp_env.generator(tier, split="eval")(0)
    result = spp_env.rollout(layout, policy, wind="turbulence", **options)
    plain = spp_env.rollout(layout, "orca", wind="turbulence")
    assert episode["mean_effort"] == result.mean_effort != plain.mean_effort
    assert (episode["within_assumptions"], episode["information"]) == (within, "own sensors")
    assert [bool(times) for times in episode["flight_times"]] == result.success.tolist()
    at = result.success.argmax()
    in_the_air = result.arrival[at] - result.departure[at]
    assert episode["flight_times"][at] == pytest.approx([in_the_air, result.departure[at]])


@pytest.mark.parametrize(
    ("tier", "wind", "changes"),
    [
        ("gale", "turbulence", {}),
        ("gale", "searched", {"search_budget": 40}),
        ("imperfect", "searched", {"search_budget": 8}),
        ("storm", "turbulence", {}),
        ("storm", "turbulence", {"wind_scales": 1}),
        ("intruders", "turbulence", {}),
        ("intruders", "turbulence", {"options": {"intruders": 0}}),
        ("intruders", "turbulence", {"options": {"intruder_model": "chase"}}),
    ],
)
def test_an_episodes_command_flies_it_again(tier, wind, changes):
    report = spp_env.bench(tier, "orca", wind, 1, seed=4, drones=5, **changes)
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
    assert "factory" in str(report)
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
    tiers = {name for block in SUITES["quick"].blocks for name in block.scenarios}
    assert {row["scenario"] for row in report.rows} == tiers
    assert str(report).split("\n\n")[1].startswith("Flawless episodes (%)")
    assert "**Flawless episodes (%)" in report._repr_markdown_()
    assert repr(report) == "<Report of suite 'custom, from quick-v3': 16 episodes>"
    assert "storm (8 drones, wind at 2 times the bound)" in main_groups(report.episodes)
