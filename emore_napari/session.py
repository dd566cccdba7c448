"""What one window holds: a scan, the parameters, and the results that are kept and shown."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QObject

from emore import Params, Result, Ventricle
from emore.gating.model import Gating
from emore.prepare.survey import Survey
from emore.view.cine import Cine
from emore_napari.background import Background
from emore_napari.captions import Captions
from emore_napari.history import Entry, History, outline_of, scores_of
from emore_napari.notices import Notices
from emore_napari.open_scan import OpenScan
from emore_napari.review.state import ReviewState
from emore_napari.review.view import Label

TRUTH = "truth"
_MARKS = ("mitral", "measurements")


class Session:
    """The model behind the docks. `Files` fills it and `Runner` adds its runs.

    Attributes:
        survey, gating: Of the open scan under the present parameters, for inspection before a run.
        motion: Motion marked on the open scan, which its runs inherit.
        shown: The entries on screen; the last is the one that Save and Export refer to.
        retuned: Whether τ or α changed since the current entry was chosen.
        truths: Of the phantoms opened so far, by checksum.
    """

    scan_changing = Signal()
    scan_changed = Signal()
    params_changed = Signal()
    results_changed = Signal()
    signals_changed = Signal()

    def __init__(self, owner: QObject) -> None:
        self.review = ReviewState()
        self.notices = Notices()
        self.captions = Captions()
        self.background = Background(owner, self.notices.fail)
        self.history = History()
        self.params = Params()
        self.open_scan: OpenScan | None = None
        self.survey: Survey | None = None
        self.gating: Gating | None = None
        self.motion = np.empty((0, 2))
        self.shown: list[Entry] = []
        self.retuned = False
        self.truths: dict[str, Cine] = {}
        self._views: dict[str, Mapping[str, Any]] = {}
        self.review.changed.connect(self._on_view)

    @property
    def current(self) -> Entry | None:
        """The entry in focus."""
        return self.shown[-1] if self.shown else None

    def set_scan(self, opened: OpenScan) -> None:
        """Make `opened` the scan that Run reconstructs, and clear the screen for it."""
        self.scan_changing.emit()
        if self.open_scan is None or self.open_scan.checksum != opened.checksum:
            self.motion = opened.motion
        if opened.truth:
            self.truths[opened.checksum] = opened.truth
        self._remember_view()
        self.open_scan, self.survey, self.gating, self.shown = opened, opened.survey, None, []
        self.params = self.params.updated(still=opened.options.get("still", False))
        self.params_changed.emit()
        self._redisplay()
        self.scan_changed.emit()

    def set_params(self, params: Params) -> None:
        """Use these parameters from now on."""
        changed = params.differences(self.params).keys()
        self.params = params
        if self.notices.error:
            self.notices.clear()
        if changed & {"tau", "alpha_g", "alpha_o"}:
            self.retuned = True
        if changed:
            self.params_changed.emit()

    def show(self, entry: Entry, *, beside: bool = False) -> None:
        """Put an entry on screen, alone or beside the others."""
        self._remember_view()
        others = [other for other in self.shown if other is not entry] if beside else []
        self.shown, self.retuned = [*others, entry], False
        self._redisplay()
        # A result that has just been opened brings its own view, even of a known subject.
        own_view, entry.view_to_restore = entry.view_to_restore, {}
        if not others and (own_view or entry.subject != self.review.subject):
            self.review.turn_to(entry.subject, own_view or self._views.get(entry.subject, {}))

        def load() -> tuple[Result, dict[str, np.ndarray]]:
            result = entry.load()
            return result, {name: np.abs(result[name].image) for name in result.methods}

        def loaded(outcome: tuple[Result, dict[str, np.ndarray]]) -> None:
            entry.result = entry.result or outcome[0]
            self.update(entry, entry.outline or outline_of(outcome[0]), outcome[1])
            self.results_changed.emit()

        if entry.has_result:
            self.background.submit(load, loaded)

    def hide(self, entry: Entry) -> None:
        """Take an entry off the screen."""
        self._remember_view()
        self.shown = [other for other in self.shown if other is not entry]
        self._redisplay()
        if self.shown and all(other.subject != self.review.subject for other in self.shown):
            subject = self.shown[0].subject
            self.review.turn_to(subject, self._views.get(subject, {}))

    def update(self, entry: Entry, outline: Result, magnitudes: Mapping[str, np.ndarray]) -> None:
        """Show an entry's newest images and signals.

        Args:
            entry: Whose they are.
            outline: Its result, without images.
            magnitudes: By method, float32 (respiratory, cardiac, x, y, z), of those that changed.
        """
        retuned = entry.params != outline.params
        entry.outline, entry.params, entry.scores = outline, outline.params, scores_of(outline)
        if entry not in self.shown:
            return
        for method, magnitude in magnitudes.items():
            label = self.captions.label(entry, method, self.shown)
            self.review.offer(entry.key(method), label, Cine.of(outline, method, magnitude))
        if TRUTH not in self.review.sources and self.review.subject in self.truths:
            truth = self.truths[self.review.subject]
            self.review.offer(TRUTH, self._labels()[TRUTH], truth, show=False)
        if retuned and len(self.shown) > 1:
            self.review.keep_only(self._labels())
        self.signals_changed.emit()

    def frozen(self, entry: Entry) -> Entry:
        """A copy of an entry as it is now, with its subject's view, for another thread to use."""
        self._remember_view()
        return replace(entry, view=self._views.get(entry.subject, entry.view))

    def keep_copy(self, entry: Entry, suffix: str = "kept") -> Entry:
        """Freeze an entry as it is, before tuning goes on."""
        copy = entry.copy(suffix)
        self.history.entries.insert(self.history.entries.index(entry), copy)
        self._redisplay()
        return copy

    def rename(self, entry: Entry, name: str) -> None:
        """Give an entry another name."""
        if name.strip():
            entry.name, entry.named_after_file = name.strip(), False
        self._redisplay()

    def delete(self, entry: Entry) -> None:
        """Forget an entry for good."""
        self.history.remove(entry)
        self.hide(entry)

    def mark_motion(self, spans: np.ndarray, entry: Entry | None) -> None:
        """Replace the motion intervals of an entry, or else of the scan's next runs."""
        if entry is not None:
            entry.motion, entry.path = spans, None
        else:
            self.motion = spans
        self.results_changed.emit()
        self.signals_changed.emit()

    def set_ventricles(self, entry: Entry, ventricles: Mapping[str, Ventricle]) -> None:
        """Replace an entry's contours, by method."""
        entry.ventricles, entry.path = ventricles, None
        self._redisplay()

    def _remember_view(self) -> None:
        if self.review.lead is not None and self.review.settled:
            self._views[self.review.subject] = self.review.snapshot()

    def _on_view(self, changed: set[str]) -> None:
        view, entry = self.review.view, self.current
        if changed & {"names", "blinded"}:
            self.captions.hidden = view.blinded or not view.names
            self._redisplay()
        # Landmarks and measurements are work that closing the window must not lose.
        if changed & set(_MARKS) and self.review.settled and entry and entry.path:
            now, saved = self.review.snapshot()["screen"], entry.view.get("screen", {})
            if any(now[name] and now[name] != saved.get(name) for name in _MARKS):
                entry.path = None
            self.results_changed.emit()

    def _labels(self) -> dict[str, Label]:
        labels = {
            entry.key(method): self.captions.label(entry, method, self.shown)
            for entry in self.shown
            for method in (entry.outline.methods if entry.outline else ())
        }
        for entry in self.shown:
            if entry.subject == self.review.subject:
                subject = self.captions.subject(entry.subject, entry.file_name)
                labels[TRUTH] = Label("Phantom truth", subject)
        return labels

    def _redisplay(self) -> None:
        self.review.keep_only(self._labels())
        self.review.set_ventricles(
            {entry.key(name): one for entry in self.shown for name, one in entry.ventricles.items()}
        )
        for entry in self.history.overflow(self.shown):
            stored = partial(self._stored, entry, entry.result)
            self.background.submit(partial(self.history.store, replace(entry)), stored)
        self.results_changed.emit()
        self.signals_changed.emit()

    def _stored(self, entry: Entry, written: Result | None, path: Path) -> None:
        if entry not in self.shown and entry.result is written:
            entry.stored, entry.result, entry.outline = path, None, None
