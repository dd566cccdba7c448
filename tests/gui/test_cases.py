"""Whatever is done in whatever order: nothing made on one case appears on another, and nothing
unsaved is lost unasked. No window is needed, since the models know nothing of Qt.

Everything that is made carries its subject's number, in its hundreds. The files, the session, the
runner and its thread are real. Only the reconstruction and the segmentation are stood in for.
"""

import itertools
import shutil
import tempfile
import time
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import emore
from emore import Params, Ventricle
from emore.data.result import Reconstruction, Result, Setting
from emore.io.scan_file import write_scan
from emore.workflows.progress import Progress
from emore_napari.cases import files
from emore_napari.cases.contours import find_contours, why_not_measurable
from emore_napari.cases.open_scan import OpenScan
from emore_napari.cases.session import Session
from emore_napari.running import runner
from emore_napari.running.closing import Closing
from emore_napari.view import measuring
from emore_napari.view.view import saved_view
from tests.phantoms import tiny
from tests.workflows.study.builders import GEOMETRY

# The third subject's images were imported, and do not say which scan they are of.
SUBJECTS = {"anna": 1, "ben": 2, "carla": 3}
FILES = ("anna-result.h5", "anna.h5", "ben.h5", "ben-result.h5", "carla-result.h5")
PICK = st.integers(0, 7)
serials = itertools.count()


def tagged(subject):
    """A number that has not been used before, and that tells its subject."""
    return 100 * subject + next(serials) / 256


def subject_of(number):
    return int(number // 100)


def result_with(value, checksum, params=None, steps=0):
    made = Reconstruction(
        image=np.full((1, 3, 4, 4, 4), value, np.complex64),
        outlier_weight=np.empty(0),
        settings=(Setting(0, params),) if params else (),
        steps=steps,
    )
    return Result(
        reconstructions={"cs": made}, geometry=GEOMETRY, scan_checksum=checksum, params=params
    )


class StandInRun:
    """Each iteration gives a new image. A preview is one that never ends."""

    device_label, prepared = "", None

    def __init__(self, scan, params, methods, **_):
        self.checksum, self.params = scan.checksum, params
        self.started, self.steps, self.to_go, self.value = (), 0, 1, 0

    def __next__(self):
        if self.to_go:
            self.started, self.steps, self.to_go = ("cs",), self.steps + 1, 0
            self.value = tagged(SUBJECTS[self.checksum])
            return Progress("finished", "cs", self.steps, 1, None, "")
        if not self.params.preview:
            raise StopIteration
        time.sleep(0.001)
        return Progress("step", "", self.steps, 1, None, "")

    def retune(self, params):
        self.params, self.to_go = params, 1

    def extend(self):
        self.to_go = 1

    def result(self, images=True):
        return result_with(self.value, self.checksum, self.params, self.steps)

    def magnitude(self, method):
        return np.abs(self.result()[method].image)

    def close(self):
        pass


def stand_in_segmentation(cine, marks, exact):
    """Its `pixel` tells whose image it was given, and its `valves` whose marks."""
    subject = subject_of(cine.magnitude.flat[0])
    if marks is None:
        x = tagged(subject)
        marks = (x, 0.0, 0.0), (x, 80.0, 0.0)
    return Ventricle(
        masks=np.zeros((1, 3, 15, 96, 96), bool),
        doubtful=np.zeros((1, 3), bool),
        valves=np.broadcast_to(marks[1], (1, 3, 3)),
        lengths=np.ones((1, 3)),
        axes=np.eye(3),
        pixel=tagged(subject),
        has_millimetres=True,
        marks=np.array(marks),
    )


def stand_in_reading(path, options, params):
    scan = SimpleNamespace(checksum=path.stem)
    return OpenScan(path, scan, survey=None, checksum=path.stem)


def work_in(result):
    """Each piece of work in a result, as its kind and its tagged number."""
    view = saved_view(result.view)[0]
    return images_in(result) | contours_in(result.ventricles) | (marks_in(view) if view else set())


@cache
def read(path, revision=0):
    return emore.read_result(path)


def images_in(result):
    return {("image", float(made.image.real.flat[0])) for made in result.reconstructions.values()}


def contours_in(ventricles):
    return {("contours", one.pixel) for one in ventricles.values()}


def marks_in(view):
    work = {("ruler", one.points[0][0]) for one in view.measurements}
    return work | ({("landmarks", view.apex[0])} if view.landmarks else set())


class Workday(RuleBasedStateMachine):
    """It is also the user, who answers `Closing`'s dialogs with `self.answer`.

    Attributes:
        work: All that has been made, and has been neither replaced nor given up by the user.
        on_disk: All that is in the files that were saved.
    """

    def __init__(self, given):
        super().__init__()
        self.saved = Path(tempfile.mkdtemp(dir=given))
        self.paths = [given / name for name in FILES]
        self.session = Session()
        self.files = files.Files(self.session)
        self.runner = runner.Runner(self.session, self.confirm)
        self.runner.methods = ("cs",)
        self.closing = Closing(self.runner, self.files, self)
        self.answer, self.asked = "cancel", []
        self.work, self.holders = set(), {}
        self.on_disk = {one for path in self.paths for one in self.work_in_file(path)}

    def teardown(self):
        self.runner.end()
        self.wait_until(lambda: self.runner.job is None or self.runner.job.status == "ended")
        self.wait_until(lambda: not self.session.busy)
        self.session.storage.close()
        shutil.rmtree(self.saved)

    def confirm(self, question):
        self.asked.append(question)
        return self.answer != "cancel"

    def save_or_discard(self, question):
        self.asked.append(question)
        return self.answer

    def save_path(self, title, suggestion, kinds):
        name = next(name for name in SUBJECTS if name in title)
        assert suggestion.startswith(name)
        return self.saved / f"{name}-{next(serials)}.h5"

    def folder(self, title):
        return self.saved

    def wait_until(self, done):
        deadline = time.monotonic() + 60
        while not done():
            assert time.monotonic() < deadline
            time.sleep(0.0005)
            self.runner.poll()
            self.session.deliver()

    def settle(self):
        def settled():
            job = self.runner.job
            endless = job and job.retuning.given.preview and job.case is self.runner.computing_case
            if endless and job.status == "running" and job.worker.has_answered:
                return job.entry.params == job.retuning.given and not self.session.busy
            return self.runner.idle and not self.session.busy

        self.runner.poll()
        self.wait_until(settled)

    @staticmethod
    def work_in_file(path):
        return work_in(read(path)) if "-" in path.name else set()

    @staticmethod
    def subject(case):
        return next((number for name, number in SUBJECTS.items() if name in case.path.name), None)

    def work_in_case(self, case):
        work = marks_in(case.viewpoint.view)
        for entry in case.entries:
            if entry.result is not None:
                work |= images_in(entry.result)
            elif entry.stored is not None:
                work |= images_in(read(entry.stored, entry.revision))
            work |= contours_in(entry.ventricles)
        return work

    @initialize(order=st.permutations(FILES), endless=st.booleans(), spill=st.booleans())
    def begin(self, order, endless, spill):
        """In the middle of the day, so that few steps are spent on getting there."""
        if spill:
            self.session.storage.budget = 0
        for name in order:
            self.files.open(next(path for path in self.paths if path.name == name))
        self.settle()
        self.run(0, endless, "yes")
        self.mark()
        if not endless:
            self.measure(wait=True)
        self.nothing_is_lost_unasked()
        self.retune()

    @rule(pick=PICK, wait=st.booleans())
    def open(self, pick, wait):
        running = self.runner.job and self.runner.job.status == "running" and self.runner.job
        self.files.open(self.paths[-1 - pick % len(self.paths)])
        if wait:
            self.settle()
            assert not running or running.status == "running"

    @precondition(lambda self: any(case.entries for case in self.session.cases))
    @rule(pick=PICK, wait=st.booleans())
    def tick(self, pick, wait):
        lines = [(case, entry) for case in self.session.cases for entry in case.entries]
        case, entry = lines[pick % len(lines)]
        if case is self.session.case and entry in case.shown:
            self.session.hide(case, entry)
        else:
            self.session.show(case, entry, beside=True)
            assert (self.session.case, self.session.entry) == (case, entry)
        if wait:
            self.settle()

    @precondition(lambda self: self.session.view_state.lead)
    @rule()
    def mark(self):
        state, x = self.session.view_state, tagged(self.subject(self.session.case))
        self.work -= {one for one in marks_in(state.view) if one[0] == "landmarks"}
        state.mark_heart()
        state.place_landmark((x, 0.0, 0.0))
        state.place_landmark((x, 80.0, 0.0))
        assert state.view.apex[0] == x

    @precondition(lambda self: self.session.view_state.lead)
    @rule()
    def draw_a_ruler(self):
        state, x = self.session.view_state, tagged(self.subject(self.session.case))
        measuring.begin_measuring(state, "ruler")
        measuring.press(state, (x, 0.0, 0.0), state.plane())
        measuring.drag(state, (x, 0.0, 9.0))
        measuring.release(state)
        assert state.view.measurements[-1].points[0][0] == x

    @precondition(lambda self: not why_not_measurable(self.session))
    @rule(wait=st.booleans())
    def measure(self, wait):
        find_contours(self.session)
        if wait:
            self.settle()

    @precondition(lambda self: any(case.scan for case in self.session.cases))
    @rule(pick=PICK, endless=st.booleans(), answer=st.sampled_from(["yes", "cancel"]))
    def run(self, pick, endless, answer):
        self.settle()
        scans = [case for case in reversed(self.session.cases) if case.scan]
        self.session.turn_to(scans[pick % len(scans)])
        job, case = self.runner.job, self.session.case
        interrupts = job is not None and job.status == "running" and job.case is not case
        self.answer, self.asked = answer, []
        self.runner.start(preview=endless)
        if not interrupts or answer == "yes":
            self.wait_until(lambda: self.runner.job and self.runner.job.case is case)
        self.settle()
        assert bool(self.asked) == interrupts
        if interrupts:
            assert job.status == "running" if answer == "cancel" else job.entry.unfinished

    @precondition(lambda self: self.session.case.scan)
    @rule()
    def retune(self):
        case = self.session.case
        self.session.set_params(case.params.updated(tau=tagged(self.subject(case))))
        self.settle()

    @precondition(lambda self: self.runner.status == "finished")
    @rule()
    def measure_and_continue(self):
        """The user gives up the image for a later one, but not the contours that were on it."""
        entry = self.runner.job.entry
        self.session.show(self.session.case, entry)
        self.measure(wait=True)
        self.nothing_is_lost_unasked()
        if self.runner.status == "finished":
            self.work -= images_in(entry.result)
            self.runner.send("continue")
            self.settle()

    @precondition(lambda self: self.runner.job and self.runner.job.can_undo)
    @rule()
    def undo(self):
        job = self.runner.job
        before = (job.case.params, list(job.case.shown), job.status)
        elsewhere = job.case is not self.session.case
        self.runner.undo()
        assert not elsewhere or before == (job.case.params, job.case.shown, job.status)
        self.settle()

    @precondition(lambda self: self.session.entry)
    @rule(wait=st.booleans())
    def save(self, wait):
        self.closing.save_current()
        if wait:
            self.settle()

    @precondition(lambda self: self.session.view_state.lead)
    @rule()
    def save_and_go_on_and_open_that_file(self):
        self.save(wait=True)
        self.nothing_is_lost_unasked()
        if self.session.view_state.lead:
            self.mark()
            self.nothing_is_lost_unasked()
        self.open(0, wait=True)

    @precondition(lambda self: self.session.entry)
    @rule(answer=st.sampled_from(["yes", "cancel"]))
    def remove(self, answer):
        self.settle()
        case, entry = self.session.case, self.session.entry
        if entry is not None and (case.scan is not None or len(case.entries) > 1):
            self.nothing_is_lost_unasked()
            self.answer, self.asked = answer, []
            self.closing.remove_entry(case, entry)
            self.give_up_if_asked(case)
            self.settle()

    @precondition(lambda self: self.session.cases)
    @rule(answer=st.sampled_from(["save", "discard", "cancel"]))
    def close(self, answer):
        case = self.session.case
        self.answer, self.asked = answer, []
        closed = self.closing.close_case(case)
        assert closed == (case not in self.session.cases) == (answer != "cancel" or not self.asked)
        if answer == "discard" or "only be saved with a result" in "".join(self.asked):
            self.give_up_if_asked(case)
        self.settle()

    def give_up_if_asked(self, case):
        """What has gone with the user's consent, to a question that named its case."""
        if self.asked:
            (question,) = self.asked
            assert case.path.name in question
            kept = set().union(*map(self.work_in_case, self.session.cases))
            own = {one for one in self.work if subject_of(one[1]) == self.subject(case)}
            self.work -= own - kept

    @invariant()
    def each_case_holds_only_its_own(self):
        for case in self.session.cases:
            numbers = [number for _, number in self.work_in_case(case)]
            for entry in case.entries:
                numbers += [one.valves[0, 0, 0] for one in entry.ventricles.values()]
                numbers += [one.tau for one in entry.in_force.values() if one.tau != 3]
            if case.params.tau != 3:
                numbers.append(case.params.tau)
            assert {subject_of(number) for number in numbers} <= {self.subject(case)}

    @invariant()
    def the_screen_shows_only_the_current_case(self):
        state = self.session.view_state
        numbers = [source.cine.magnitude.flat[0] for source in state.sources.values()]
        numbers += [number for _, number in marks_in(state.view) | contours_in(state.ventricles)]
        assert {subject_of(number) for number in numbers} <= {self.subject(self.session.case)}
        if not self.session.busy:
            shown = [entry for entry in self.session.case.shown if entry.methods]
            assert {*state.view.shown} == {entry.key("cs") for entry in shown}

    @invariant()
    def nothing_is_lost_unasked(self):
        for path in sorted(self.saved.glob("[!.]*.h5")):
            if path not in self.paths and not self.session.busy:
                saved = self.work_in_file(path)
                assert {subject_of(n) for _, n in saved} == {SUBJECTS[path.name.split("-")[0]]}
                self.paths.append(path)
                self.on_disk |= saved
        held = set().union(*map(self.work_in_case, self.session.cases))
        # Measuring an entry again replaces its contours.
        replaced = {one for one, entry in self.holders.items() if entry.ventricles}
        assert not self.work - held - self.on_disk - replaced
        self.work = held
        entries = [entry for case in self.session.cases for entry in case.entries]
        self.holders = {one: entry for entry in entries for one in contours_in(entry.ventricles)}


def test_cases_keep_to_themselves_and_lose_nothing(tmp_path, monkeypatch):
    for name, subject in SUBJECTS.items():
        checksum, params = ("", None) if name == "carla" else (name, Params())
        result_with(tagged(subject), checksum, params).save(tmp_path / f"{name}-result.h5")
        write_scan(tmp_path / f"{name}.h5", tiny(readouts=2000, coils=1).scan)
    monkeypatch.setattr(OpenScan, "read", stand_in_reading)
    monkeypatch.setattr(runner, "Run", StandInRun)
    monkeypatch.setattr(runner, "memory_plan", lambda *_: (0, False))
    monkeypatch.setattr(runner, "SETTLE_SECONDS", 0)
    monkeypatch.setattr("emore.analysis.function.measure.segment_ventricle", stand_in_segmentation)
    # Without shrinking, which would take minutes. The steps that failed are printed all the same.
    seeded = settings(
        max_examples=20,
        stateful_step_count=25,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
    )
    run_state_machine_as_test(lambda: Workday(tmp_path), settings=seeded)
    read.cache_clear()
