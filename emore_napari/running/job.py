"""One run on its thread, and the entry of one case that receives its images."""

from collections.abc import Mapping
from dataclasses import dataclass

from emore import Params, Prepared, Result
from emore.data.method_table import METHOD_LABELS
from emore.data.params import LIVE, described
from emore.workflows.progress import Progress
from emore_napari.cases.case import Case
from emore_napari.cases.entry import PLAIN_RUN, Entry
from emore_napari.cases.session import Session
from emore_napari.running.retuning import Retuning
from emore_napari.running.worker import Status, Update, Worker


@dataclass(frozen=True)
class _Change:
    """A retuning: the parameters before it, and the state then kept, with that state's steps."""

    fields: Params
    in_force: Mapping[str, Params]
    kept: Entry | None
    steps: list[int]


class Job:
    """It writes to its own case and entry, whichever case is current.

    Args:
        session, case, entry: Where its images go.
        worker: Computes them.
        params: Those that it starts with; `None` if it resumes, and brings its own.

    Attributes:
        prepared: Its preparation, once that is done.
        retuning: Its parameters, once they are known.
    """

    def __init__(
        self, session: Session, case: Case, entry: Entry, worker: Worker, params: Params | None
    ) -> None:
        self.case, self.entry, self.worker = case, entry, worker
        self.status: Status = "running"
        self.progress: Progress | None = None
        self.device_label = ""
        self.prepared: Prepared | None = None
        self.retuning = Retuning(params) if params else None
        self._session = session
        self._steps_at_rest: list[int] = []
        self._changes: list[_Change] = []
        self._was_tunable = True

    @property
    def is_tunable(self) -> bool:
        """Whether a change in its case's fields reaches it: while it lives and is shown."""
        return self.status != "ended" and self.entry in self.case.shown

    @property
    def can_undo(self) -> bool:
        """Whether it has been retuned."""
        return bool(self._changes)

    def retune(self) -> None:
        """Pass on what was edited in the fields, and keep the state that it leaves behind."""
        retuning, kept = self.retuning, None
        if retuning is None or not self.is_tunable:
            return
        changes = [described(*edit) for edit in retuning.edits(self.case.params).items()]
        for edit in retuning.method_edits():
            where = METHOD_LABELS[edit.method]
            changes += [f"{described(*value)} in {where}" for value in edit.values.items()]
        if not changes:
            return
        already_kept = any(change.steps == self._steps_at_rest for change in self._changes)
        if self.entry.result is not None and not already_kept:
            note = f"before {', '.join(changes)}"
            kept = self._session.keep_copy(self.case, self.entry, note=note)
        before = retuning.fields_in_force(), retuning.in_force
        self._changes.append(_Change(*before, kept, self._steps_at_rest))
        for message in retuning.messages(self.case.params):
            self.worker.send(message)

    def undo(self) -> None:
        """Take back the last retuning. The state that it led to stays in History."""
        session, case, change = self._session, self.case, self._changes.pop()
        earlier = {name: getattr(change.fields, name) for name in LIVE}
        session.set_params(case.params.updated(**earlier), case)
        if change.kept is not None and change.kept in case.entries:
            if self.status != "ended":
                self.worker.send("stop")
            session.set_shown(case, [change.kept])
        elif self.is_tunable and self.retuning is not None:
            for message in self.retuning.go_back(case.params, change.in_force):
                self.worker.send(message)
        case.retuned = False

    def reclaim_fields(self) -> None:
        """If its entry has just come back on screen, the fields show its values again."""
        back, self._was_tunable = self.is_tunable and not self._was_tunable, self.is_tunable
        if back and self.retuning is not None:
            own = {name: getattr(self.retuning.fields, name) for name in LIVE}
            self._session.set_params(self.case.params.updated(**own), self.case)

    def absorb(self, update: Update, methods: int) -> None:
        """Take over what the worker has done. `methods` is how many images it is to make."""
        session, entry = self._session, self.entry
        self.status = update.status or self.status
        self.progress = update.progress or self.progress
        self.device_label = update.device or self.device_label
        self.prepared = update.prepared or self.prepared
        if update.error:
            whose = "" if self.case is session.case else session.captions.case(self.case)
            session.notices.fail(update.error, whose)
        if entry not in self.case.entries:
            return
        was_running, before = entry.running, _listed(entry)
        if update.outline:
            self._take_images(update, update.outline)
        if update.result:
            self._take_result(update.result, finished=update.finished)
        entry.running = self.status == "running"
        if self.status == "ended":
            self._wind_up(cut_short=was_running)
        elif not entry.running or len(entry.magnitudes) >= methods:
            entry.awaited = False
        if before != _listed(entry):
            session.refresh()

    def _take_images(self, update: Update, outline: Result) -> None:
        session, case, entry = self._session, self.case, self.entry
        if update.magnitudes:
            self._set_contours_aside()
            entry.magnitudes = {**entry.magnitudes, **update.magnitudes}
            entry.revision += 1
        entry.describe(outline)
        if self.retuning is None and outline.params:
            self.retuning = Retuning(outline.params)
            session.set_params(outline.params.updated(**PLAIN_RUN), case)
        if self.retuning is not None and update.outline_is_current:
            if self.is_tunable:
                session.set_params(self.retuning.follow(entry.in_force, case.params), case)
            else:
                self.retuning.follow(entry.in_force, self.retuning.fields)
        session.offer(entry, update.magnitudes)

    def _take_result(self, result: Result, *, finished: bool) -> None:
        entry = self.entry
        # Equal for two snapshots of a run only if nothing was computed in between.
        steps = [made.steps for made in result.reconstructions.values()]
        if steps != self._steps_at_rest:
            self._set_contours_aside()
            self._steps_at_rest, entry.unfinished = steps, True
            entry.result, entry.path, entry.stored = result, None, None
            entry.revision += 1
            entry.describe(result)
        if finished:
            entry.unfinished = False

    def _set_contours_aside(self) -> None:
        """The image goes on changing. The contours stay with the state that they were drawn in."""
        case, entry = self.case, self.entry
        if not entry.ventricles:
            return
        others = (other for other in case.entries if other is not entry)
        if not any(other.ventricles is entry.ventricles for other in others):
            self._session.keep_copy(case, entry, "with contours")
        self._session.set_ventricles(entry, {})

    def _wind_up(self, *, cut_short: bool) -> None:
        session, entry = self._session, self.entry
        entry.magnitudes, entry.awaited = {}, False
        if not entry.has_result:
            session.remove(self.case, entry)
        elif cut_short and entry in session.case.shown:
            # A run that ends in mid-iteration has gone beyond the images on screen.
            session.load_images(entry)


def _listed(entry: Entry) -> tuple[object, ...]:
    """What the panels show of an entry, other than its images and signals."""
    return entry.running, entry.awaited, entry.unfinished, entry.result
