"""Playing the cine, and alternating images for flicker."""

import time

from qtpy.QtCore import QObject, QTimer

from emore.view.cine import USUAL_RR
from emore_napari.review.state import ReviewState

_BREATH, _FLICKER = 4.0, 0.6
_TICK_MS = 15
_BUSY_TICK_MS = 150


class Player(QObject):
    """Follows the clock, so a slow screen skips frames but keeps the true rate."""

    def __init__(self, state: ReviewState, parent: QObject) -> None:
        super().__init__(parent)
        self._state = state
        self._beat = self._breath = 0.0
        self._last = time.monotonic()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)

    def give_way(self, busy: bool) -> None:
        """Draw fewer frames while something else is computing."""
        interval = _BUSY_TICK_MS if busy else _TICK_MS
        if interval != self._timer.interval():
            self._timer.setInterval(interval)

    def _tick(self) -> None:
        now, state = time.monotonic(), self._state
        elapsed, self._last = min(now - self._last, 0.3), now
        view, lead = state.view, state.lead
        if lead is None:
            return
        changes = {}
        if view.comparison == "flicker":
            changes["flicker_turn"] = int(now / _FLICKER) % len(view.shown)
        states, phases = state.bins()
        true_rate = phases / (lead.mean_rr or USUAL_RR)
        if view.playing and view.cycle != "breathing":
            start = self._beat if int(self._beat) == view.cardiac else view.cardiac
            self._beat = (start + elapsed * (view.rate or true_rate)) % phases
            changes["cardiac"] = int(self._beat)
        if view.playing and view.cycle != "heartbeat" and states > 1:
            # In and out again; a set rate applies to whichever cycle is the faster one.
            steps, alone = 2 * (states - 1), view.cycle == "breathing" and view.rate
            pace = view.rate if alone else steps / _BREATH * (view.rate or true_rate) / true_rate
            self._breath = (self._breath + elapsed * pace) % steps
            changes["respiratory"] = min(int(self._breath), steps - int(self._breath))
        state.set(**changes)
