"""Playing the cine, and alternating images for flicker."""

import time

from qtpy.QtCore import QObject, QTimer

from emore.view.cine import USUAL_RR
from emore_napari.view.state import ViewState

# Seconds for which a breath plays, and for which each image stands when two flicker.
_BREATH, _FLICKER = 4.0, 0.6
_TICK_MS = 15
_SLOWEST_TICK_MS = 400
# Of the time that drawing may take while a run computes. Frames are dropped to keep to it.
_SHARE_WHILE_BUSY = 0.2


class Player(QObject):
    """Follows the clock, so a slow screen skips frames but keeps the true rate."""

    def __init__(self, state: ViewState, parent: QObject) -> None:
        super().__init__(parent)
        self._state = state
        self._beat = self._breath = 0.0
        self._last = time.monotonic()
        self._busy = False
        self._asked: float | None = None
        self.timer = QTimer(self)
        self.timer.timeout.connect(self._tick)
        self.timer.start(_TICK_MS)

    def give_way(self, busy: bool) -> None:
        """While something else is computing, draw no more frames than leave it most of the time."""
        self._busy = busy

    def frame_shown(self) -> None:
        """Learn what a frame costs, which is far more without a graphics card."""
        if self._asked is not None:
            cost, self._asked = 1000 * (time.monotonic() - self._asked), None
            pause = cost / _SHARE_WHILE_BUSY if self._busy else 0
            self.timer.setInterval(int(min(max(pause, _TICK_MS), _SLOWEST_TICK_MS)))

    def _tick(self) -> None:
        now, state = time.monotonic(), self._state
        elapsed, self._last = min(now - self._last, 0.5), now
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
        if state.view is not view:
            self._asked = now
