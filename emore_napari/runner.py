"""Starts, steers and follows the session's run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from emore import Params, Prepared, Result, Run
from emore.checkpoint import load_checkpoint
from emore.methods import DEFAULT_METHODS
from emore.params import AFTER_PREPARATION, LIVE, described
from emore.progress import Progress
from emore.recon.devices import choose_device
from emore.recon.memory import available_memory, estimate_memory, fit_together
from emore_napari.background import POLL_MS
from emore_napari.history import Entry, outline_of, scores_of
from emore_napari.session import Session
from emore_napari.worker import AddMethod, Command, Status, Update, Worker

_SETTLE_MS = 150
# The buttons decide these for each run, so the fields never hold them.
PLAIN_RUN = {"preview": False, "auto_tune": False}


@dataclass(frozen=True)
class _Change:
    """A retuning: the parameters before it, and the state then kept, with that state's steps."""

    params: Params
    kept: Entry | None
    steps: list[int]


class Runner(QObject):
    """At most one run computes at a time.

    Attributes:
        entry: The history entry of the latest run.
    """

    changed = Signal()

    def __init__(self, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self.session = session
        self.methods: Sequence[str] = DEFAULT_METHODS
        self.device = "auto"
        self.device_label = ""
        self.status: Status = "ended"
        self.progress: Progress | None = None
        self.entry: Entry | None = None
        self._worker: Worker | None = None
        self._params: Params | None = None
        self._next: Callable[[], None] | None = None
        # Kept for the next run, so that a preview and then a run prepare only once.
        self._prepared: Prepared | None = None
        self._count = 0
        self._kept_steps: list[int] = []
        self._undoable: list[_Change] = []
        self._poll, self._settle = QTimer(self), QTimer(self, singleShot=True)
        self._poll.timeout.connect(self._collect)
        self._settle.timeout.connect(self._retune)
        session.params_changed.connect(self._on_params)
        session.scan_changing.connect(self._leave_scan)
        session.results_changed.connect(self._on_results)

    @property
    def computing(self) -> bool:
        """Whether a run is under way or about to be."""
        return self.status == "running" or self._next is not None

    @property
    def target(self) -> Entry | None:
        """The entry that a change of τ, α or λ acts on: the run's, while it lives and is shown."""
        alive = self._worker is not None and self.entry in self.session.shown
        return self.entry if alive else None

    @property
    def is_tuning(self) -> bool:
        """Whether auto-tune is trying values just now."""
        return self.status == "running" and bool(self.progress and self.progress.stage == "tuning")

    @property
    def can_undo(self) -> bool:
        """Whether the run has been retuned, and its scan is still open."""
        return bool(self._undoable)

    def undo(self) -> None:
        """Take back the last retuning. The state that it led to stays in the history."""
        if self._settle.isActive():
            self._settle.stop()
            self._retune()
        if not self._undoable:
            return
        session, change = self.session, self._undoable.pop()
        if change.kept is not None and change.kept in session.history.entries:
            if self.status == "running":
                self.send("stop")
            session.show(change.kept)
        elif self.target is not None:
            self._send_params(change.params)
        session.set_params(session.params.updated(**{n: getattr(change.params, n) for n in LIVE}))
        session.retuned = False
        self.changed.emit()

    def choose_methods(self, methods: Sequence[str]) -> None:
        """For the next run, and for the one on screen: it gains or hides their images at once."""
        before, self.methods = self.methods, methods
        entry, review = self.target, self.session.review
        if entry is not None and self._worker is not None:
            for method in {*before} ^ {*methods}:
                if entry.key(method) in review.sources:
                    review.toggle(entry.key(method), method in methods)
                elif method in methods:
                    self._worker.send(AddMethod(method))
        self.changed.emit()

    def memory_plan(self, params: Params) -> tuple[int, bool]:
        """Bytes that a run needs, and whether its methods can go side by side."""
        assert self.session.open_scan is not None
        estimate = partial(estimate_memory, self.session.open_scan.scan, params, self.methods)
        # Half as much again for the viewer's magnitudes and the kept result.
        together = 1.5 * estimate(side_by_side=True) < available_memory()
        return estimate(side_by_side=together), together

    def start(
        self, *, preview: bool = False, resume: bool = False, auto_tune: bool = False
    ) -> None:
        """Begin a new run, once the last one has handed over its result."""
        if self.computing or self.session.open_scan is None:
            return
        self.end()
        self._next = partial(self._begin, preview, resume, auto_tune)
        self._poll.start(POLL_MS)
        self.changed.emit()

    def send(self, command: Command) -> None:
        """Pause, step, stop or continue."""
        if self._worker:
            self._worker.send(command)
        if command in ("continue", "step") and self.entry and self.entry not in self.session.shown:
            self.session.show(self.entry)

    def end(self) -> None:
        """End the run; its result stays in the history."""
        self._next = None
        self._undoable.clear()
        self.send("end")

    def _begin(self, preview: bool, resume: bool, auto_tune: bool) -> None:
        session, opened = self.session, self.session.open_scan
        assert opened is not None
        params = session.params.updated(preview=preview, auto_tune=auto_tune)
        if self._prepared and params.differences(self._prepared.params).keys() - AFTER_PREPARATION:
            self._prepared = None
        source = self._prepared or opened.scan
        methods, device = self.methods, self.device

        def make_run() -> Run:
            together = self.memory_plan(params)[1] and fit_together(
                opened.scan, params, methods, choose_device(device)
            )
            options = {"device": device, "side_by_side": together}
            if resume:
                return load_checkpoint(opened.checkpoint, opened.scan, **options)
            return Run(source, params, methods, **options)  # type: ignore[arg-type]

        self._count, self._kept_steps = self._count + 1, []
        self._undoable.clear()
        name = f"{'Preview' if preview else 'Run'} {self._count}"
        self.entry = Entry(name, opened.path.name, opened.checksum, motion=session.motion)
        self._params = None if resume else params
        self._worker, self.status, self.progress = (
            Worker(make_run, opened.checkpoint),
            "running",
            None,
        )
        session.history.entries.append(self.entry)
        session.notices.clear()
        session.review.set(awaited=True)
        session.show(self.entry)

    def _leave_scan(self) -> None:
        self._prepared = None
        self.end()

    def _on_params(self) -> None:
        self._settle.start(_SETTLE_MS)

    def _on_results(self) -> None:
        entry = self.entry
        if self._worker and entry and entry not in self.session.history.entries:
            self._worker.send("end")

    def _retune(self) -> None:
        entry = self.target
        if self._worker is None or self._params is None or entry is None:
            return
        params = self._params.updated(**{n: getattr(self.session.params, n) for n in LIVE})
        if params == self._params:
            return
        kept = None
        # The state that it last came to rest with, unless an earlier change has kept that.
        if entry.result is not None and not any(
            c.steps == self._kept_steps for c in self._undoable
        ):
            changes = params.differences(self._params).items()
            before = ", ".join(described(name, value) for name, value in changes)
            kept = self.session.keep_copy(entry, f"before {before}")
        self._undoable.append(_Change(self._params, kept, self._kept_steps))
        self._send_params(params)

    def _send_params(self, params: Params) -> None:
        if self._worker is not None:
            self._params = params
            self._worker.send(params)
        self.changed.emit()

    def _collect(self) -> None:
        if self._worker and self.entry:
            update = self._worker.take_update()
            if any(vars(update).values()):
                self._absorb(update, self.entry)
                self.changed.emit()
        elif self._next:
            begin, self._next = self._next, None
            begin()
            self.changed.emit()
        else:
            self._poll.stop()

    def _set_contours_aside(self, entry: Entry) -> None:
        """The image goes on changing. The contours stay with the state that they were drawn in."""
        if not any(
            other.ventricles is entry.ventricles
            for other in self.session.history.entries
            if other is not entry
        ):
            self.session.keep_copy(entry, "with contours")
        self.session.set_ventricles(entry, {})

    def _absorb(self, update: Update, entry: Entry) -> None:
        session = self.session
        self.status = update.status or self.status
        self.progress = update.progress or self.progress
        self.device_label = update.device or self.device_label
        survey = update.prepared.survey if update.prepared else None
        if survey and session.open_scan and survey.scan is session.open_scan.scan:
            self._prepared = update.prepared
        if update.magnitudes and entry.ventricles:
            self._set_contours_aside(entry)
        if update.outline:
            session.update(entry, update.outline, update.magnitudes)
            if self._params is None and update.outline.params:
                self._params = update.outline.params
                session.set_params(self._params.updated(**PLAIN_RUN))
        if update.result and (steps := _steps(update.result)) != self._kept_steps:
            self._kept_steps = steps
            entry.result, entry.outline = update.result, outline_of(update.result)
            entry.params, entry.scores = update.result.params, scores_of(update.result)
            entry.path = entry.stored = None
            session.results_changed.emit()
        arrived = all(entry.key(method) in session.review.sources for method in self.methods)
        if arrived or self.status != "running" or entry not in session.shown:
            session.review.set(awaited=False)
        if update.error:
            session.notices.fail(update.error)
        if self.status == "ended":
            self._worker = None
            if not entry.has_result and entry in session.history.entries:
                session.delete(entry)


def _steps(result: Result) -> list[int]:
    """Equal for two snapshots of a run only if nothing was computed in between."""
    return [made.steps for made in result.reconstructions.values()]
