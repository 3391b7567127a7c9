"""scripts/ablate_planner.py edits the planner's source, so it must follow that source."""

import importlib
import inspect
import sys

import ablate_planner
import numpy as np
import pytest

import spp_env


@pytest.mark.parametrize("part", ablate_planner.WITHOUT)
def test_each_edit_has_one_place_and_compiles(part):
    for edit in ablate_planner.WITHOUT[part]:
        source = inspect.getsource(importlib.import_module(f"planners.planning.{edit.module}"))
        assert source.count(edit.old) == 1
        compile(source.replace(edit.old, edit.new), edit.module, "exec")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the script forks")
def test_the_table_earns_later_departures_in_dense_traffic():
    groups = {"dense": [spp_env.generator("dense", 32)(0)]}
    usual = ablate_planner.outcomes(groups)["dense"].leads
    blank = ablate_planner.outcomes(groups, ablate_planner.WITHOUT["table"])["dense"].leads
    assert blank.mean() > 1.05 * usual.mean()
    assert np.array_equal(usual, ablate_planner.outcome(groups["dense"]).leads)
