import csv
import json

import matplotlib.image
import numpy as np
import pytest
from scipy import stats

from spp_env.evaluation import report
from spp_env.evaluation.bench import Results
from spp_env.evaluation.intervals import mean_interval, rate_interval
from spp_env.evaluation.jobs import unflown
from spp_env.evaluation.rows import summarise
from spp_env.evaluation.suites import SUITES, choose_suite, list_jobs
from spp_env.evaluation.tables import percent, report_tables

ABOUT = {"suite": "s", "episodes": 1, "version": "1", "processor": "p", "workers": 1}
ABOUT |= {"threads_per_worker": 1, "plan_cache": True, "options": {}, "flown_as": {}}


@pytest.mark.parametrize(("good", "count"), [(0, 1), (0, 20), (7, 20), (20, 20), (999, 1000)])
def test_rates_get_wilsons_interval(good, count):
    expected = stats.binomtest(good, count).proportion_ci(method="wilson")
    assert rate_interval([1] * good + [0] * (count - good)) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 20, 201, 202, 5000])
def test_means_get_students_interval(count):
    values = np.random.default_rng(count).normal(size=count)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values.tolist()) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("spread", [0.01, 1, 100])
def test_the_interval_covers_the_truth_even_when_drones_fail_together(spread):
    rng = np.random.default_rng(0)
    shares = rng.binomial(50, rng.beta(0.9 * spread, 0.1 * spread, (1000, 20))) / 50
    low, high = np.array([rate_interval(sample.tolist()) for sample in shares]).T
    assert ((low <= 0.9) & (high >= 0.9)).mean() > 0.935


def flown(suite, figures=lambda episode: {}):
    """The suite's episodes, with made-up figures."""
    episodes = [episode for job in list_jobs(suite) for episode in unflown(job, "flown", None)]
    for episode in episodes:
        episode |= dict.fromkeys(["safe_and_on_time", "arrived_on_time"], episode["drones"])
        episode |= {"separation_losses": 0, "obstacle_hits": 0, "mean_flight_time": 10.0}
        episode |= figures(episode)
    return episodes


def test_a_row_by_hand():
    suite = choose_suite(scenarios=["swap"], policies=["spp"], episodes=3)
    a, b, _ = flown(suite)
    a |= {"safe_and_on_time": 4, "separation_losses": 3, "min_separation": 2.0}
    b |= {"mean_flight_time": 14.0, "min_separation": 30.0}
    row = summarise([a, b, *unflown(list_jobs(suite)[2], "refused", "too tight")])
    assert (row["episodes"], row["refused"], row["errors"], row["reason"]) == (3, 1, 0, "too tight")
    assert (row["success_rate"], row["on_time_rate"]) == pytest.approx((0.5, 2 / 3))
    assert (row["separation_losses"], row["separation_loss_rate"]) == (3, 0.5)
    assert (row["min_separation"], row["mean_flight_time"], row["mean_effort"]) == (2, 12, None)
    assert row["obstacle_hit_interval"] == pytest.approx((0, 0.658), abs=1e-3)


def test_rounding_never_hides_a_failure():
    assert [percent(rate) for rate in (1, 0.99999, 0.5, 1e-5, 0)] == [
        "100",
        "99.9",
        "50.0",
        "0.1",
        "0",
    ]


def test_the_tables_say_where_spp_loses_and_which_adversary_blew():
    def figures(episode):
        spp, straight = episode["policy"] == "spp", episode["policy"] == "straight"
        worst = episode["wind"] == "worst_case"
        return {
            "mean_flight_time": 20.0 if spp else 8.0 if straight else 10.0,
            "mean_effort": 1.0 if spp else 2.0,
            "adversary": ("policy" if spp else "hazard") if worst else None,
        } | ({"safe_and_on_time": 2} if straight or (spp and episode["wind_scale"] > 1) else {})

    tables = report_tables(
        flown(choose_suite("quick-v1", policies=["spp", "orca", "straight"]), figures)
    )
    assert tables[0].header[1:4] == ["uniform", "worst_case", "on time"]
    assert [line[2] for line in tables[0].cells[:2]] == ["100 [51, 100] †", "100 [51, 100]"]
    assert tables[-1].title == "Where spp loses"
    assert [line[1:] for line in tables[-1].cells] == [
        ["flight time (s)", "20.0", "8.0 straight", "10.0 orca"],
        ["success (%)", "25.0", "100 orca", "100 orca"],
    ]


def test_every_file_is_written_and_names_stay_text(tmp_path):
    name = "=a|b <i>$\\frac$\x1b[2J"
    results = Results(flown(choose_suite("quick-v1", policies=["spp", name])), ABOUT)
    report.save_report(results, tmp_path)
    rows = json.loads((tmp_path / "results.json").read_text())["rows"]
    with open(tmp_path / "results.csv", encoding="utf-8-sig") as lines:
        table = list(csv.DictReader(lines))
    assert {row["policy"] for row in rows} == {"spp", name}
    assert {row["policy"] for row in table} == {"spp", f"'{name}"}
    assert [float(row["success_low"]) for row in table] == [r["success_interval"][0] for r in rows]
    assert r"| =a\|b \<i\>\$\\frac\$ [2J |" in (tmp_path / "results.md").read_text(encoding="utf-8")
    assert "\x1b" not in report.text(results)
    for plot in ("success", "wind", "density"):
        pixels = matplotlib.image.imread(tmp_path / f"{plot}.png")[..., :3]
        orange = np.abs(pixels - np.array([0xE6, 0x9F, 0]) / 255).max(axis=-1) < 0.01
        assert orange[:, : pixels.shape[1] // 2].any()  # the second policy, left of the legend


def test_the_standard_suite_gives_every_policy_the_same_unseen_layouts():
    by_policy = {}
    for job in list_jobs(SUITES["standard-v1"]):
        by_policy.setdefault(job.policy, []).append(job._replace(policy="", given=None))
    jobs = by_policy["spp"]
    assert len(by_policy) == 8
    assert all(others == jobs for others in by_policy.values())
    assert {getattr(job.source, "split", "eval") for job in jobs} == {"eval"}
    assert all(len(set(job.winds)) == len(job.winds) for job in jobs)
