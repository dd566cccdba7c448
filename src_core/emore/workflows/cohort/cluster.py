"""Running tasks on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from emore.backends.cuda.gpu import Gpu
from emore.backends.selection import choose_device
from emore.io.read import read_scan
from emore.utils.errors import InputError
from emore.utils.threads import available_threads
from emore.workflows.cohort.outcome import Outcome
from emore.workflows.cohort.task import Task, run_task
from emore.workflows.memory import available_memory, estimate_memory

_LOOPBACK = "127.0.0.1"
# The estimate's error, and the magnitudes that the summary needs.
_HEADROOM = 1.4


def local_workers(tasks: Sequence[Task]) -> int:
    """As many as fit in memory and have a core each; one where there is a GPU to share."""
    if isinstance(choose_device(tasks[0].device), Gpu):
        return 1
    largest = max(map(_memory, tasks))
    fitting = int(available_memory() / (_HEADROOM * largest))
    return max(1, min(fitting, available_threads(), sum(len(task.cells) for task in tasks)))


def _memory(task: Task) -> int:
    try:
        scan = read_scan(task.scan)
        return max(estimate_memory(scan, cell.params, task.methods) for cell in task.cells)
    except InputError:
        # Its own task will report it.
        return 1


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Worker processes that can be reached from this computer only."""
    with _distributed().LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        # Runs check their own memory; Dask would kill one that merely exceeds an even share.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster


def run_tasks(
    tasks: Sequence[Task],
    scheduler: str | None = None,
    on_progress: Callable[[float], object] | None = None,
) -> list[Outcome]:
    """Every cell's outcome, in order, from the scheduler at that address or a local cluster.

    Args:
        tasks: One per scan.
        scheduler: The address of a Dask scheduler; `None` starts a local cluster.
        on_progress: Told how far the work has come.
    """
    distributed = _distributed()
    with ExitStack() as stack:
        if scheduler is None:
            workers = local_workers(tasks)
            threads = max(1, available_threads() // workers)
            tasks = [replace(task, threads=threads) for task in tasks]
            client = distributed.Client(stack.enter_context(local_cluster(workers)))
        else:
            client = _connect(scheduler)
        stack.enter_context(client)
        # A task's cells share their preparation, so tasks are split only to fill idle workers.
        parts = -(-max(1, sum(client.nthreads().values())) // len(tasks))
        tasks = [part for task in tasks for part in _split(task, parts)]
        resources = {"GPU": 1} if scheduler and tasks[0].device.startswith("cuda") else None
        futures = [
            client.submit(_on_worker, task, pure=False, resources=resources) for task in tasks
        ]
        for done, _ in enumerate(distributed.as_completed(futures), start=1):
            if on_progress:
                on_progress(done / len(futures))
        return [
            outcome
            for task, future in zip(tasks, futures, strict=True)
            for outcome in (
                task.failed(future.exception()) if future.exception() else future.result()
            )
        ]


def _split(task: Task, parts: int) -> list[Task]:
    size = -(-len(task.cells) // parts)
    return [replace(task, cells=task.cells[i : i + size]) for i in range(0, len(task.cells), size)]


def _on_worker(task: Task) -> list[Outcome]:
    threads = task.threads or available_threads() // _distributed().get_worker().state.nthreads
    with threadpool_limits(max(1, threads)):
        return run_task(replace(task, threads=max(1, threads)))


def _connect(address: str) -> Any:
    try:
        return _distributed().Client(address)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave "
            "--scheduler out to compute on this computer."
        ) from error


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'Cohorts and sweeps need Dask. Install it with: pip install ".[cluster]"'
        ) from error
    return distributed
