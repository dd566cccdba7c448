"""Messages, warnings and corrections at the foot of the dock, where they move nothing."""

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QPlainTextEdit, QWidget

from emore_napari.common import button, stack_up
from emore_napari.session import Session

_MOST_LINES = 7
_DONE_MS, _UNFOLDED_MS = 5_000, 20_000
_RED, _AMBER, _BLUE = "229, 56, 59", "240, 160, 32", "59, 143, 224"


class NoticeArea(QWidget):
    """New text is shown whole for a while, then folds to one line that a click opens again."""

    def __init__(self, session: Session, width: int) -> None:
        super().__init__()
        self._session, self._width = session, width
        self.text = QPlainTextEdit(readOnly=True)
        self.text.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.summary = button("", self._toggle, "Show or hide the messages")
        stack_up(self, self.text, self.summary, margin=0).setSpacing(0)
        self._folding, self._forgetting = QTimer(self), QTimer(self)
        for timer, action in ((self._folding, self._fold), (self._forgetting, self._forget)):
            timer.setSingleShot(True)
            timer.timeout.connect(action)
        self._seen: set[str] = set()
        session.notices.changed.connect(self._on_notice)
        session.signals_changed.connect(self._follow)
        self._follow()

    def _on_notice(self) -> None:
        notices = self._session.notices
        self._seen -= {notices.error, notices.activity}
        self._forgetting.stop()
        if notices.activity and not notices.activity.endswith("…"):
            self._forgetting.start(_DONE_MS)
        self._follow()

    def _follow(self) -> None:
        notices, (warnings, corrections) = self._session.notices, _findings(self._session)
        lines = [f"⚠ {text}" for text in warnings] + [f"✓ {text}" for text in corrections]
        if notices.error or notices.activity:
            lines = [notices.error] if notices.error else [notices.activity, *lines]
        self.setVisible(bool(lines))
        if "\n".join(lines) != self.text.toPlainText():
            self._write(lines, _RED if notices.error else _AMBER if warnings else _BLUE)
        if not self._seen.issuperset(lines):
            self.text.show()
            self._folding.start(_UNFOLDED_MS)
        self._seen = set(lines)
        counts = [
            f"{len(found)} {kind}{'s' if len(found) > 1 else ''}"
            for found, kind in ((warnings, "warning"), (corrections, "correction"))
            if found
        ]
        gist = "That did not work" if notices.error else ", ".join(counts) or "Message"
        self.summary.setText(f"{gist}  {'▴' if self.text.isHidden() else '▾'}")

    def _write(self, lines: list[str], tint: str) -> None:
        text, metrics = "\n".join(lines), self.text.fontMetrics()
        style = f"background: rgba({tint}, 70); border: none; border-radius: 0;"
        self.text.setStyleSheet(f"{style} padding: 0;")
        self.summary.setStyleSheet(f"{style} padding: 1px 6px; text-align: right;")
        self.text.setPlainText(text)
        box = metrics.boundingRect(0, 0, self._width - 50, 0, Qt.TextFlag.TextWordWrap, text)
        self.text.setFixedHeight(min(box.height(), _MOST_LINES * metrics.lineSpacing()) + 14)

    def _toggle(self) -> None:
        self._folding.stop()
        self.text.setVisible(self.text.isHidden())
        self._follow()

    def _fold(self) -> None:
        self.text.hide()
        self._follow()

    def _forget(self) -> None:
        self._session.notices.clear()


def _findings(session: Session) -> tuple[list[str], list[str]]:
    """The doubts about what is on screen, and the scanner's faults that were removed from it."""
    results = {entry: entry.outline for entry in reversed(session.shown) if entry.outline}
    warnings: list[str] = []
    corrections: list[str] = []
    for entry, result in results.items():
        whose = f"{session.captions.name(entry)}: " if len(results) > 1 else ""
        own = (text for made in result.reconstructions.values() for text in made.warnings)
        warnings += [whose + text for text in dict.fromkeys((*result.warnings, *own))]
        corrections += [whose + text for text in result.corrections]
    if results:
        return warnings, corrections
    if session.open_scan is None or session.survey is None:
        return [], []
    warnings = [*session.open_scan.scan.warnings, *session.survey.noise.warnings]
    if session.gating is not None:
        warnings += session.gating.warnings
    return warnings, list(session.survey.corrections)
