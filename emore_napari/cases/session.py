"""What one window holds: its cases, of which exactly one is current."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from psygnal import Signal

from emore import Params, Result, Ventricle
from emore.view.cine import Cine
from emore_napari.cases.background import Background
from emore_napari.cases.captions import Captions, label
from emore_napari.cases.case import Case
from emore_napari.cases.entry import Entry
from emore_napari.cases.notices import Notices
from emore_napari.cases.open_scan import OpenScan
from emore_napari.cases.storage import Storage
from emore_napari.view.state import ViewState
from emore_napari.view.view import Label

_OF_THE_WEIGHTS = {"tau", "alpha_g", "alpha_o"}


class Session:
    """The model behind every panel. `Files` fills it, and `Runner` adds its runs.

    Only the current case's images ever reach `view_state`. Work that ends later, such as a run or
    a segmentation, is given its own case and entry, and never asks which is current by then.

    Attributes:
        cases: Those that are open, oldest first.
        case: The current one. While none is open, a blank whose parameters new cases start with.
        background: Reads, writes and gates.
        analysis: Finds contours and writes reports, which must not hold those up.
    """

    # Before the current case is left or closed: the last moment to hand it what is half entered.
    leaving = Signal()
    case_changed = Signal()
    scan_changed = Signal()
    params_changed = Signal()
    results_changed = Signal()
    signals_changed = Signal()

    def __init__(self) -> None:
        self.cases: list[Case] = []
        self.case = self._blank = Case()
        self.view_state = ViewState(self.case.viewpoint)
        self.notices = Notices()
        self.captions = Captions(self.cases)
        self.background = Background(self.notices.fail)
        self.analysis = Background(self.notices.fail)
        self.storage = Storage(self.background)
        self._numbers = itertools.count(1)
        self.view_state.changed.connect(self._on_view)

    @property
    def entry(self) -> Entry | None:
        """The current case's entry in focus."""
        return self.case.entry

    @property
    def name(self) -> str:
        """The current case's; empty while none is open."""
        return self.captions.case(self.case)

    @property
    def starting_params(self) -> Params:
        """Those of a new case."""
        return self._blank.params

    @property
    def busy(self) -> bool:
        """Whether any work in the background is still to report."""
        return self.background.busy or self.analysis.busy

    def deliver(self) -> None:
        """Take over what the background has finished."""
        self.background.deliver()
        self.analysis.deliver()

    def case_for(self, key: str, path: Path) -> Case:
        """The case with this key; a new one, named after `path`, if there is none."""
        for case in self.cases:
            if case.key == key:
                return case
        self.cases.append(Case(key, path, next(self._numbers), self.starting_params))
        return self.cases[-1]

    def turn_to(self, case: Case) -> None:
        """Make `case` the current one, and show it as it was left."""
        self.leaving.emit()
        left, self.case = self.case, case
        if left is not case:
            self.notices.clear()
            if left.is_empty and left in self.cases:
                self.cases.remove(left)
        self._await_images(case.shown)
        case.viewpoint.change(awaited=any(entry.awaited for entry in case.shown))
        self.view_state.turn_to(case.viewpoint)
        self.case_changed.emit()
        self.scan_changed.emit()
        self.params_changed.emit()
        self.refresh()

    def close(self, case: Case) -> None:
        """Forget a case with all that it holds. `Closing` asks first."""
        if case is self.case:
            others = [other for other in self.cases if other is not case]
            self.turn_to(others[-1] if others else self._blank)
        if case in self.cases:
            self.cases.remove(case)
        for entry in case.entries:
            self.storage.forget(entry)
        case.entries, case.shown = [], []
        self.refresh()

    def set_scan(self, case: Case, opened: OpenScan) -> None:
        """Give a case its raw data, or the same read in another way, and turn to it."""
        if case.scan is None:
            case.motion = opened.motion
        case.scan, case.path, case.attempt = opened, opened.path, (opened.path, opened.options)
        case.survey, case.gating = opened.survey, None
        case.params = case.params.updated(still=opened.options.get("still", False))
        self.turn_to(case)

    def set_params(self, params: Params, case: Case | None = None) -> None:
        """Put these parameters in the fields of a case; the current one by default."""
        case = case or self.case
        changed = params.differences(case.params).keys()
        case.params = params
        if changed & _OF_THE_WEIGHTS:
            case.retuned = True
        if changed:
            self.params_changed.emit()

    def show(self, case: Case, entry: Entry, *, beside: bool = False) -> None:
        """Turn to an entry of a case. `beside` keeps the images on screen, if they are its own."""
        others = [other for other in case.shown if other is not entry]
        self.set_shown(case, [*others, entry] if beside and case is self.case else [entry])
        if case is not self.case:
            self.turn_to(case)

    def set_shown(self, case: Case, shown: list[Entry]) -> None:
        """Choose the entries that a case shows, without turning to it."""
        added = [entry for entry in shown if entry not in case.shown]
        case.shown, case.retuned = shown, False
        if case.scan is None and case.entry and case.entry.settings:
            # Nothing can be run, so the fields are there only to say how the image was made.
            self.set_params(case.entry.settings, case)
        if case is self.case:
            self._await_images(added)
        self.refresh()

    def hide(self, case: Case, entry: Entry) -> None:
        """Take an entry off the screen."""
        self.set_shown(case, [other for other in case.shown if other is not entry])

    def remove(self, case: Case, entry: Entry) -> None:
        """Forget an entry. `Closing` asks first."""
        case.entries.remove(entry)
        self.storage.forget(entry)
        others = [other for other in case.shown if other is not entry]
        self.set_shown(case, others or case.entries[-1:])

    def keep_copy(self, case: Case, entry: Entry, name: str = "", note: str = "") -> Entry:
        """Freeze an entry as it last came to rest, before its run goes on."""
        version = name or f"version {case.next_number(entry.name)}"
        copy = entry.copy(f"{entry.name}, {version}", note)
        case.entries.insert(case.entries.index(entry), copy)
        self.refresh()
        return copy

    def rename(self, entry: Entry, name: str) -> None:
        """Give an entry another name."""
        if name.strip():
            entry.name, entry.file_name = name.strip(), ""
        self.refresh()

    def mark_motion(self, case: Case, entry: Entry | None, spans: np.ndarray) -> None:
        """Replace the (n, 2) motion intervals of an entry, or else of the case's next runs."""
        if entry is not None:
            entry.motion, entry.path = spans, None
        else:
            case.motion = spans
        self.refresh()

    def set_ventricles(self, entry: Entry, ventricles: Mapping[str, Ventricle]) -> None:
        """Replace an entry's contours, by method."""
        entry.ventricles, entry.path = ventricles, None
        self.refresh()

    def frozen(self, case: Case, entry: Entry) -> Entry:
        """A copy of an entry as it is now, with its case's view, for another thread to use."""
        viewpoint = case.viewpoint
        return replace(entry, view=viewpoint.snapshot() if viewpoint.placed else entry.view)

    def offer(self, entry: Entry, magnitudes: Mapping[str, np.ndarray]) -> None:
        """Put these images of an entry on screen, if it is shown. Their signals go with them.

        Args:
            entry: Whose they are.
            magnitudes: By method, float32 (respiratory, cardiac, x, y, z).
        """
        case, state = self.case, self.view_state
        if entry not in case.shown or entry.outline is None:
            return
        labels = self._labels()
        for method, magnitude in magnitudes.items():
            # A method that starts again is missing from the outline for a while.
            if method in entry.outline:
                cine = Cine.of(entry.outline, method, magnitude)
                state.offer(entry.key(method), labels[entry.key(method)], cine)
        if state.sources and case.scan and case.scan.truth and case.truth_key not in state.sources:
            state.offer(case.truth_key, labels[case.truth_key], case.scan.truth, show=False)
        if any(labels.get(key, item.label) != item.label for key, item in state.sources.items()):
            state.keep_only(labels)
        self.signals_changed.emit()

    def load_images(self, entry: Entry) -> None:
        """Put an entry's images on screen, once the background has made them from its result."""
        frozen = replace(entry)

        def load() -> tuple[Result, dict[str, np.ndarray]]:
            result = frozen.load()
            return result, {name: np.abs(result[name].image) for name in result.methods}

        def loaded(outcome: tuple[Result, dict[str, np.ndarray]]) -> None:
            if entry.revision == frozen.revision and entry in self.case.shown:
                if entry.result is None:
                    entry.result = outcome[0]
                    entry.describe(outcome[0])
                self.offer(entry, outcome[1])
            entry.awaited = False
            self.refresh()

        entry.awaited = True
        self.background.submit(load, loaded)

    def refresh(self) -> None:
        """Bring the screen and the panels in line with the current case."""
        shown, state = self.case.shown, self.view_state
        awaited = any(entry.awaited for entry in shown)
        # In this order, so that napari's layers are kept for the images that are to come.
        if awaited:
            state.set(awaited=True)
        state.keep_only(self._labels())
        for entry in shown:
            missing = {
                m: v for m, v in entry.magnitudes.items() if entry.key(m) not in state.sources
            }
            if missing:
                self.offer(entry, missing)
        state.set(awaited=awaited)
        state.set_ventricles(
            {entry.key(name): one for entry in shown for name, one in entry.ventricles.items()}
        )
        entries = [entry for case in self.cases for entry in case.entries]
        self.storage.make_room([e for e in entries if e not in shown and not e.magnitudes])
        self.results_changed.emit()
        self.signals_changed.emit()

    def _await_images(self, entries: list[Entry]) -> None:
        """A live run's images are at hand, and `refresh` shows them. The others take a moment."""
        for entry in entries:
            if entry.has_result and not entry.magnitudes:
                self.load_images(entry)

    def _labels(self) -> dict[str, Label]:
        case = self.case
        labels = {
            entry.key(method): label(entry, method, case.shown)
            for entry in case.shown
            for method in entry.methods
        }
        if case.shown:
            labels[case.truth_key] = Label("Phantom truth")
        return labels

    def _on_view(self, changed: set[str]) -> None:
        view = self.view_state.view
        hidden = view.blinded or not view.names
        if hidden != self.captions.hidden:
            self.captions.hidden = hidden
            self.refresh()
        elif changed & {"apex", "mitral", "measurements"} and "sources" not in changed:
            # New marks leave the case unsaved.
            self.results_changed.emit()
