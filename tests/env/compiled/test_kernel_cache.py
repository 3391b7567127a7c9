"""Kernels on disk: never stale, short paths, and no trouble from other processes or the disk."""

import ast
import contextlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from spp_env.cache import digest

ROOT = Path(digest.__file__).parents[2]
KERNELS = """
from typing import NamedTuple
from spp_env import numbers
from spp_env.compiled.jit import helper, kernel

class Pair(NamedTuple):
    left: float
    right: float

@helper
def times(x, factor):
    return x * factor

@kernel
def scaled(x):
    return times(x, 1) * times(1, 1) * times(x, 2) / times(x, 2) * numbers.FACTOR

@kernel
def left(pair):
    return pair.left
"""
CALL = """
import json
from spp_env.sample import scaled
print(json.dumps([scaled(2.0), sum(scaled.stats.cache_misses.values())]))
"""


class Install:
    """A copy of what kernels are built with, and two kernels."""

    def __init__(self, folder):
        self.folder, self.package = folder, folder / "spp_env"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "spp_env/compiled", self.package / "compiled", ignore=ignored)
        shutil.copytree(ROOT / "spp_env/cache", self.package / "cache", ignore=ignored)
        shutil.copytree(ROOT / "spp_env/feedback", self.package / "feedback", ignore=ignored)
        self.kernels = self.package / "compiled/__pycache__/kernels"
        self.write("__init__", "")
        self.write("numbers", "FACTOR = 3")
        self.write("sample", KERNELS)

    def write(self, module, text):
        (self.package / f"{module}.py").write_text(text)

    def start(self, code=CALL):
        env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        env["SPP_CACHE_DIR"] = str(self.folder / "cache")
        command = [sys.executable, "-B", "-c", code]
        return subprocess.Popen(command, cwd=self.folder, env=env, stdout=subprocess.PIPE)

    def run(self, code=CALL):
        return json.loads(self.start(code).communicate(timeout=120)[0])


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_kernel_is_compiled_once_and_again_when_an_imported_file_changes(install):
    together = [install.start() for _ in range(3)]
    assert sorted(json.loads(p.communicate(timeout=120)[0]) for p in together) == [
        [6, 0],
        [6, 0],
        [6, 1],
    ]
    install.write("numbers", "FACTOR = 4")
    assert install.run() == [8, 1]
    (only,) = install.kernels.iterdir()  # no stale file, lock or scratch file is left
    content = bytearray(only.read_bytes())
    content[len(content) // 2] ^= 1
    only.write_bytes(content)
    assert install.run() == [8, 1]
    assert install.run() == [8, 0]


def test_signatures_are_told_apart_and_constants_make_no_new_ones(install):
    code = """
import collections, json
from spp_env.sample import Pair, left, scaled, times
Other = collections.namedtuple("Pair", "right left")
print(json.dumps([left(Pair(1., 2.)), left(Other(1., 2.)), scaled(1.), len(times.signatures)]))
"""
    assert install.run(code) == [1, 2, 3, 2]
    assert install.run(code) == [1, 2, 3, 0]


def test_an_install_that_cannot_be_written_uses_the_cache_folder_or_none(install):
    install.kernels.parent.write_text("a file, since permissions do not stop root")
    assert [install.run(), install.run()] == [[6, 1], [6, 0]]
    shutil.rmtree(install.folder / "cache")
    (install.folder / "cache").write_text("nor this")
    assert install.run() == [6, 1]


def test_kernels_compiled_before_an_install_became_read_only_are_used(install):
    install.run()
    locked = "from spp_env.compiled import store\nstore._can_write = lambda folder: False\n"
    assert install.run(locked + CALL) == [6, 0]


def test_no_name_makes_a_path_longer(install):
    """Windows allows 259 characters, so this leaves 183 for the folder of installed packages."""
    module, name = "m" * 100, "k" * 100
    install.write(module, KERNELS.replace("scaled", name))
    code = f"""
import json, os, sys
touched = set()
sys.addaudithook(lambda event, args: event in ("open", "os.rename") and touched.add(str(args[0])))
from spp_env.{module} import {name} as scaled
scaled(1.0)
print(json.dumps([os.path.relpath(path) for path in touched if "kernels" in path]))
"""
    touched = install.run(code)
    assert {".nbc", ".lock", ".tmp"} <= {Path(path).suffix for path in touched}
    assert max(map(len, touched)) <= 75


@pytest.mark.parametrize(
    ("source", "modules"),
    [
        ("from spp_env.core.rays import Rays", "core.rays"),
        ("from spp_env.core import rays", "core.rays"),
        ("from spp_env.core import rays as maps, step  # not batch", "core.rays core.step"),
        (
            "from spp_env.core import (\n  rays,  # (not batch)\n  step,\n)",
            "core.rays core.step",
        ),
        ("from spp_env.core import rays, \\\r\n    step\r\n", "core.rays core.step"),
        ("import numpy, spp_env.core.rays as most", "core.rays"),
        ("if True:\n    from spp_env.core import records", "core.records"),
        (
            "from . import records\nfrom ..cache.locks import thing",
            "core.records cache.locks",
        ),
        ("from spp_env.render import a_name_of_the_package", "render"),
        ("from numpy import limits\nimport os", ""),
    ],
)
def test_every_form_of_import_is_followed(source, modules):
    expected = {f"spp_env.{name}" for name in modules.split()}
    assert digest.imported_modules(source, "spp_env.core") == expected


def test_no_import_in_the_project_is_missed():
    for path in [*ROOT.glob("spp_env/**/*.py"), *ROOT.glob("planners/**/*.py")]:
        source, package = path.read_text("utf-8"), ".".join(path.relative_to(ROOT).parts[:-1])
        expected = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                expected |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                origin = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                inner = [f"{origin}.{alias.name}" for alias in node.names]
                expected |= {name if digest.source_file(name) else origin for name in inner}
        assert set(filter(digest.source_file, expected)) <= digest.imported_modules(source, package)


REHEARSALS = """
import os, pathlib, time
def compiles():
    from spp_env.sample import Pair, left
    left(Pair(1.0, 2.0))
def hangs():
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(120)
"""
AHEAD = """
import glob, json, os, time, psutil
from spp_env.compiled import ahead
from spp_env.sample import Pair, left, scaled
def until(condition):
    while not condition():
        time.sleep(0.02)
children = psutil.Process().children
"""


@pytest.fixture
def rehearsing(install, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    install.write("rehearsals", REHEARSALS)
    return install


def test_a_spare_core_compiles_ahead_but_only_when_something_is_missing(rehearsing, monkeypatch):
    code = f"""{AHEAD}
with ahead.compiling_ahead("spp_env.rehearsals:compiles"):
    scaled(1.0)
until(lambda: not children())
left(Pair(3.0, 4.0))
print(json.dumps([len(ahead._started), sum(left.stats.cache_misses.values())]))
"""
    assert rehearsing.run(code) == [1, 0]
    assert rehearsing.run(code) == [0, 0]
    shutil.rmtree(rehearsing.kernels)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert rehearsing.run(code) == [0, 1]


def test_a_rehearsal_that_fails_is_not_noticed(rehearsing, capfd):
    code = f"""{AHEAD}
with ahead.compiling_ahead("spp_env.rehearsals:missing"):
    print(scaled(1.0))
until(lambda: not children())
"""
    assert rehearsing.run(code) == 3
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_rehearsal_ends_with_ctrl_c_or_its_parent_and_not_with_a_fork(rehearsing):
    code = f"""{AHEAD}
try:
    with ahead.compiling_ahead("spp_env.rehearsals:hangs"):
        scaled(1.0)
        until(lambda: glob.glob("*.pid"))
        raise KeyboardInterrupt
except KeyboardInterrupt:
    assert not children()
with ahead.compiling_ahead("spp_env.rehearsals:hangs"):
    scaled(1)
until(lambda: len(glob.glob("*.pid")) == 2)
if not os.fork():
    raise SystemExit
os.wait()
(rehearsal,) = children()
if not os.fork():
    time.sleep(120)
print(rehearsal.pid, flush=True)
time.sleep(120)
"""
    with rehearsing.start(code) as parent:
        rehearsal = psutil.Process(int(parent.stdout.readline()))
        (fork,) = set(psutil.Process(parent.pid).children()) - {rehearsal}
        parent.kill()
    deadline = time.monotonic() + 60
    try:
        with contextlib.suppress(psutil.NoSuchProcess):
            while rehearsal.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.02)
    finally:
        fork.kill()


def test_of_several_first_runs_only_one_rehearses(rehearsing):
    code = f"""{AHEAD}
from spp_env.compiled import store
three = [ahead._start("spp_env.rehearsals:hangs", store.folders()[1]) for _ in range(3)]
until(lambda: glob.glob("*.pid") and [process.poll() for process in three].count(0) == 2)
print(len(glob.glob("*.pid")))
"""
    assert rehearsing.run(code) == 1
