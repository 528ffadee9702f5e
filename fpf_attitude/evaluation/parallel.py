"""Running independent tasks on all cores."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from fpf_attitude.stream import entry

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_WORTH_WORKERS = 6.0  # s that workers must save: about twice what their imports take


def map_on_cores(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], jobs: int | None = None
) -> Iterator[Outcome]:
    """The outcomes in order. `work` must be importable."""
    workers = min(jobs or _cores(), len(tasks))
    if workers <= 1:
        yield from map(work, tasks)
        return
    entry.begin_long_job()
    context = multiprocessing.get_context("spawn")  # forking a process that has threads can deadlock
    with ProcessPoolExecutor(workers, context, _start_worker) as pool:
        yield from pool.map(work, tasks)


def _start_worker() -> None:
    """Ctrl-C ends it at once and silently. What there is to say of compiling, the parent says."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    logging.getLogger("fpf_attitude").disabled = True


def map_on_cores_if_long(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], least_seconds: Sequence[float]
) -> Iterator[Outcome]:
    """As `map_on_cores`, but it works in this process until what is left would repay starting workers.

    `least_seconds` is a low guess at each task's time. The tasks done so far show how low it is.
    """
    spent = 0.0
    for done, task in enumerate(tasks):
        slowness = spent / sum(least_seconds[:done]) if done else 1.0
        left = least_seconds[done:]
        saved = sum(left) - max(sum(left) / _cores(), *left)
        if slowness * saved > _WORTH_WORKERS:
            yield from map_on_cores(work, tasks[done:])
            return
        started = time.process_time()
        outcome = work(task)
        spent += time.process_time() - started
        yield outcome


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
