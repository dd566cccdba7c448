"""The main parameters, the choice of methods and device, presets and parameter files."""

from functools import partial

from qtpy.QtWidgets import QApplication, QCheckBox, QComboBox, QMenu, QWidget

from emore import InputError, Params
from emore.backends.selection import available_devices
from emore.data.method_table import METHOD_LABELS, METHODS
from emore.data.params import AFTER_PREPARATION, PRESETS
from emore.io.params_file import read_params, write_params
from emore.workflows.commands import command_line
from emore_napari.cases.case import Case
from emore_napari.cases.entry import PLAIN_RUN
from emore_napari.running.runner import Runner
from emore_napari.widgets.basic import button, folded, menu_text, plain_label, row, stack_up
from emore_napari.widgets.dialogs import ask_to_open, ask_to_save
from emore_napari.workspaces.tune.main_form import MainForm
from emore_napari.workspaces.tune.params_form import ParamsForm, names_in

_TOML = "Parameters (*.toml)"


class TuneTab(QWidget):
    """Changes here reach a run at once."""

    def __init__(self, runner: Runner, auto_tune: QWidget) -> None:
        super().__init__()
        self._runner, self._session = runner, runner.session
        self.main = MainForm(runner)
        self.solver = ParamsForm(
            self._session, [*names_in("solver"), "pilot", "regulariser", "correct_motion"]
        )
        self.method_boxes = {name: QCheckBox(METHOD_LABELS[name]) for name in METHODS}
        for name, box in self.method_boxes.items():
            box.setChecked(name in runner.methods)
            box.toggled.connect(self._choose_methods)
        self.devices = QComboBox()
        self.devices.addItems(["auto", "cpu"])
        self.devices.currentTextChanged.connect(partial(setattr, runner, "device"))
        self._session.background.submit(
            available_devices, lambda names: self.devices.addItems(names[2:])
        )

        self.help = button("Help", tip="Say what each parameter does")
        self.help.setCheckable(True)
        self.help.toggled.connect(self.main.explain)
        advanced = folded("Advanced", self.solver, row(plain_label("Device"), self.devices))
        tools = row(
            auto_tune,
            self._presets(),
            button("Copy", self.copy_command, "Copy the equivalent emore recon command"),
            self.help,
        )
        self.undo = button("Undo", runner.undo, "Take back the last change to the run (Ctrl+Z)")
        top = row(*self.method_boxes.values(), self.undo)
        stack_up(self, top, self.main, tools, advanced).addStretch()
        runner.changed.connect(self._follow)
        self._session.results_changed.connect(self._follow)
        self._follow()

    def use(self, params: Params) -> None:
        """Take a whole set of parameters, also over invalid entries."""
        self._runner.use_in_all_methods(
            params.updated(still=self._session.case.params.still, **PLAIN_RUN)
        )
        for form in self.window().findChildren(ParamsForm):
            form.revert()

    def copy_command(self) -> None:
        """Put the command for this run on the clipboard."""
        if (opened := self._session.case.scan) is None:
            self._session.notices.refuse("Open a scan first: the command names it.")
            return
        extra, params, job = opened.flags(), self._session.case.params, self._runner.own_job
        if job and job.is_tunable and job.retuning and job.retuning.given.auto_tune:
            # The fields hold what auto-tune chose, but the command must start where it started.
            params = job.retuning.given
        if self._runner.device != "auto":
            extra += ["--device", self._runner.device]
        command = command_line(opened.path, params, self._runner.methods, extra)
        QApplication.clipboard().setText(command)
        self._session.notices.tell("The command is on the clipboard.")

    def _presets(self) -> QWidget:
        presets = button("Presets", tip="Ready-made parameters, and your own TOML files")
        menu = QMenu(presets)
        menu.aboutToShow.connect(partial(self._list_presets, menu))
        presets.setMenu(menu)
        return presets

    def _list_presets(self, menu: QMenu) -> None:
        session = self._session
        menu.clear()
        for name, params in PRESETS.items():
            text = "Reset to the defaults" if name == "default" else name.capitalize()
            menu.addAction(text, partial(self.use, params))
        for case in session.cases:
            if case is not session.case:
                text = menu_text(f"As in {session.captions.case(case)}")
                menu.addAction(text, partial(self._use_those_of, case))
        menu.addSeparator()
        menu.addAction("Load from a file…", self._load)
        menu.addAction("Save to a file…", self._save)

    def _use_those_of(self, other: Case) -> None:
        """Only this tab's parameters: another scan's crop, gating and exclusions are its own."""
        values = {name: getattr(other.params, name) for name in AFTER_PREPARATION}
        self.use(self._session.case.params.updated(**values))

    def _choose_methods(self) -> None:
        ticked = [name for name, box in self.method_boxes.items() if box.isChecked()]
        self._runner.choose_methods(ticked)

    def _follow(self) -> None:
        case = self._session.case
        self.undo.setEnabled(self._runner.can_undo)
        # Without raw data the fields only say how the image was made, and imports cannot say that.
        self.setEnabled(case.scan is not None or case.is_empty)
        self.main.setVisible(case.scan is not None or not case.entry or bool(case.entry.params))

    def _load(self) -> None:
        if path := ask_to_open(self, "Load parameters", _TOML):
            try:
                doubts: list[str] = []
                self.use(read_params(path, doubts.append))
            except InputError as error:
                self._session.notices.fail(error)
            else:
                if doubts:
                    self._session.notices.refuse(doubts[0])

    def _save(self) -> None:
        suggestion = self._session.captions.file_name(self._session.case, "parameters", ".toml")
        if path := ask_to_save(self, "Save parameters", suggestion, _TOML):
            write = partial(write_params, path, self._session.case.params, overwrite=True)
            self._session.background.submit(write)
