"""Running a benchmark's jobs on a Ray cluster that is already up."""

import contextlib
import logging
import os
import re
import socket
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from spp_env.evaluation.local_ray import import_ray, on_loopback
from spp_env.evaluation.provenance import own_files, project_digest
from spp_env.evaluation.suites import Job
from spp_env.evaluation.user_code import is_reference
from spp_env.evaluation.user_files import UserFiles, portable, run_on_node
from spp_env.evaluation.workers import Finished, environment, in_actors, packed
from spp_env.feedback.errors import InputError
from spp_env.loading.wind_files import is_wind_file

_MOST_BYTES = 2**30
_PATIENCE = 10.0  # seconds for the head node to answer; Ray itself would go on trying for minutes


@contextlib.contextmanager
def _joined(address: str) -> Iterator[Any]:
    place = re.fullmatch(r"(?:ray://)?\[?([^\[\]/\s]+?)\]?:(\d{1,5})", address)
    if address != "auto" and not (place and int(place[2]) < 65_536):
        raise InputError(f"--ray-address is HOST:PORT, ray://HOST:PORT or auto, not {address!r}.")
    local = bool(place and re.fullmatch(r"localhost|127\.[\d.]+|::1", place[1]))
    with on_loopback() if local else contextlib.nullcontext(import_ray()) as ray:
        try:
            if place:
                socket.create_connection((place[1], int(place[2])), _PATIENCE).close()
            ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
        except Exception as error:
            ray.shutdown()
            raise InputError(f"Cannot join a Ray cluster at {address}: {error}") from error
        try:
            yield ray
        finally:
            ray.shutdown()


def _pack(jobs: Sequence[Job]) -> tuple[UserFiles, dict[str, str]]:
    """What the jobs need, and the portable form of the absolute paths in their names."""
    named = {wind for job in jobs for wind, _ in job.winds if wind not in job.own_winds.given}
    winds: set[str] = set(filter(is_wind_file, named))
    names = {job.policy_name for job in jobs if job.policy_name is not None}
    names |= set(filter(is_reference, named))
    files, imports = set(map(Path, winds)), []
    installed = [sysconfig.get_path(key) for key in ("purelib", "platlib")]
    for name in sorted(names):
        found, folder = own_files(name)
        if not (folder and any(map(folder.is_relative_to, installed))):
            files.update(found)
            imports += [portable(folder)] if folder and ".py:" not in name else []
    if (size := sum(path.stat().st_size for path in files)) > _MOST_BYTES:
        largest = max(files, key=lambda path: path.stat().st_size)
        raise InputError(
            f"The files of the policies and winds come to {size / 2**30:.1f} GB, past the limit of "
            f"1 GB that is sent to a cluster. The largest is {largest}."
        )
    contents = {portable(path): path.read_bytes() for path in files}
    user = UserFiles(contents, portable("."), imports, environment(1), project_digest())
    parts = {part for name in names for part in re.split(r":(?![\\/])|(?<=\w\w):", name)} | winds
    return user, {part: portable(part) for part in parts if os.path.isabs(part)}


def on_cluster(
    jobs: Sequence[Job], cache: bool, workers: int, timeout: float, address: str
) -> Finished:
    user, moved = _pack(jobs)
    with _joined(address) as ray:
        sent = ray.put(user)

        def call(job: Job) -> tuple[Any, ...]:
            return run_on_node, sent, packed(job), moved, cache

        yield from in_actors(ray, call, user.environment, jobs, workers, timeout)
