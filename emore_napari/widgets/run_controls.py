"""Run, pause, step and stop, with progress."""

from contextlib import suppress
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QProgressBar, QSizePolicy, QWidget

from emore import InputError
from emore_napari.common import ACCENT, button, plain_label, row, stack_up
from emore_napari.runner import Runner
from emore_napari.widgets.params_form import ParamsForm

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
        self._width = width
        buttons = row(self.run, self.preview, self.pause, self.step, self.stop)
        stack_up(self, buttons, self.bar, self.status, margin=0)
        self._memory = ""
        runner.changed.connect(self._follow)
        self._session.scan_changed.connect(self._follow)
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
        # A value that is still being typed counts.
        if typing := QApplication.focusWidget():
            typing.clearFocus()
        forms = self.window().findChildren(ParamsForm)
        if problem := next((form.problem for form in forms if form.problem), None):
            self._session.notices.refuse(problem)
        else:
            self._runner.start(preview=preview, resume=resume, auto_tune=auto_tune)

    def _pause_or_continue(self) -> None:
        self._runner.send("pause" if self._runner.status == "running" else "continue")

    def _follow(self) -> None:
        runner, opened = self._runner, self._session.open_scan
        alive, ready = runner.status != "ended", opened is not None and not runner.computing
        self.run.setEnabled(ready)
        self.preview.setEnabled(ready)
        self.auto_tune.setEnabled(runner.is_tuning or (ready and not self._session.params.still))
        self.auto_tune.setText("Use best" if runner.is_tuning else _AUTO_TUNE)
        self.resume.setVisible(bool(ready and not alive and opened and opened.checkpoint.exists()))
        self.pause.setEnabled(alive)
        self.pause.setText("Continue" if runner.status in _AT_REST else "Pause")
        self.step.setEnabled(runner.status in _AT_REST)
        self.stop.setEnabled(runner.status in ("running", "paused"))
        fraction = runner.progress.fraction if runner.progress and alive else 0
        self.bar.setValue(100 if runner.status == "finished" else round(100 * fraction))
        if opened and not runner.computing:
            with suppress(InputError, ValueError):
                self._memory = (
                    f"needs about {runner.memory_plan(self._session.params)[0] / 1e9:.1f} GB"
                )
        details = ", ".join(filter(None, (runner.device_label, self._memory)))
        lines = (self._headline(), self._scope(), details[:1].upper() + details[1:])
        shorten, middle = self.status.fontMetrics().elidedText, Qt.TextElideMode.ElideMiddle
        self.status.setText("\n".join(shorten(line, middle, self._width - 16) for line in lines))

    def _scope(self) -> str:
        """What Run and the fields would act on, above all if that is not what is on screen."""
        session, opened = self._session, self._session.open_scan
        if opened is None:
            return ""
        name = session.captions.subject(opened.checksum, opened.path.name)
        if self._runner.target is not None:
            return f"Changes act on {session.captions.title(self._runner.target)}"
        if any(entry.subject != opened.checksum for entry in session.shown):
            return f"⚠ Run uses another scan: {name}"
        return f"Run uses {name}"

    def _headline(self) -> str:
        runner, progress = self._runner, self._runner.progress
        if runner.status in _AT_REST and runner.target is not None:
            return _AT_REST[runner.status]
        if not runner.computing:
            if self._session.open_scan:
                return "Changes wait for the next run. Press Run."
            return "To tune, open the scan." if self._session.shown else "Open a scan or a result."
        if progress is None:
            return "Starting…"
        if progress.seconds_left is None:
            return progress.message
        minutes, seconds = divmod(round(progress.seconds_left), 60)
        return f"{progress.message}, about {minutes}:{seconds:02} left"
