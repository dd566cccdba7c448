"""Threads for work that releases the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


def available_threads() -> int:
    """Cores that this process may use, which a cluster's scheduler may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(
    function: Callable[[_Item], _Value], items: Iterable[_Item], threads: int
) -> list[_Value]:
    """`function` of every item, in order.

    Numba's own threading is not used: its default layer aborts the process when two runs overlap.

    Args:
        function: Should release the GIL for most of its time.
        items: Its arguments.
        threads: CPU threads to use.
    """
    if threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads, thread_name_prefix="emore") as pool:
        return list(pool.map(function, items))
