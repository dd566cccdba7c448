"""Run, pause, step and stop, with progress."""

from contextlib import suppress
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QWidget

from emore import InputError
from emore_napari.running.runner import Runner, memory_plan
from emore_napari.widgets.basic import ACCENT, button, plain_label, row, stack_up
from emore_napari.workspaces.tune.params_form import ParamsForm

_AUTO_TUNE = "Auto-tune"
_AT_REST = {
    "paused": "Paused.",
    "stopped": "Stopped. The image so far is kept.",
    "finished": "Finished. Change a setting to tune it.",
}


class RunControls(QWidget):
    """Buttons are enabled only when they can act. Its owner finds a place for two of them."""

    def __init__(self, runner: Runner, width: int) -> None:
        super().__init__()
        self._runner, self._session = runner, runner.session
        self.run = button("Run", self._start, "Reconstruct at full size")
        self.run.setStyleSheet(f"QPushButton:enabled {{ background: {ACCENT}; color: white; }}")
        self.preview = button(
            "Preview",
            partial(self._start, preview=True),
            "A few planes only, for tuning in seconds",
        )
        self.stop = button("Stop", partial(runner.send, "stop"), "Stop and keep the image so far")
        self.pause = button("Pause", self._pause_or_continue)
        self.step = button("Step", partial(runner.send, "step"), "One more iteration")
        self.resume = button("Resume the interrupted run", partial(self._start, resume=True))
        self.resume.setParent(self)
        self.auto_tune = button(
            _AUTO_TUNE, self._auto_tune, "Choose τ and λ for each method, then run"
        )
        self.auto_tune.setParent(self)
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setFixedHeight(6)
        self.status = plain_label(wrap=False)
        self.status.setFixedHeight(3 * self.status.fontMetrics().lineSpacing() + 4)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._width, self._memory = width, ""
        self._memory_of: tuple[object, ...] = ()
        buttons = row(self.run, self.preview, self.pause, self.step, self.stop)
        stack_up(self, buttons, self.bar, self.status, margin=0)
        runner.changed.connect(self._follow)
        self._session.params_changed.connect(self._follow)
        self._session.results_changed.connect(self._follow)
        self._follow()

    def _auto_tune(self) -> None:
        if self._runner.is_tuning:
            self._runner.send("finish tuning")
        else:
            self._start(auto_tune=True)

    def _start(
        self, *, preview: bool = False, resume: bool = False, auto_tune: bool = False
    ) -> None:
        forms = self.window().findChildren(ParamsForm)
        for form in forms:
            form.finish_typing()
        if problem := next((form.problem for form in forms if form.problem), None):
            self._session.notices.refuse(problem)
        else:
            self._runner.start(preview=preview, resume=resume, auto_tune=auto_tune)

    def _pause_or_continue(self) -> None:
        self._runner.send("pause" if self._runner.status == "running" else "continue")

    def _follow(self) -> None:
        runner, opened = self._runner, self._session.case.scan
        alive, ready = runner.status != "ended", opened is not None and not runner.computing
        self.run.setEnabled(ready)
        self.preview.setEnabled(ready)
        self.auto_tune.setEnabled(
            runner.is_tuning or (ready and not self._session.case.params.still)
        )
        self.auto_tune.setText("Use best" if runner.is_tuning else _AUTO_TUNE)
        self.resume.setVisible(bool(ready and not alive and opened and opened.checkpoint.exists()))
        self.pause.setEnabled(alive)
        self.pause.setText("Continue" if runner.status in _AT_REST else "Pause")
        self.step.setEnabled(runner.status in _AT_REST)
        self.stop.setEnabled(runner.status in ("running", "paused"))
        progress = runner.own_job.progress if runner.own_job and alive else None
        fraction = 1.0 if runner.status == "finished" else progress.fraction if progress else 0.0
        self.bar.setValue(round(100 * fraction))
        lines = (self._headline(), self._scope(), self._resources())
        shorten, middle = self.status.fontMetrics().elidedText, Qt.TextElideMode.ElideMiddle
        self.status.setText("\n".join(shorten(line, middle, self._width - 16) for line in lines))

    def _headline(self) -> str:
        runner, case = self._runner, self._session.case
        if runner.computing:
            return runner.progress_text()
        if runner.target is not None and not runner.target.has_result:
            return f"{runner.status.capitalize()} before the first image."
        if runner.target is not None:
            return _AT_REST[runner.status]
        if case.scan is not None:
            return "Changes wait for the next run. Press Run."
        if case.attempt is not None:
            return "This scan could not be read."
        return "Open a scan or a result." if case.is_empty else "To tune it, open its scan."

    def _scope(self) -> str:
        """What Run and the fields act on."""
        session, target = self._session, self._runner.target
        if target is not None:
            return f"Changes act on {session.captions.title(session.case, target)}"
        return f"Run uses {session.name}" if session.case.scan else session.name

    def _resources(self) -> str:
        runner, case = self._runner, self._session.case
        if case.scan is None:
            return ""
        asked = (case.scan, case.params, runner.methods)
        if asked != self._memory_of and not runner.computing:
            self._memory_of, self._memory = asked, ""
            with suppress(InputError, ValueError):
                size = memory_plan(case.scan.scan, case.params, runner.methods)[0]
                self._memory = f"needs about {size / 1e9:.1f} GB"
        device = runner.own_job.device_label if runner.own_job else ""
        text = ", ".join(filter(None, (device, self._memory)))
        return text[:1].upper() + text[1:]
