"""The row at the foot of the window: one line of messages, and the switches for the panels."""

from functools import partial
from typing import get_args

from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtWidgets import QPlainTextEdit, QSizePolicy, QToolBar, QWidget

from emore_napari.cases.findings import findings, without_symbols
from emore_napari.running.runner import Runner
from emore_napari.widgets.basic import TOOLBAR_STYLE, one_line_label, tool_button
from emore_napari.workspaces.layouts import Panel, Workspaces

_SHEET_WIDTH, _MOST_LINES = 620, 12
_DONE_MS, _UNFOLDED_MS = 5_000, 20_000
_RED, _AMBER, _BLUE = "#6b2226", "#5c431a", "#24486e"
_TIPS = {
    "History": "The open cases, with their runs and results",
    "Profiles": "A line through the crosshair, against time",
    "Breathing": "The breathing trace, and the data that were rejected",
}


class StatusBar(QToolBar):
    """Its height never changes, so no message moves anything.

    Attributes:
        line: The most pressing message.
        sheet: All of them in full, over the window. It opens by itself for an error that is long.
        summary: Counts them, and opens or closes the sheet.
    """

    def __init__(self, window: QWidget, runner: Runner, workspaces: Workspaces) -> None:
        super().__init__("EMORe messages")
        self._runner, self._session, self._workspaces = runner, runner.session, workspaces
        self.setObjectName("emore status bar")
        self.setMovable(False)
        self.toggleViewAction().setVisible(False)
        self.setStyleSheet(f"{TOOLBAR_STYLE} QToolButton {{ padding: 1px 6px; }}")
        self.switches = {
            name: tool_button(name, _TIPS[name], partial(self._switch, name))
            for name in get_args(Panel)
        }
        self._switch_actions = {}
        for name, switch in self.switches.items():
            switch.setCheckable(True)
            self._switch_actions[name] = self.addWidget(switch)
        self.line, self._tint = one_line_label(), ""
        self.line.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.addWidget(self.line)
        self.summary = tool_button("", "Show or hide all messages", self._toggle)
        self._summary_action = self.addWidget(self.summary)
        self.sheet = QPlainTextEdit(window, readOnly=True)
        self.sheet.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.sheet.hide()
        self._folding = QTimer(self, singleShot=True)
        self._folding.timeout.connect(self._fold)
        self._forgetting = QTimer(self, singleShot=True)
        self._forgetting.timeout.connect(self._session.notices.clear)
        self._session.notices.changed.connect(self._on_notice)
        self._session.case_changed.connect(self._fold)
        for signal in (self._session.signals_changed, runner.changed, workspaces.changed):
            signal.connect(self._follow)
        self._follow()

    def _switch(self, name: Panel) -> None:
        self._workspaces.show(name, name not in self._workspaces.layout.panels)

    def _on_notice(self) -> None:
        notices = self._session.notices
        self._forgetting.stop()
        if notices.activity and not notices.activity.endswith("…"):
            self._forgetting.start(_DONE_MS)
        self._follow()
        too_long = (
            self.line.fontMetrics().horizontalAdvance(notices.error) > self.line.width() - 150
        )
        if too_long:
            self._unfold()
            self._folding.start(_UNFOLDED_MS)
        elif self._folding.isActive():
            self._folding.stop()
            self.sheet.hide()

    def _follow(self) -> None:
        notices, (warnings, corrections) = self._session.notices, findings(self._session)
        tuning = self._workspaces.current == "Tune"
        for name, switch in self.switches.items():
            switch.setChecked(name in self._workspaces.layout.panels)
        # There, History is one of the tabs.
        self._switch_actions["History"].setVisible(not tuning)
        messages = [
            *([(notices.error, _RED)] if notices.error else []),
            *((text, _BLUE) for text in (notices.activity, self._unseen_progress()) if text),
            *((f"⚠ {text}", _AMBER) for text in warnings),
            *((f"✓ {text}", "transparent") for text in corrections),
        ]
        lines = [text if tuning else without_symbols(text) for text, _ in messages]
        self._write(lines, messages[0][1] if messages else "transparent")
        counts = [
            f"{len(found)} {kind}{'s' if len(found) > 1 else ''}"
            for found, kind in ((warnings, "warning"), (corrections, "correction"))
            if found
        ]
        self.summary.setText(f"{', '.join(counts) or 'Message'} ▴")
        self._summary_action.setVisible(bool(counts or notices.error))

    def _unseen_progress(self) -> str:
        """That of a run which the Tune panel does not show just now."""
        runner, case = self._runner, self._runner.computing_case
        if case is None or (runner.computing and self._workspaces.current == "Tune"):
            return ""
        return f"Running {self._session.captions.case(case)}. {runner.progress_text()}"

    def _write(self, lines: list[str], tint: str) -> None:
        self.line.setText(lines[0].replace("\n", " ") if lines else "")
        if tint != self._tint:
            self._tint, ink = tint, "" if tint == "transparent" else "color: white;"
            self.line.setStyleSheet(f"background: {tint}; {ink} border-radius: 3px;")
        if "\n".join(lines) != self.sheet.toPlainText():
            self.sheet.setPlainText("\n".join(lines))
            if not lines:
                self.sheet.hide()
            elif self.sheet.isVisible():
                self._unfold()

    def _toggle(self) -> None:
        self._folding.stop()
        if self.sheet.isVisible():
            self.sheet.hide()
        else:
            self._unfold()

    def _fold(self) -> None:
        self.sheet.hide()

    def _unfold(self) -> None:
        """Above the line's left end, well away from the fields on the right."""
        metrics, text = self.sheet.fontMetrics(), self.sheet.toPlainText()
        box = metrics.boundingRect(0, 0, _SHEET_WIDTH - 50, 0, Qt.TextFlag.TextWordWrap, text)
        height = min(box.height(), _MOST_LINES * metrics.lineSpacing()) + 20
        corner = self.line.mapTo(self.window(), QPoint(0, -height - 4))
        tint = _BLUE if self._tint == "transparent" else self._tint
        self.sheet.setStyleSheet(f"background: {tint}; color: white; padding: 3px;")
        self.sheet.setGeometry(corner.x(), corner.y(), _SHEET_WIDTH, height)
        self.sheet.show()
        self.sheet.raise_()
