"""Starts, steers and follows runs."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from psygnal import Signal

from emore import Params, Prepared, Run, Scan
from emore.backends.selection import choose_device
from emore.data.method_table import DEFAULT_METHODS
from emore.data.params import AFTER_PREPARATION
from emore.workflows.checkpoint import load_checkpoint
from emore.workflows.memory import available_memory, estimate_memory, fit_together
from emore_napari.cases.case import Case
from emore_napari.cases.entry import Entry
from emore_napari.cases.session import Session
from emore_napari.running.job import Job
from emore_napari.running.retuning import MAIN, values_by_method
from emore_napari.running.worker import AddMethod, Command, Status, Worker

# Clicks on a field's + that follow one another within this many seconds make one change.
SETTLE_SECONDS = 0.15


@dataclass(frozen=True)
class _Request:
    """A run that begins once the last one has handed over its result."""

    case: Case
    preview: bool
    resume: bool
    auto_tune: bool


class Runner:
    """At most one run lives at a time. It goes on while another case is looked at.

    Everything that steers acts on the current case, and so never on another case's run.

    Args:
        session: Holds the cases.
        confirm: Puts a question to the user, and returns whether the answer is yes.

    Attributes:
        job: The latest run, of whichever case.
    """

    changed = Signal()

    def __init__(self, session: Session, confirm: Callable[[str], bool]) -> None:
        self.session = session
        self.methods: Sequence[str] = DEFAULT_METHODS
        self.device = "auto"
        self.job: Job | None = None
        self._confirm = confirm
        self._request: _Request | None = None
        self._retune_at: float | None = None
        self._fields_seen: Params | None = None
        session.params_changed.connect(self._on_params)
        session.results_changed.connect(self._on_results)
        session.case_changed.connect(self.changed.emit)

    @property
    def own_job(self) -> Job | None:
        """`job`, if it is the current case's."""
        return self.job if self.job and self.job.case is self.session.case else None

    @property
    def status(self) -> Status:
        """Of the current case's run; "ended" if it has none."""
        return self.own_job.status if self.own_job else "ended"

    @property
    def computing_case(self) -> Case | None:
        """The case whose run is under way or about to be."""
        if self._request is not None:
            return self._request.case
        return self.job.case if self.job and self.job.status == "running" else None

    @property
    def computing(self) -> bool:
        """Whether that is the current case."""
        return self.computing_case is self.session.case

    @property
    def idle(self) -> bool:
        """Whether nothing computes, in any case, and nothing has been asked for that will."""
        unanswered = self.job is not None and not self.job.worker.has_answered
        return self.computing_case is None and self._retune_at is None and not unanswered

    @property
    def target(self) -> Entry | None:
        """The entry that a change in the fields acts on: the run's, while it lives and is shown."""
        return self.own_job.entry if self.own_job and self.own_job.is_tunable else None

    @property
    def method_params(self) -> Mapping[str, Params]:
        """By method, the parameters that `target` has or is about to get."""
        job = self.own_job
        return job.retuning.wanted if job and job.retuning and job.is_tunable else {}

    @property
    def is_tuning(self) -> bool:
        """Whether auto-tune is trying values for the current case just now."""
        progress = self.own_job.progress if self.own_job else None
        return self.status == "running" and bool(progress and progress.stage == "tuning")

    @property
    def can_undo(self) -> bool:
        """Whether the current case's run has been retuned."""
        return self.own_job is not None and self.own_job.can_undo

    def progress_text(self) -> str:
        """What the run that is computing is doing, and how long it may take."""
        progress = self.job.progress if self.job and self._request is None else None
        if progress is None:
            return "Starting"
        if progress.seconds_left is None:
            return progress.message
        minutes, seconds = divmod(round(progress.seconds_left), 60)
        return f"{progress.message}, about {minutes}:{seconds:02} left"

    def start(
        self, *, preview: bool = False, resume: bool = False, auto_tune: bool = False
    ) -> None:
        """Begin a run of the current case. It asks before it cuts another case's run short."""
        case, job = self.session.case, self.job
        if self.computing or case.scan is None:
            return
        other = job.case if job and job.status == "paused" else self.computing_case
        if other is not None and other is not case:
            name = self.session.captions.case
            question = (
                f"The run of {name(other)} has not finished. End it, and run {name(case)}?\n\n"
                "Any image that it has made stays in History, marked as unfinished."
            )
            if not self._confirm(question):
                return
        self.end()
        self._request = _Request(case, preview, resume, auto_tune)
        self.changed.emit()

    def send(self, command: Command) -> None:
        """Pause, step, stop or continue the current case's run."""
        job = self.own_job
        if job is None or job.status == "ended":
            return
        job.worker.send(command)
        if command in ("continue", "step") and job.entry not in job.case.shown:
            self.session.show(job.case, job.entry)

    def retune_method(self, method: str, name: str, value: float) -> None:
        """Change one parameter in one of `method_params` only.

        Raises:
            InputError: The value is not allowed.
        """
        job = self.own_job
        if job is not None and job.retuning is not None and method in self.method_params:
            fields = job.retuning.edit_method(method, name, value, job.case.params)
            self._retune_at = time.monotonic() + SETTLE_SECONDS
            self.session.set_params(fields)
            self.changed.emit()

    def use_in_all_methods(self, params: Params) -> None:
        """Put a whole set of parameters in the fields, and in place of any method's own."""
        # A value that changes reaches every method anyway.
        same = [n for n in MAIN if getattr(params, n) == getattr(self.session.case.params, n)]
        self.session.set_params(params)
        for name in same:
            for method, value in values_by_method(self.method_params, name).items():
                if value != getattr(params, name):
                    self.retune_method(method, name, getattr(params, name))

    def undo(self) -> None:
        """Take back the last retuning of the current case's run."""
        if self.own_job is not None:
            self._retune()
            if self.own_job.can_undo:
                self.own_job.undo()
            self._retune_at = None
            self.changed.emit()

    def choose_methods(self, methods: Sequence[str]) -> None:
        """For the next run, and for the one on screen: it gains or hides their images at once."""
        before, self.methods = self.methods, methods
        entry, state = self.target, self.session.view_state
        if entry is not None and self.job is not None:
            for method in {*before} ^ {*methods}:
                if entry.key(method) in state.sources:
                    state.toggle(entry.key(method), method in methods)
                elif method in methods:
                    self.job.worker.send(AddMethod(method))
        self.changed.emit()

    def stop(self, cases: Sequence[Case]) -> None:
        """Stop the run if it is of one of these cases, and start none for them."""
        if self._request is not None and self._request.case in cases:
            self._request = None
        if self.job is not None and self.job.case in cases:
            self._retune_at = None
            if self.job.status == "running":
                self.job.worker.send("stop")

    def end(self) -> None:
        """End the run, of whichever case; its result stays in History."""
        self._request = self._retune_at = None
        if self.job is not None and self.job.status != "ended":
            self.job.worker.send("end")

    def poll(self) -> None:
        """Take over what the run has done, and start what is due. Call it often."""
        job = self.job
        if self._retune_at is not None and time.monotonic() >= self._retune_at:
            self._retune()
        if job is not None and job.status != "ended":
            if update := job.worker.take_update():
                job.absorb(update, len(self.methods))
                self.changed.emit()
        elif self._request is not None:
            request, self._request = self._request, None
            self._begin(request)
            self.changed.emit()
        elif job is not None and job.case not in self.session.cases:
            self.job = None

    def _begin(self, request: _Request) -> None:
        session, case, opened = self.session, request.case, request.case.scan
        if opened is None or case not in session.cases:
            return
        params = case.params.updated(preview=request.preview, auto_tune=request.auto_tune)
        source = self._preparation_for(opened.scan, params) or opened.scan
        methods, device = self.methods, self.device

        def make_run() -> Run:
            together = memory_plan(opened.scan, params, methods)[1] and fit_together(
                opened.scan, params, methods, choose_device(device)
            )
            options = {"device": device, "side_by_side": together}
            if request.resume:
                return load_checkpoint(opened.checkpoint, opened.scan, **options)
            return Run(source, params, methods, **options)  # type: ignore[arg-type]

        name = f"{'Preview' if request.preview else 'Run'} {case.next_number('Run')}"
        entry = Entry(name, motion=case.motion, running=True, awaited=True)
        worker = Worker(make_run, opened.checkpoint)
        self.job = Job(session, case, entry, worker, None if request.resume else params)
        self._fields_seen = case.params
        case.entries.append(entry)
        session.notices.clear()
        session.set_shown(case, [entry])

    def _preparation_for(self, scan: Scan, params: Params) -> Prepared | None:
        """The last run's if it fits, so that a preview and then a run prepare only once."""
        prepared = self.job.prepared if self.job else None
        if prepared is None or prepared.survey is None or prepared.survey.scan is not scan:
            return None
        return None if params.differences(prepared.params).keys() - AFTER_PREPARATION else prepared

    def _retune(self) -> None:
        if self._retune_at is not None and self.job is not None and self._request is None:
            self.job.retune()
        self._retune_at = None
        self.changed.emit()

    def _on_params(self) -> None:
        # The signal also comes for other cases, and on turning to one.
        if self.job is not None and self.job.case.params != self._fields_seen:
            self._fields_seen = self.job.case.params
            self._retune_at = time.monotonic() + SETTLE_SECONDS

    def _on_results(self) -> None:
        job = self.job
        if job is None or job.status == "ended":
            return
        if job.entry in job.case.entries:
            job.reclaim_fields()
        else:
            job.worker.send("end")


def memory_plan(scan: Scan, params: Params, methods: Sequence[str]) -> tuple[int, bool]:
    """Bytes that a run needs, and whether its methods can go side by side."""
    # Half as much again for the viewer's magnitudes and the kept result.
    together = 1.5 * estimate_memory(scan, params, methods, side_by_side=True) < available_memory()
    return estimate_memory(scan, params, methods, side_by_side=together), together
