"""The row above the images: the workspaces, the current case and its files, and the view."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMenu, QToolBar, QToolButton

from emore import InputError
from emore_napari.cases.session import Session
from emore_napari.images.controls import ViewControls
from emore_napari.running.closing import Closing
from emore_napari.tools.layers import open_in_new_viewer
from emore_napari.widgets.basic import TOOLBAR_STYLE, add_tick, menu_button, menu_text, tool_button
from emore_napari.window.opening import Opening
from emore_napari.window.tool_windows import COMPARE_CASES, EXPORT, TOOLS, ToolWindows
from emore_napari.workspaces.layouts import Workspace, Workspaces

_CASE_WIDTH = 176
_TIPS = {
    "Review": "Look at the images, measure and compare",
    "Tune": "Reconstruct a scan, and tune its parameters and gating",
    "Function": "Volumes, ejection fraction and the report",
}


class TopBar(QToolBar):
    """It is the same in every workspace. `buttons` are by their text; "Case" names the case.

    Args:
        session, workspaces: What it shows.
        opening, closing, tools: What it acts through.
        enter: Goes to a workspace.
        list_measurements: Shows the table of measurements.
    """

    def __init__(
        self,
        session: Session,
        workspaces: Workspaces,
        opening: Opening,
        closing: Closing,
        tools: ToolWindows,
        enter: Callable[[Workspace], Any],
        list_measurements: Callable[[], Any],
    ) -> None:
        super().__init__("EMORe")
        self._session, self._workspaces = session, workspaces
        self._opening, self._closing, self._tools = opening, closing, tools
        self.setObjectName("emore top bar")
        self.setMovable(False)
        self.toggleViewAction().setVisible(False)
        self.setStyleSheet(TOOLBAR_STYLE)
        self.buttons: dict[str, QToolButton] = {}
        for name in get_args(Workspace):
            self._add(name, tool_button(name, _TIPS[name], partial(enter, name))).setCheckable(True)
        self.addSeparator()
        case = self._add("Case", menu_button("", "Turn to another case", self._fill_cases))
        case.setFixedWidth(_CASE_WIDTH)
        for text, tip, action in (
            ("Open…", "A scan or a result; or drop it here", opening.ask_for_file),
            ("Save…", "Save the result on screen (Ctrl+S)", closing.save_current),
            (EXPORT, "Video, figures, DICOM, NIfTI", partial(tools.open, EXPORT)),
        ):
            self._add(text, tool_button(text, tip, action))
        self.addSeparator()
        self.view_controls = ViewControls(self, session.view_state, list_measurements)
        self.buttons |= self.view_controls.buttons
        self._add("Tools", menu_button("Tools", "Metrics, sweeps and studies", self._fill_tools))
        session.results_changed.connect(self._follow)
        workspaces.changed.connect(self._follow)
        self._follow()

    def open_as_layers(self) -> Any:
        """A plain napari window with the images on screen as ordinary 5D layers."""
        try:
            return open_in_new_viewer(self._session)
        except InputError as error:
            self._session.notices.fail(error)
            return None

    def _add(self, text: str, button: QToolButton) -> QToolButton:
        self.buttons[text] = button
        self.addWidget(button)
        return button

    def _follow(self) -> None:
        for name in get_args(Workspace):
            self.buttons[name].setChecked(name == self._workspaces.current)
        case, entry = self.buttons["Case"], self._session.entry
        name = case.fontMetrics().elidedText(
            self._session.name or "No case", Qt.TextElideMode.ElideMiddle, _CASE_WIDTH - 36
        )
        case.setText(f"{menu_text(name)} ▾")
        for text in ("Save…", EXPORT):
            self.buttons[text].setEnabled(bool(entry and entry.has_result and not entry.running))

    def _fill_cases(self, menu: QMenu) -> None:
        session, state = self._session, self._session.view_state
        for case in session.cases:
            turn = partial(session.turn_to, case)
            add_tick(menu, session.captions.case(case), case is session.case, turn)
        menu.addSeparator()
        compare = menu.addAction(COMPARE_CASES, partial(self._tools.open, COMPARE_CASES))
        compare.setEnabled(len(session.cases) > 1)
        menu.addAction("Open a folder…", self._opening.ask_for_folder)
        add = menu.addAction("Add images of the same scan…", self._opening.ask_for_same_scan)
        close = menu.addAction("Close this case", partial(self._closing.close_case, session.case))
        add.setEnabled(not session.case.is_empty)
        close.setEnabled(bool(session.cases))
        menu.addSeparator()
        names = state.view.names
        add_tick(menu, "Hide file names", not names, partial(state.set, names=not names))

    def _fill_tools(self, menu: QMenu) -> None:
        for text in TOOLS:
            if text not in (EXPORT, COMPARE_CASES):
                menu.addAction(text, partial(self._tools.open, text))
        menu.addAction("Open as napari layers", self.open_as_layers)
