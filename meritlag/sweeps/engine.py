"""Many solves of one problem, on any `concurrent.futures.Executor`. It knows no front door.

Cases are cut into chains, each solved in order by one worker so that a case can start from the one
before it. The cut depends only on the number of cases, so the workers have no say in the answers.
"""

from __future__ import annotations

import copy
import hashlib
import math
import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

# Long enough to hide a scheduler's latency and a chain's cold first solve, short enough to share.
LONGEST_CHAIN = 32
JOBS_KEPT_PER_WORKER = 2


class Job(Protocol):
    """A problem and the way to solve a case of it. It, its cases and its results get pickled.

    A worker unpickles the job once, and a thread deep-copies it once: analyse the problem then.
    """

    def solve(self, case: Any, neighbour: tuple[Any, Any] | None) -> Any:
        """Return the result. `neighbour` is the latest successful (case, result) in this chain."""

    def succeeded(self, result: Any) -> bool: ...

    def failure(self, case: Any, error: BaseException) -> Any:
        """Return the result of a case that raised, or that took its worker down."""


def run_sweep(job: Job, cases: Iterable[Any], executor: futures.Executor | None) -> list[Any]:
    """Return one result per case, in order, with a progress bar if stderr is a terminal."""
    from tqdm import tqdm  # here, so that a script without sweeps does not pay for the import

    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()  # a Dask client, whose own futures are another kind
    if not (executor is None or callable(getattr(executor, "submit", None))):
        kinds = "a concurrent.futures.Executor, a Dask Client or None"
        raise TypeError(f"executor must be {kinds}, not {executor!r}.")
    cases = list(cases)
    length = min(LONGEST_CHAIN, math.isqrt(len(cases)) + 1)
    chains = [range(len(cases))[start : start + length] for start in range(0, len(cases), length)]
    finished: Iterable[tuple[int, Any]]
    if executor is None:
        finished = (
            pair
            for chain in chains
            for pair in zip(chain, _solve_chain(job, [cases[i] for i in chain]), strict=True)
        )
    else:
        finished = _Dispatcher(job, cases, executor).run(chains)
    results = dict(tqdm(finished, total=len(cases), unit="case", disable=None, leave=False))
    return [results[i] for i in range(len(cases))]


def _solve_chain(job: Job, cases: Sequence[Any]) -> Iterator[Any]:
    neighbour = None
    for case in cases:
        result = _attempt(job, case, neighbour)
        if neighbour and not job.succeeded(result):  # the neighbour may have been a poor start
            result = _attempt(job, case, None)
        if job.succeeded(result):
            neighbour = case, result
        yield result


def _attempt(job: Job, case: Any, neighbour: tuple[Any, Any] | None) -> Any:
    try:
        return job.solve(case, neighbour)
    except Exception as error:
        return job.failure(case, error)


@dataclass
class _Task:
    job_key: str
    load_job: Callable[[], Job] | None
    cases: list[Any]
    unique: str
    """Dask would answer a repeated task from its cache."""


@dataclass
class _Reply:
    worker: tuple[int, int, int]
    results: list[Any] | None = None
    """None if the worker does not hold the job."""
    load_error: str = ""


_worker = threading.local()
_loading = threading.Lock()  # CasADi does not promise to build graphs in two threads at once


def _work(task: _Task) -> _Reply:
    reply = _Reply((uuid.getnode(), os.getpid(), threading.get_ident()))
    jobs = vars(_worker).setdefault("jobs", {})
    if task.job_key not in jobs and task.load_job:
        try:
            with _loading:
                jobs[task.job_key] = task.load_job()
        except Exception as error:
            reply.load_error = f"{type(error).__name__}: {error}"
        for old in list(jobs)[:-JOBS_KEPT_PER_WORKER]:
            del jobs[old]
    if task.job_key in jobs:
        reply.results = list(_solve_chain(jobs[task.job_key], task.cases))
    return reply


class _Dispatcher:
    """Keeps an executor busy, and sends the job only where a worker has said that it lacks it.

    An executor tells neither how many workers it has nor which one gets a task, so the workers are
    counted from their replies.
    """

    def __init__(self, job: Job, cases: list[Any], executor: futures.Executor):
        self._job, self._cases, self._executor = job, cases, executor
        self._load_job: Callable[[], Job]
        self._shares_memory = isinstance(executor, futures.ThreadPoolExecutor)
        if self._shares_memory:
            self._key, self._load_job = uuid.uuid4().hex, partial(copy.deepcopy, job)
        else:
            try:
                payload = pickle.dumps(job)
            except Exception as error:
                raise RuntimeError(_cannot_send(error)) from error
            self._key = hashlib.sha256(payload).hexdigest()
            self._load_job = partial(pickle.loads, payload)
        self._waiting: deque[range] = deque()
        self._running: dict[futures.Future[_Reply], tuple[range, object]] = {}
        """Each task's chain, and the worker for whom it carries the job, if any."""
        self._workers: set[object] = set()

    def run(self, chains: list[range]) -> Iterator[tuple[int, Any]]:
        """Yield the index and result of each case as it finishes."""
        self._waiting.extend(chains)
        try:
            self._fill()
            while self._running:
                done, _ = futures.wait(self._running, return_when=futures.FIRST_COMPLETED)
                for future in done:
                    yield from self._receive(future)
        finally:
            for future in self._running:
                future.cancel()

    def _fill(self) -> None:
        # Two tasks a worker keep it from idling; the spare ones find workers not yet heard from.
        spare = max(2, os.cpu_count() or 1) if self._shares_memory else 2
        while self._waiting and len(self._running) < 2 * len(self._workers) + spare:
            self._submit(self._waiting.popleft(), None)

    def _submit(self, chain: range, job_for: object) -> None:
        cases = [self._cases[i] for i in chain]
        # A thread gets the job for nothing, and would idle while it asked.
        load_job = self._load_job if job_for or self._shares_memory else None
        task = _Task(self._key, load_job, cases, uuid.uuid4().hex)
        try:
            future = self._executor.submit(_work, task)
        except Exception as error:
            if isinstance(error, RuntimeError) and not (self._workers or self._running):
                raise  # the executor was shut down or broken before the sweep
            future = futures.Future()
            future.set_exception(error)
        self._running[future] = chain, job_for

    def _receive(self, future: futures.Future[_Reply]) -> Iterator[tuple[int, Any]]:
        chain, _ = self._running.pop(future)
        error = futures.CancelledError() if future.cancelled() else future.exception()
        if error is None:
            reply = future.result()
            self._workers.add(reply.worker)
            if reply.load_error:
                raise RuntimeError(_cannot_send(reply.load_error))
            if reply.results is not None:
                yield from zip(chain, reply.results, strict=True)
            elif any(job_for == reply.worker for _, job_for in self._running.values()):
                # The job is on its way; more tasks would bounce too.
                self._waiting.appendleft(chain)
                return
            else:
                self._submit(chain, reply.worker)
        elif len(chain) > 1:  # one case may be to blame, and must not cost the others
            self._waiting.extend(range(i, i + 1) for i in chain)
        else:
            yield chain[0], self._job.failure(self._cases[chain[0]], error)
        self._fill()


def _cannot_send(reason: object) -> str:
    return (
        "The problem cannot be sent to a worker. One that holds Python callbacks needs "
        f"executor=None or a ThreadPoolExecutor. The cause: {reason}"
    )
