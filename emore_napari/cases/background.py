"""Slow work on another thread, with its outcome handed over on the caller's."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class Background:
    """Runs jobs in order. Its owner polls `deliver`, so nothing arrives at a deleted widget."""

    def __init__(self, on_error: Callable[[BaseException], Any]) -> None:
        self._on_error = on_error
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="emore-background")
        self._jobs: list[tuple[Future[Any], Callable[[Any], Any] | None]] = []

    @property
    def busy(self) -> bool:
        """Whether any outcome is still to come."""
        return bool(self._jobs)

    def submit(self, work: Callable[[], Any], then: Callable[[Any], Any] | None = None) -> None:
        """Call `work` on the thread, and `then` with its value in a later `deliver`."""
        self._jobs.append((self._pool.submit(work), then))

    def deliver(self) -> None:
        """Hand over the outcomes that are ready."""
        while self._jobs and self._jobs[0][0].done():
            future, then = self._jobs.pop(0)
            if error := future.exception():
                self._on_error(error)
            elif then:
                then(future.result())
