"""Which work `--device auto` sends to a GPU. A stand-in plays the driver and the device."""

import ctypes
import importlib
import math
import multiprocessing
import sys
import types

import numpy as np
import pytest

import planners
import spp_env
from planners.solver import backend
from planners.solver.backend import Auto, Cpu, select_backend
from planners.solver.interface import Work
from planners.tracking import table
from planners.tracking.game import Game, Grid, Iteration
from planners.tracking.solve import FINE
from spp_env.scenario.model import Authority

LARGE = Work(updates=1e13, launches=10_000)


@pytest.fixture
def gpu(monkeypatch):
    """A machine with a GPU. `calls` lists what has been asked of its driver."""
    calls, find_spec, library = [], importlib.util.find_spec, ctypes.CDLL

    def load(name, *args, **options):
        return calls.append("load") if "cuda" in str(name) else library(name, *args, **options)

    cuda = types.SimpleNamespace(
        calls=calls,
        is_available=lambda: calls.append("start") or True,
        current_context=lambda: None,
    )
    device = type("Device", (Cpu,), {"name": "cuda"})
    monkeypatch.setattr(ctypes, "CDLL", load)
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: name == "numba_cuda" or find_spec(name, *rest),
    )
    monkeypatch.setitem(sys.modules, "numba.cuda", cuda)
    monkeypatch.setitem(sys.modules, "planners.solver.cuda", types.SimpleNamespace(Cuda=device))
    monkeypatch.setattr(backend, "_driver_process", None)
    backend._start_cuda.cache_clear()
    yield cuda
    backend._start_cuda.cache_clear()


def test_work_must_be_large_both_in_all_and_for_each_launch(gpu):
    auto = select_backend("auto")
    assert auto.for_work(LARGE._replace(launches=10**9)) is auto
    assert auto.for_work(Work(updates=1e8, launches=3)) is auto
    assert select_backend("cpu").for_work(LARGE).name == "cpu"
    assert not gpu.calls
    assert auto.for_work(LARGE).name == "cuda"
    assert select_backend("cuda").for_work(Work(1, 1)).name == "cuda"


def test_more_cores_keep_more_work(gpu):
    work = Work(updates=2e10, launches=2000)
    assert [Auto(cores).for_work(work).name for cores in (2, 64)] == ["cuda", "cpu"]


def test_planning_and_cached_plans_and_tables_leave_the_driver_alone(gpu, monkeypatch):
    planners.plan("demo", cache=False)
    planners.plan("demo")
    monkeypatch.setattr(table, "_loaded", {})
    monkeypatch.setattr(backend, "_LEAST_IN_ALL", 0)  # now any table that is computed would ask
    monkeypatch.setattr(backend, "_LEAST_A_LAUNCH", 0)
    spp_env.make_policy("spp", spp_env.load_scenario("demo"))
    assert not gpu.calls
    planners.plan("demo", cache=False)
    assert gpu.calls == ["load", "start"]


@pytest.mark.parametrize(("dt", "name"), [(0.1, "cpu"), (0.002, "cuda")])
def test_only_a_long_tracking_game_goes_to_the_gpu(gpu, dt, name):
    game = Game(Authority(0, 25, 2), Authority(11, 13, 1.2), 6, dt)
    grid = Grid(5.0, math.pi, FINE.points, FINE.headings)
    assert Iteration(game, grid, Auto(2)).backend.name == name


def test_a_small_dense_solve_stays_on_the_cpu(gpu):
    vehicle = {"speed": (11, 13), "turn_rate": 1.2, "horizon": 2}
    planners.solve_reach_avoid((0, 0, 200, 200), 10, target=np.hypot, **vehicle)
    assert not gpu.calls


def in_a_forked_child(question):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe()
    child = context.Process(target=lambda: sender.send(question()))
    child.start()
    child.join()
    assert child.exitcode == 0
    return receiver.recv()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_forked_child_has_the_gpu_unless_its_parent_started_the_driver(gpu):
    def chosen():
        return select_backend("auto").for_work(LARGE).name, gpu.calls.count("start")

    def refusal():
        with pytest.raises(spp_env.InputError) as error:
            select_backend("cuda")
        return str(error.value)

    assert in_a_forked_child(chosen) == ("cuda", 1)
    assert chosen() == ("cuda", 1)
    assert in_a_forked_child(chosen) == ("cpu", 1)
    assert "forked" in in_a_forked_child(refusal)


def test_a_driver_that_fails_means_the_cpu(gpu):
    gpu.current_context = lambda: 1 / 0
    assert select_backend("auto").for_work(LARGE).name == "cpu"
    with pytest.raises(spp_env.InputError, match="CUDA failed to start"):
        select_backend("cuda")


@pytest.mark.parametrize("policy", ["spp", "live_shield:straight"])
def test_a_bad_name_is_refused_even_if_all_is_cached(policy):
    scenario = spp_env.load_scenario("swap8")
    spp_env.make_policy(policy, scenario)
    with pytest.raises(spp_env.InputError, match="no device 'gpu'"):
        spp_env.make_policy(policy, scenario, device="gpu")
