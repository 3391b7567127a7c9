"""A user's policy files are the ones flown, whatever else has their names."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from spp_env import InputError, make_policy
from spp_env.evaluation.provenance import policy_digest

AGENT = """
import numpy as np
import pilot_gains
class Agent:
    def __call__(self, seen):
        from pilot_parts.late import TURN
        return np.zeros((*seen.shape[:-1], 3)) + [{speed}, TURN, pilot_gains.LAUNCH]
def make(scenario):
    return Agent()
"""
MINE = """
import numpy as np
from planners.gains import SPEED
def make(scenario):
    from planners import Plan
    assert Plan.__module__ == "planners.datatypes.plan"
    return lambda seen: np.zeros((*seen.shape[:-1], 3)) + [SPEED, 0, -1]
"""
SEEN = np.zeros((6, 62), np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    for name in [name for name in sys.modules if name.startswith("pilot_")]:
        del sys.modules[name]


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def agent(folder, speed, turn, launch, file="pilot_agent"):
    files = {file: AGENT.format(speed=speed), "pilot_gains": f"LAUNCH = {launch}"}
    files["pilot_parts/late"] = f"TURN = {turn}"
    write({f"{folder}/{name}.py": text for name, text in files.items()})
    return f"{folder}/{file}.py:make"


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.mark.parametrize("second", ["pilot_agent", "pilot_other", "random"])
def test_files_of_one_name_and_the_modules_beside_them_stay_apart(second):
    names = agent("a", 1, 0.5, 1), agent("b", -1, -0.5, -1, second)
    a, b = (make_policy(name, "demo") for name in names)
    assert b(SEEN)[0].tolist() == [-1, -0.5, -1] and a(SEEN)[0].tolist() == [1, 0.5, 1]
    assert make_policy(names[0], "demo")(SEEN)[0, 0] == 1
    digests = [policy_digest(name) for name in names]
    write({"b/pilot_gains.py": "LAUNCH = 0.0"})
    assert policy_digest(names[0]) == digests[0] and policy_digest(names[1]) != digests[1]


def test_a_modules_name_means_the_current_folders_not_an_earlier_policys():
    make_policy(agent("a", 1, 0, 1), "demo")
    agent(".", 0.25, 0, 1)
    assert make_policy("pilot_agent:make", "demo")(SEEN)[0, 0] == 0.25
    with pytest.raises(InputError, match=r"no file b/pilot_agent\.py"):
        make_policy("b/pilot_agent.py:make", "demo")


def test_the_second_of_a_name_unpickles_in_another_process():
    make_policy(agent("a", 1, 0.5, 1), "demo")
    function = make_policy(agent("b", -1, -0.5, -1), "demo").function
    code = "import sys, pickle, numpy; print(pickle.load(sys.stdin.buffer)(numpy.zeros(62)))"
    assert python("-c", code, input=pickle.dumps(function)).split() == ["[-1.", "-0.5", "-1.", "]"]


def own_planners(*more):
    write({"planners/mine.py": MINE, "planners/gains.py": "SPEED = 0.75"})
    write({f"planners/{name}.py": "THEIRS = 1" for name in more})


@pytest.mark.slow
def test_workers_fly_each_its_own_file_and_find_the_users_planners():
    own_planners("__init__", "policies")
    names = [agent("a", 1, 0, 1), agent("b", 1, 0, -1), "planners.mine:make", "straight"]
    chosen = [part for name in names for part in ("--policy", name)]
    flags = ["--wind", "none", "--episodes", "2", "--workers", "2", "--json"]
    rows = json.loads(python("-m", "spp_env", "bench", "swap8", *chosen, *flags))["rows"]
    flew = {row["policy"]: row["mean_effort"] is not None for row in rows}
    assert flew == dict(zip(names, [True, False, False, True], strict=True))
    assert not any(row["errors"] for row in rows)


SCRIPT = """
import numpy as np
{imports}
for name, speed in ("planners.mine:make", 0.75), ("planners/mine.py:make", 0.75):
    assert spp_env.make_policy(name, "demo")(np.zeros((6, 62)))[0, 0] == speed
assert spp_env.rollout("swap8", "straight", wind="none").arrived == 8
from planners import plan
assert plan.__module__ == "planners.planning.api" and planners.mine.SPEED == 0.75
"""


@pytest.mark.parametrize(
    ("files", "imports"),
    [
        (["__init__"], "import spp_env, planners.mine"),
        pytest.param(["__init__"], "import planners.mine, spp_env", marks=pytest.mark.slow),
        pytest.param([], "import planners.mine, spp_env", marks=pytest.mark.slow),
    ],
)
def test_a_script_beside_its_own_planners_has_both(files, imports):
    own_planners(*files)
    write({"script.py": SCRIPT.format(imports=imports)})
    python("script.py")


def test_a_module_that_both_packages_have_is_named():
    own_planners("__init__", "policies")
    code = "import spp_env, planners.policies as p; assert p.THEIRS\n"
    code += "spp_env.make_policy('spp', 'demo')"
    with pytest.raises(AssertionError, match=r"policies\.py hides planners\.policies.* Rename"):
        python("-c", code)
