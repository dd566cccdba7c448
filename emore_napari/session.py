"""What one window holds: a scan, the parameters, the kept results and the notices."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QObject

from emore import InputError, Params, Result, read_result
from emore.errors import StillOnlyError
from emore.gating.model import Gating
from emore.io.read import checked_kind
from emore.methods import METHOD_LABELS
from emore.params import LIVE
from emore.prepare.survey import Survey, survey_scan
from emore.view.cine import Cine
from emore_napari.background import Background, explain
from emore_napari.history import Entry, History, outline_of
from emore_napari.open_scan import OpenScan
from emore_napari.review.state import ReviewState

TRUTH = "truth"


class Session:
    """The model behind the docks.

    Attributes:
        shown: The entries on screen; the last is the one that plots, Save and Export refer to.
        attempt: The scan last tried, which may open once it is given side files.
        gating: Of the open scan under the present parameters, for inspection before a run.
        motion: Motion marked on the open scan, which its runs inherit.
        survey: Of the open scan under the present parameters.
        still_offered: Whether `error` refused a scan that a still image can be made of.
        retuned: Whether τ or α changed since the current entry was chosen.
        error: The last thing that went wrong, until the user does something else.
    """

    scan_changing = Signal()
    scan_changed = Signal()
    params_changed = Signal()
    results_changed = Signal()
    signals_changed = Signal()
    notice_changed = Signal()

    def __init__(self, owner: QObject) -> None:
        self.review = ReviewState()
        self.background = Background(owner, self.fail)
        self.history = History()
        self.params = Params()
        self.open_scan: OpenScan | None = None
        self.attempt: tuple[Path, Mapping[str, Any]] | None = None
        self.gating: Gating | None = None
        self.survey: Survey | None = None
        self.still_offered = False
        self.motion = np.empty((0, 2))
        self.shown: list[Entry] = []
        self.retuned = False
        self.error = self.activity = ""
        self._subject: str | None = None

    @property
    def current(self) -> Entry | None:
        """The entry in focus."""
        return self.shown[-1] if self.shown else None

    def report(self, error: str = "", activity: str = "") -> None:
        """Say what went wrong or what is going on; with no arguments, that nothing is."""
        self.error, self.activity, self.still_offered = error, activity, False
        self.notice_changed.emit()

    def fail(self, error: BaseException) -> None:
        """Report an error, and what can be offered in its place."""
        self.error, self.activity = explain(error), ""
        self.still_offered = isinstance(error, StillOnlyError) and self.attempt is not None
        self.notice_changed.emit()

    def corrections(self) -> tuple[str, ...]:
        """The scanner's faults that were removed from what is on screen."""
        if self.current and self.current.outline:
            return self.current.outline.corrections
        return self.survey.corrections if self.survey else ()

    def warnings(self) -> list[str]:
        """Doubts about what is on screen."""
        result = self.current.outline if self.current else None
        if result is not None:
            own = (text for made in result.reconstructions.values() for text in made.warnings)
            return list(dict.fromkeys((*result.warnings, *own)))
        if self.open_scan is None:
            return []
        found = (*self.open_scan.scan.warnings, *self.open_scan.survey.noise.warnings)
        return [*found, *(self.gating.warnings if self.gating else ())]

    def open(self, path: Path, options: Mapping[str, Any] | None = None) -> None:
        """Open a scan or a result, in the background."""

        def read() -> OpenScan | Result:
            if checked_kind(path) == "result":
                return read_result(path)
            self.attempt = (path, options or {})
            return OpenScan.read(*self.attempt, self.params)

        self.report(activity=f"Opening {path.name}…")
        self.background.submit(read, partial(self.adopt, path))

    def reopen(self, changes: Mapping[str, Any]) -> None:
        """Read the scan last tried again with other options; `None` removes one."""
        if self.attempt is None:
            self.report("Open a scan first.")
            return
        path, options = self.attempt
        self.open(
            path, {n: value for n, value in {**options, **changes}.items() if value is not None}
        )

    def adopt(self, path: Path, opened: OpenScan | Result) -> None:
        """Take what was read from `path`."""
        self.report()
        if isinstance(opened, Result):
            entry = Entry(path.stem, opened, outline_of(opened), opened.motion_intervals, path)
            self.history.entries.append(entry)
            self.show(entry)
            return
        self.scan_changing.emit()
        self.attempt = (path, opened.options)
        if self.open_scan is None or self.open_scan.checksum != opened.checksum:
            self.motion = opened.motion
        self.open_scan, self.gating, self.shown = opened, None, []
        self.survey = opened.survey
        self.params = self.params.updated(still=opened.options.get("still", False))
        self.params_changed.emit()
        self._redisplay()
        self.scan_changed.emit()
        self._gate()

    def set_params(self, params: Params) -> None:
        """Use these parameters from now on."""
        changed = params.differences(self.params).keys()
        self.params = params
        if self.error:
            self.report()
        if changed:
            self.params_changed.emit()
        if changed - LIVE:
            self._gate()
        if changed & {"tau", "alpha_g", "alpha_o"}:
            self.retuned = True
            self.signals_changed.emit()

    def show(self, entry: Entry, *, beside: bool = False) -> None:
        """Put an entry on screen, alone or beside the others."""
        others = [other for other in self.shown if other is not entry]
        self.shown, self.retuned = [*(others if beside else []), entry], False
        self._redisplay()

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
        self.shown = [other for other in self.shown if other is not entry]
        self._redisplay()

    def update(self, entry: Entry, outline: Result, magnitudes: Mapping[str, np.ndarray]) -> None:
        """Show an entry's newest images and signals."""
        entry.outline = outline
        if entry not in self.shown:
            return
        if len(self.shown) == 1 and self._subject != (outline.scan_checksum or str(entry.number)):
            self._subject = outline.scan_checksum or str(entry.number)
            self.review.forget_view()
        for method, magnitude in magnitudes.items():
            cine = Cine.of(outline, method, magnitude)
            self.review.offer(entry.key(method), self._caption(entry, method), cine)
        opened = self.open_scan
        of_scan = opened and opened.checksum == outline.scan_checksum
        if opened and opened.truth and of_scan and TRUTH not in self.review.sources:
            self.review.offer(TRUTH, "Phantom truth", opened.truth, show=False)
        self.signals_changed.emit()
        self.notice_changed.emit()

    def keep_copy(self, entry: Entry) -> None:
        """Freeze an entry as it is, before tuning goes on."""
        copy = Entry(f"{entry.name}, kept", entry.result, entry.outline, entry.motion)
        self.history.entries.insert(self.history.entries.index(entry), copy)
        self._redisplay()

    def rename(self, entry: Entry, name: str) -> None:
        """Give an entry another name."""
        entry.name = name.strip() or entry.name
        self._redisplay()

    def delete(self, entry: Entry) -> None:
        """Forget an entry for good."""
        self.history.remove(entry)
        self.hide(entry)

    def mark_motion(self, spans: np.ndarray) -> None:
        """Replace the motion intervals of the current entry, or of the scan before a run."""
        if self.current:
            self.current.motion, self.current.path = spans, None
        else:
            self.motion = spans
        self.results_changed.emit()
        self.signals_changed.emit()

    def save(self, entry: Entry, path: Path, *, overwrite: bool = False) -> None:
        """Write an entry, in the background."""
        frozen = replace(entry)

        def write() -> None:
            if self.open_scan and path.exists() and path.samefile(self.open_scan.path):
                raise InputError(f"{path}: this is the open scan. Choose another name.")
            frozen.load().save(path, overwrite=overwrite)

        def written(_: None) -> None:
            if entry.result is frozen.result and entry.motion is frozen.motion:
                entry.path = path
            self.report(activity=f"Saved {path.name}.")
            self.results_changed.emit()

        self.report(activity=f"Saving {path.name}…")
        self.background.submit(write, written)

    def _caption(self, entry: Entry, method: str) -> str:
        params = entry.outline.params if entry.outline else None
        label = METHOD_LABELS.get(method, method)
        if len(self.shown) > 1:
            return f"{label} · {entry.name}"
        return f"{label} (preview)" if params and params.resolution < 1 else label

    def _redisplay(self) -> None:
        captions = {
            entry.key(method): self._caption(entry, method)
            for entry in self.shown
            for method in (entry.outline.methods if entry.outline else ())
        }
        self.review.keep_only(captions)
        for entry in self.history.overflow(self.shown):
            stored = partial(self._stored, entry, entry.result)
            self.background.submit(partial(self.history.store, replace(entry)), stored)
        self.results_changed.emit()
        self.signals_changed.emit()
        self.notice_changed.emit()

    def _stored(self, entry: Entry, written: Result | None, path: Path) -> None:
        if entry not in self.shown and entry.result is written:
            entry.stored, entry.result, entry.outline = path, None, None

    def _gate(self) -> None:
        opened, params = self.open_scan, self.params

        def gated(found: tuple[Survey, Gating] | None) -> None:
            if found is not None and self.open_scan is opened:
                self.survey, self.gating = found
                self.signals_changed.emit()
                self.notice_changed.emit()

        def gate() -> tuple[Survey, Gating] | None:
            if opened is None or params.differences(self.params).keys() - LIVE:
                return None
            survey = survey_scan(opened.scan, params)
            return survey, survey.gate(params)

        self.background.submit(gate, gated)
