"""The main parameters, the choice of methods and device, presets and parameter files."""

from functools import partial

from qtpy.QtWidgets import QApplication, QCheckBox, QComboBox, QMenu, QWidget

from emore import InputError, Params
from emore.commands import command_line
from emore.io.params_file import read_params, write_params
from emore.methods import METHOD_LABELS, METHODS
from emore.params import PRESETS
from emore.recon.devices import available_devices
from emore_napari.common import (
    ask_to_open,
    ask_to_save,
    button,
    folded,
    plain_label,
    row,
    stack_up,
)
from emore_napari.runner import PLAIN_RUN, Runner
from emore_napari.widgets.params_form import ParamsForm, names_in

_TOML = "Parameters (*.toml)"


class TuningTab(QWidget):
    """Changes here reach a run at once."""

    def __init__(self, runner: Runner, auto_tune: QWidget) -> None:
        super().__init__()
        self._runner, self._session = runner, runner.session
        self.main = ParamsForm(self._session, names_in("main"), explained=True)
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

        advanced = folded("Advanced", self.solver, row(plain_label("Device"), self.devices))
        tools = row(
            auto_tune,
            self._presets(),
            button("Copy", self.copy_command, "Copy the equivalent emore recon command"),
        )
        self.undo = button("Undo", runner.undo, "Take back the last change to the run (Ctrl+Z)")
        top = row(*self.method_boxes.values(), self.undo)
        stack_up(self, top, self.main, tools, advanced).addStretch()
        runner.changed.connect(self._follow)
        self._follow()

    def use(self, params: Params) -> None:
        """Take a whole set of parameters, also over invalid entries."""
        self._session.set_params(params.updated(still=self._session.params.still, **PLAIN_RUN))
        for form in self.window().findChildren(ParamsForm):
            form.revert()

    def copy_command(self) -> None:
        """Put the command for this run on the clipboard."""
        if (opened := self._session.open_scan) is None:
            self._session.notices.refuse("Open a scan first: the command names it.")
            return
        extra = opened.flags()
        target = self._runner.target
        if target is not None and target.params is not None and target.params.auto_tune:
            extra.append("--auto-tune")
        if self._runner.device != "auto":
            extra += ["--device", self._runner.device]
        command = command_line(opened.path, self._session.params, self._runner.methods, extra)
        QApplication.clipboard().setText(command)
        self._session.notices.tell("The command is on the clipboard.")

    def _presets(self) -> QWidget:
        presets = button("Presets", tip="Ready-made parameters, and your own TOML files")
        menu = QMenu(presets)
        for name, params in PRESETS.items():
            text = "Reset to the defaults" if name == "default" else name.capitalize()
            menu.addAction(text, partial(self.use, params))
        menu.addSeparator()
        menu.addAction("Load from a file…", self._load)
        menu.addAction("Save to a file…", self._save)
        presets.setMenu(menu)
        return presets

    def _choose_methods(self) -> None:
        ticked = [name for name, box in self.method_boxes.items() if box.isChecked()]
        self._runner.choose_methods(ticked)

    def _follow(self) -> None:
        self.undo.setEnabled(self._runner.can_undo)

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
        if path := ask_to_save(self, "Save parameters", "parameters.toml", _TOML):
            write = partial(write_params, path, self._session.params, overwrite=True)
            self._session.background.submit(write)
