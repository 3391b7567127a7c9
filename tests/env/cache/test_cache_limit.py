"""The cache stays within its limit, and deletes nothing but its own idle entries."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from spp_env import cache
from spp_env.cache import contents, limit
from spp_env.feedback.errors import InputError
from spp_env.storage.archives import read_archive, write_archive

SIZE = 100_000  # bytes of an entry, but for its headers


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("SPP_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("SPP_CACHE_LIMIT", "350kB")
    return tmp_path


def save(array, path):
    write_archive(path, "test", 1, {"array": array}, compress=False)


def fetch(number, kind="plans", compute=lambda: np.zeros(SIZE, np.uint8)):
    path = cache.entry(kind, "spp_env.feedback.limits", number)
    cache.fetch(path, lambda path: read_archive(path, "test", 1), compute, save)
    return path


def put(path, size=SIZE, days_old=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    return aged(path, days_old)


def aged(path, days):
    os.utime(path, (time.time() - days * 86400,) * 2)
    return path


def files(root):
    return {path for path in root.rglob("*") if not path.is_dir()}


def test_the_entry_used_longest_ago_goes_first(root):
    first, _, third = (
        aged(fetch(n, k), 9 - n) for n, k in enumerate(["plans", "tracking"] * 2) if n
    )
    fetch(1, "tracking", compute=None)
    fourth = fetch(4)
    assert files(root) == {first, third, fourth}


@pytest.mark.parametrize("given", ["0", "1kB"])
def test_the_entry_just_written_stays_whatever_its_size(root, monkeypatch, given):
    monkeypatch.setenv("SPP_CACHE_LIMIT", given)
    fetch(0)
    last = fetch(1)
    assert files(root) == {last}


def test_the_parts_of_a_plan_stay_while_it_is_being_made_and_then_go_together(root, monkeypatch):
    monkeypatch.setenv("SPP_CACHE_LIMIT", "0")
    plan = cache.entry("plans", "spp_env.feedback.limits", 0)
    parts = {plan.with_suffix(f".from-{first}.npz") for first in (0, 7)}

    def interrupted():
        for part in parts:
            cache.write(part, lambda to: save(np.zeros(9), to))
        fetch(1, "tracking")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetch(0, compute=interrupted)
    assert parts < files(root)
    last = fetch(2)
    assert files(root) == {last}


def test_all_that_we_write_is_covered_and_nothing_else_is_touched(root, monkeypatch):
    key, other = "a" * 32, "b" * 32
    for name in (
        f"plans/{key}.lock",
        "plans/.0123456789ab.part.npz",
        f"bench/{key}.jsonl",
        f"bench/{key}/results.md",
        f"bench/{other}/headline.png",
        "kernels/012345-abcdef-0123456789abcdef.nbc",
        "kernels/012345-abcdef-fedcba9876543210.tmp",
        f"kernels/spp_env.core.step/{key[:16]}/core_{'c' * 40}/step.advance-9.py311.1.nbc",
    ):
        put(root / name)
    theirs = ["thesis.npz", f"{key}.npz", "plans/mine.npz", f"plans/old/{key}.npz", "kernels/a.nbc"]
    theirs += [f"bench/{other}/notes.md", "bench/monday/results.md", f"plans/{key}.npz.bak"]
    kept = {put(root / name) for name in theirs}
    np.savez(look_alike := root / f"plans/{other}.npz", np.zeros(3))
    kept |= {look_alike, put(root / "plans/.ba9876543210.part.npz", days_old=0)}  # being written
    if os.name != "nt":
        (link := root / "bench" / ("d" * 32)).symlink_to(root / "bench/monday")
    monkeypatch.setenv("SPP_CACHE_LIMIT", "0")
    kept.add(fetch(0))
    assert files(root) == kept
    assert not (root / "bench" / key).exists() and not (root / "kernels/spp_env.core.step").exists()
    assert os.name == "nt" or link.is_symlink()


def test_what_a_killed_process_left_goes_even_below_the_limit(root):
    put(root / "plans/.0123456789ab.part.npz", 9), put(root / f"tracking/{'a' * 32}.lock", 0)
    only = fetch(0)
    assert files(root) == {only}


def test_reading_never_lists_the_cache_and_small_writes_seldom_do(monkeypatch):
    listings = []
    monkeypatch.setenv("SPP_CACHE_LIMIT", "1GB")
    monkeypatch.setattr(limit, "entries", lambda *of: listings.append(of) or contents.entries(*of))
    for number in [*range(9), *range(9)]:
        fetch(number)
    assert len(listings) == len(contents.KINDS)


def test_processes_share_a_cache_that_is_too_small_for_them(root):
    code = """
import numpy as np
from spp_env import cache
from spp_env.storage.archives import read_archive, write_archive
for turn in range(60):
    number = turn * 7 % 11
    found = cache.fetch(
        cache.entry("plans", "spp_env.feedback.limits", number),
        lambda path: read_archive(path, "test", 1).array("array", np.uint8, None),
        lambda: np.full(100_000, number, np.uint8),
        lambda array, path: write_archive(path, "test", 1, {"array": array}, compress=False),
    )
    assert (found == number).all()
"""
    processes = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(3)]
    assert [process.wait(120) for process in processes] == [0, 0, 0]
    fetch(99)
    assert 0 < sum(path.stat().st_size for path in files(root)) <= 350_000


@pytest.mark.parametrize(
    ("given", "size"),
    [
        ("", 2e9),
        ("500MB", 5e8),
        (" 1.5 gb ", 1.5e9),
        ("2GiB", 2**31),
        ("3k", 3e3),
        ("None", np.inf),
    ],
)
def test_limits_are_read(monkeypatch, given, size):
    monkeypatch.setenv("SPP_CACHE_LIMIT", given)
    assert limit.most_bytes() == size


@pytest.mark.parametrize("given", ["lots", "-1GB", "500", "5 parsecs", "nanGB", "1,5GB"])
def test_a_bad_limit_is_refused_before_any_work(monkeypatch, given):
    monkeypatch.setenv("SPP_CACHE_LIMIT", given)
    with pytest.raises(InputError, match=f"SPP_CACHE_LIMIT is '{given}'.*500MB"):
        fetch(0, compute=None)
