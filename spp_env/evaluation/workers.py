"""Running jobs in this process, in worker processes or on Ray.

Each runner yields (a job's number, its episodes) as jobs finish. A worker holds one job at a time,
so the job that kills it, or runs out of time, is known and fails alone.
"""

import contextlib
import importlib
import math
import multiprocessing
import os
import signal
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any
from unittest import mock

import cloudpickle

from spp_env.compiled.threads import available
from spp_env.evaluation.jobs import Episode, run_job, unflown
from spp_env.evaluation.local_ray import local_ray
from spp_env.evaluation.suites import Job
from spp_env.feedback.errors import InputError

Finished = Generator[tuple[int, list[Episode]], None, None]

_DIED = "The worker process died: a crash, an exit or too little memory."
_LIVES = 3  # a job on Ray may die with its machine; one that dies this often is itself the cause
_POLL = 0.2  # seconds between looks at the time limit
_MOST_AWAITED = 60  # Windows waits on at most 63 pipes; any others are seen at the next look


def threads_each(workers: int) -> int:
    """The threads that the planner has in each of so many workers."""
    return max(1, available() // max(workers, 1))


def environment(threads: int) -> dict[str, str]:
    # One thread for linear algebra, whose rounding can depend on how the work is split.
    libraries = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    return dict.fromkeys(libraries, "1") | {"NUMBA_NUM_THREADS": str(threads)}


def _too_slow(job: Job, timeout: float) -> list[Episode]:
    return unflown(job, "error", f"It was stopped after the --timeout of {timeout:g} s.")


def packed(job: Job) -> bytes:
    """A job as a pickle that holds functions defined in a notebook or a script, too."""
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise InputError(
            f"Policy {job.policy} cannot be sent to a worker ({error}). Use workers=0."
        ) from error


def in_this_process(jobs: Sequence[Job], cache: bool) -> Finished:
    for number, job in enumerate(jobs):
        yield number, run_job(job, cache)


def _serve(connection: Connection, cache: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends workers
    os.dup2(2, 1)  # what a policy prints must not mix with the report
    with contextlib.suppress(EOFError, ConnectionError):
        connection.send(None)
        while True:
            episodes = run_job(connection.recv(), cache)
            sys.stdout.flush()
            connection.send(episodes)


class _Worker:
    def __init__(self, workers: int, cache: bool) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy torch's locked threads
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, cache))
        with mock.patch.dict(os.environ, environment(threads_each(workers))):
            self.process.start()
        theirs.close()
        self.number: int | None = None  # of its job; None while it starts
        self.began = 0.0

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def in_processes(jobs: Sequence[Job], cache: bool, workers: int, timeout: float) -> Finished:
    waiting, running = deque(range(len(jobs))), list[_Worker]()
    try:
        while waiting or running:
            while waiting and len(running) < min(workers, len(jobs)):
                running.append(_Worker(workers, cache))
            wait([worker.connection for worker in running[:_MOST_AWAITED]], _POLL)
            for worker in list(running):
                number, usable = worker.number, False
                try:
                    if worker.connection.poll() or not worker.process.is_alive():
                        if not worker.connection.poll():  # a child of its own holds the pipe open
                            raise EOFError
                        episodes, usable = worker.connection.recv(), True
                    elif number is not None and time.monotonic() - worker.began > timeout:
                        episodes = _too_slow(jobs[number], timeout)
                    else:
                        continue
                except (EOFError, ConnectionError):
                    if number is None:
                        raise RuntimeError("A worker process could not start.") from None
                    episodes = unflown(jobs[number], "error", _DIED)
                if number is not None:
                    yield number, episodes
                if usable and waiting:
                    worker.number, worker.began = waiting.popleft(), time.monotonic()
                    with contextlib.suppress(ConnectionError):  # its death shows in the next turn
                        worker.connection.send_bytes(packed(jobs[worker.number]))
                else:
                    running.remove(worker)
                    worker.end()
    finally:
        for worker in running:
            worker.end()


def _ray_actor(ray: Any) -> Any:
    class Actor:  # being local, it is sent whole, and a node imports nothing before `prepare`
        def prepare(self, variables: dict[str, str]) -> None:
            os.environ.update(variables)
            importlib.import_module("spp_env.evaluation.jobs")

        def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
            return function(*arguments)

    return ray.remote(num_cpus=1)(Actor)


def in_actors(
    ray: Any,
    call: Callable[[Job], tuple[Any, ...]],
    variables: dict[str, str],
    jobs: Sequence[Job],
    workers: int,
    timeout: float,
) -> Finished:
    """Run jobs on as many of Ray's CPUs as there are just now.

    `call` gives the function that flies a job, and its arguments. Only an actor that has answered
    is given a job, so the wait for a CPU on a busy cluster is no part of any job's time.
    """
    waiting, deaths, kind = deque(range(len(jobs))), Counter[int](), _ray_actor(ray)
    # By what is awaited of each: the actor, its job's number or None while it starts, and when due.
    running, false_starts = dict[Any, tuple[Any, int | None, float]](), 0
    while unfinished := len(waiting) + sum(n is not None for _, n, _ in running.values()):
        room = min(max(int(ray.cluster_resources().get("CPU", 0)), 1), workers)
        while len(running) < min(room, unfinished):
            actor = kind.remote()
            running[actor.prepare.remote(variables)] = actor, None, math.inf
        ray.wait(list(running), timeout=_POLL)
        for reference, (actor, number, due) in list(running.items()):
            ready, _ = ray.wait([reference], timeout=0)
            if not ready and time.monotonic() <= due:
                continue
            del running[reference]  # an actor that is not put back ends, and frees its CPU
            try:
                episodes, false_starts = ray.get(reference) if ready else None, 0
            except ray.exceptions.RayTaskError as error:  # `run_job` raises nothing
                raise InputError(f"A Ray worker could not start a job: {error.cause}") from None
            except ray.exceptions.RayError as error:
                if number is None:
                    if (false_starts := false_starts + 1) >= _LIVES * room:
                        raise InputError(f"Ray cannot start a worker: {error}") from None
                    continue
                deaths[number] += 1
                if deaths[number] < _LIVES:
                    waiting.append(number)
                else:
                    yield number, unflown(jobs[number], "error", _DIED)
                continue
            if not ready:
                ray.kill(actor)
            elif waiting:
                following = waiting.popleft()
                reference = actor.call.remote(*call(jobs[following]))
                running[reference] = actor, following, time.monotonic() + timeout
            if number is not None:
                yield number, episodes or _too_slow(jobs[number], timeout)


def on_ray(jobs: Sequence[Job], cache: bool, workers: int, timeout: float) -> Finished:
    variables = environment(threads_each(workers))
    with local_ray(workers, variables) as ray:
        yield from in_actors(
            ray, lambda job: (run_job, job, cache), variables, jobs, workers, timeout
        )
