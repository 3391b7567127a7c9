"""The rehearsals use the kernels of a real run, with the same types, and no others."""

import json
import os
import subprocess
import sys

import pytest

CODE = """
import json, spp_env
from spp_env.compiled import store
from planners import rehearsals

used, load = set(), store.KernelFiles.load_overload
def note(self, sig, context):
    used.add(f"{self._module}.{self._name} {self.file_name(sig, context)}")
    return load(self, sig, context)
store.KernelFiles.load_overload = note
%s
print(json.dumps([*used]))
"""
REAL = """
paper = spp_env.load_scenario("sf_case0")
few = paper.replace(flights=paper.flights[:8])
spp_env.rollout(few, spp_env.make_policy("spp", few, cache=False))
"""
TRACKING = ("planners.tracking", "planners.solver.sweep", "spp_env.control.recorder")


def kernels_of(code, threads):
    env = os.environ | {"NUMBA_NUM_THREADS": str(threads)}
    return set(json.loads(subprocess.check_output([sys.executable, "-c", CODE % code], env=env)))


@pytest.mark.slow
def test_rehearsals_cover_a_real_run_but_for_tracking():
    rehearsed = kernels_of("rehearsals.planning(); rehearsals.flying()", 1)
    assert rehearsed == {name for name in kernels_of(REAL, 2) if not name.startswith(TRACKING)}
