"""Running independent tasks on all cores."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TypeVar

from fpf_attitude.stream import entry

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_MOST_WORKERS = 4  # unless more are asked for, as each holds a recording


def map_on_cores(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], jobs: int | None = None
) -> Iterator[Outcome]:
    """The outcomes in order. `work` must be importable."""
    workers = min(jobs or _cores(), len(tasks))
    return map(work, tasks) if workers <= 1 else _map_in_workers(work, tasks, workers)


def _map_in_workers(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int
) -> Iterator[Outcome]:
    entry.begin_long_job()
    context = multiprocessing.get_context("spawn")  # forking a process that has threads can deadlock
    with ProcessPoolExecutor(workers, context, _start_worker) as pool:
        yield from pool.map(work, tasks)


def _start_worker() -> None:
    """Ctrl-C ends it at once and silently. What there is to say of compiling, the parent says."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    logging.getLogger("fpf_attitude").addHandler(logging.NullHandler())


def map_past_crashes(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], jobs: int | None, lost: Callable[[Task], Outcome]
) -> Iterator[Outcome]:
    """As `map_on_cores`, but a task that kills its worker gives `lost(task)`, and the others are done."""
    if jobs == 1:
        yield from map(work, tasks)
        return
    workers, done = min(jobs or min(_cores(), _MOST_WORKERS), len(tasks)), 0
    while done < len(tasks):
        try:
            for outcome in _map_in_workers(work, tasks[done:], workers):
                yield outcome
                done += 1
        except BrokenExecutor:
            if workers == 1:
                yield lost(tasks[done])
                done += 1
            workers = 1  # which shows whose fault it is, and needs the least memory


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
