"""The CUDA back end: in numba's simulator, as PTX, and on a GPU where there is one."""

import math
import os
import re
import subprocess
import sys
import types
from pathlib import Path

import maps
import numpy as np
import pytest

import planners
import spp_env
from planners.solver.backend import Cpu, select_backend, why_no_cuda
from planners.solver.dense import solve_on
from planners.solver.interface import Work
from planners.tracking.game import Game, Grid, Iteration
from spp_env.scenario.model import Authority

AUTHORITY = Authority(11, 13, 1.2)
GAME = Game(Authority(0, 25, 2), AUTHORITY, 6, 0.1)
needs_gpu = pytest.mark.skipif(why_no_cuda() is not None, reason=str(why_no_cuda()))


def reach_table(backend, points):
    axis = np.arange(points) * 10.0
    shapes = (
        lambda x, y: np.hypot(x, y - 10) - 15,
        lambda t, x, y: np.hypot(x - 30, y + 20 * t) - 9,
    )
    return solve_on(backend, axis, axis, 15, AUTHORITY, *shapes, points / 12, 1).table


def tracking_values(backend, points, steps):
    iteration = Iteration(GAME, Grid(5.0, math.pi, points, 16), backend)
    iteration.advance(steps)
    return iteration.values()


def compare_tables(points, steps):
    cuda = select_backend("cuda")
    assert cuda.name == "cuda"
    np.testing.assert_allclose(reach_table(cuda, points), reach_table(Cpu(), points), atol=0.01)
    found = tracking_values(cuda, points, steps)
    np.testing.assert_allclose(found, tracking_values(Cpu(), points, steps), atol=1e-3)


def compare_plans(scenario):
    ours, theirs = (
        planners.plan(scenario, device=device, cache=False) for device in ("cuda", "cpu")
    )
    np.testing.assert_allclose(ours.departure, theirs.departure, atol=0.21)
    maps.assert_flies_safely(scenario, spp_env.make_policy("spp", scenario, plan=ours))
    return ours, theirs


def simulate():
    """Two flights that cross, so the second table has a moving obstacle."""
    from planners.solver.cuda import Cuda

    launch, launches = Cuda.launch, []
    Cuda.launch = lambda self, *args: launches.append(args[0].__name__) or launch(self, *args)
    flights = [maps.flight((8, 30), (60, 30), 20), maps.flight((30, 8), (30, 60), 20)]
    planning = {**maps.PAPER_PLANNING, "cell": 12}
    ours, theirs = compare_plans(maps.build(flights, size=(64, 64), wind=0, planning=planning))
    assert launches.count("stage_cells") > 50
    assert ours.departure[1] < ours.departure[0]
    np.testing.assert_allclose(ours.nominal.state, theirs.nominal.state, atol=1e-6)
    compare_tables(5, 1)


@pytest.mark.peers
def test_the_whole_planner_in_the_simulator():
    here = Path(__file__).parent
    path = os.pathsep.join([str(here), str(here.parents[1])])
    env = os.environ | {"NUMBA_ENABLE_CUDASIM": "1", "PYTHONPATH": path}
    code = "import test_cuda; test_cuda.simulate()"
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.peers
def test_every_kernel_compiles_to_ptx_without_float64(monkeypatch):
    from numba import cuda
    from numba.cuda.typing.typeof import typeof

    from planners.solver import cuda as backend

    # numba asks the device which architecture to compile a device function for.
    device = types.SimpleNamespace(compute_capability=(7, 5))
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: device)
    signatures = {}

    class Recording(backend.Cuda):
        upload, empty, download = Cpu.upload, Cpu.empty, Cpu.download

        def launch(self, function, *args):
            signatures[function] = tuple(typeof(arg) for arg in args)

    with np.errstate(all="ignore"):
        reach_table(Recording(), 5)
        tracking_values(Recording(), 5, 1)
    assert len(signatures) == 4
    arithmetic = 0
    for function, signature in signatures.items():
        ptx, _ = cuda.compile_ptx(function, signature, cc=(7, 5))
        assert ".entry" in ptx
        assert not re.findall(r"^\s*(?!\.reg)[a-z.\d]+\.f64\b.*", ptx, re.MULTILINE), function
        arithmetic += ptx.count(".f32")
    assert arithmetic > 300

    def careless(out):
        out[0] = out[1] * 0.1

    assert ".f64" in cuda.compile_ptx(careless, (cuda.float32[::1],), cc=(7, 5))[0]


@pytest.mark.skipif(why_no_cuda() is None, reason="there is a GPU")
def test_without_a_device_auto_falls_back_and_cuda_is_an_error():
    assert select_backend("auto").for_work(Work(1e13, 1000)).name == "cpu"
    with pytest.raises(spp_env.InputError, match="Use --device cpu"):
        planners.plan("demo", device="cuda")


@needs_gpu
def test_tables_on_a_real_gpu():
    compare_tables(61, 30)


@needs_gpu
def test_planning_on_a_real_gpu(tmp_path, monkeypatch):
    monkeypatch.setenv("SPP_CACHE_DIR", str(tmp_path))
    compare_plans(spp_env.load_scenario("demo"))
