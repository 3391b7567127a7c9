"""Containers, shared clusters and file systems that have no locks."""

import errno
import fcntl
import json
import os
import subprocess
import sys
import time

import joblib
import numba
import pytest

from spp_env import cache
from spp_env.cache import contents
from spp_env.cache.locks import lock_file, only_process
from spp_env.compiled import threads
from spp_env.evaluation import bench, workers
from spp_env.evaluation.local_ray import local_ray
from spp_env.evaluation.suites import choose_suite, list_jobs


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_the_marker_of_a_killed_job_stops_nothing(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setenv("SPP_CACHE_DIR", str(tmp_path))
    path = cache.entry("plans", "spp_env.feedback.limits")
    path.parent.mkdir()
    lock_file(path).write_text("4242\nanother-host\n")
    with only_process(path, 0) as alone:
        assert alone
    lock_file(path).write_text("4242\nanother-host\n")
    assert [contents.remove(entry) for entry in contents.entries(tmp_path, "plans")] == [True]


@pytest.mark.parametrize(
    ("host", "quota", "asked", "expected"),
    [(96, 4, None, (4, 1)), (96, 96, 8, (8, 1)), (2, 2, 384, (2, 192)), (384, 384, None, (256, 1))],
)
def test_workers_and_threads_follow_the_quota_and_the_user(
    monkeypatch, host, quota, asked, expected
):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    if asked:
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(asked))
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", asked or host)
    monkeypatch.setattr(joblib, "cpu_count", lambda: quota)
    monkeypatch.setattr(threads, "cores", threads.cores.__wrapped__)  # it remembers this machine
    monkeypatch.setattr(bench, "cores", threads.cores)
    monkeypatch.setattr(bench, "list_jobs", lambda suite: [])
    about = bench.run_bench(choose_suite("quick")).about
    assert (about["workers"], about["threads_per_worker"]) == expected
    assert threads.available() == (asked or quota)


@pytest.mark.slow
def test_with_numba_s_compiler_off_a_step_is_the_same_and_the_user_s_code_is_plain():
    code = """
import json, numba, numpy as np, spp_env
env = spp_env.parallel_env("swap8")
env.reset(seed=0)
seen = env.step({agent: np.ones(3, np.float32) for agent in env.agents})[0]
print(json.dumps([seen["drone_0"].tolist(), numba.njit(json.loads) is json.loads]))
"""
    usual, off = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": value}
            )
        )
        for value in "01"
    )
    assert (off, usual[1]) == ([usual[0], True], False)


@pytest.mark.peers
def test_on_a_busy_cluster_only_running_time_counts():
    jobs = list_jobs(choose_suite(scenarios=["demo"], policies=["straight"], episodes=3))

    def fly(seed):
        time.sleep(600 if seed == 1 else 0)
        return [{"reason": None}]

    with local_ray(1) as ray:

        @ray.remote(num_cpus=1)
        class Neighbour:
            def stay(self, seconds):
                time.sleep(seconds)

        neighbour = Neighbour.remote()
        ray.get(neighbour.stay.remote(0))
        neighbour.stay.remote(4)
        del neighbour  # it holds the only CPU for longer than the timeout, and then ends
        done = dict(workers.in_actors(ray, lambda job: (fly, job.seed), {}, jobs, 1, 3))
    reasons = [done[number][0]["reason"] for number in range(3)]
    assert reasons == [None, "It was stopped after the --timeout of 3 s.", None]
