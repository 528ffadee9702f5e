"""Running independent tasks on all cores."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def map_on_cores(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], jobs: int | None = None
) -> Iterator[Outcome]:
    """The outcomes in order. `work` must be importable; compile the filters first, or each worker will."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(jobs or cores, len(tasks))
    if workers <= 1:
        yield from map(work, tasks)
        return
    # Forking a process that has threads can deadlock. Ctrl-C ends the workers at once and silently.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_DFL)) as pool:
        yield from pool.map(work, tasks)
