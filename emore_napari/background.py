"""Slow work off the GUI thread, with its outcome delivered back on it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from qtpy.QtCore import QObject, QTimer

POLL_MS = 30


class Background(QObject):
    """Runs jobs in order. Outcomes are polled, so none can arrive at a deleted widget."""

    def __init__(self, parent: QObject, on_error: Callable[[BaseException], Any]) -> None:
        super().__init__(parent)
        self._on_error = on_error
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="emore-background")
        self._jobs: list[tuple[Future[Any], Callable[[Any], Any] | None]] = []
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._deliver)

    @property
    def busy(self) -> bool:
        """Whether any outcome is still to come."""
        return bool(self._jobs)

    def submit(self, work: Callable[[], Any], then: Callable[[Any], Any] | None = None) -> None:
        """Call `work` on the thread, and `then` with its value here."""
        self._jobs.append((self._pool.submit(work), then))
        self._timer.start(POLL_MS)

    def _deliver(self) -> None:
        while self._jobs and self._jobs[0][0].done():
            future, then = self._jobs.pop(0)
            if error := future.exception():
                self._on_error(error)
            elif then:
                then(future.result())
        if not self._jobs:
            self._timer.stop()
