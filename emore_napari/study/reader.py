"""The reader's window. It is given only the package, so it has nothing to give away."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, Qt, QTimer, Signal
from qtpy.QtWidgets import QProgressBar, QWidget

from emore.utils.errors import InputError
from emore.workflows.study.scores import (
    COMMENT,
    NO_PREFERENCE,
    PREFERENCE,
    ScoreSheet,
    Slot,
    required,
)
from emore_napari.study.score_panel import ScorePanel
from emore_napari.study.screen import PairScreen
from emore_napari.widgets.basic import ACCENT, button, plain_label, row, stack_up

_KEY = Qt.Key
_TYPING_PAUSE_MS = 400
_STYLE = f"""
QWidget {{ background: #14171c; color: #dde3ea; font-size: 14px; }}
QPushButton {{ background: #2a3039; border: none; border-radius: 4px; padding: 8px 10px; }}
QPushButton:hover {{ background: #39424e; }}
QPushButton:checked {{ background: {ACCENT}; color: white; }}
QPushButton:disabled {{ color: #68717c; }}
QLineEdit {{ background: #20252c; border: 1px solid #39424e; border-radius: 4px; padding: 7px;
    margin: 0 5px; }}
QProgressBar {{ background: #20252c; border: none; border-radius: 4px; text-align: center; }}
QProgressBar::chunk {{ background: {ACCENT}; border-radius: 4px; }}
QLabel#help {{ color: #8d97a3; font-size: 12px; }}
QLabel#notice {{ background: #4a3c12; padding: 8px; border-radius: 4px; }}
"""


class ReaderWindow(QWidget):
    """A button lights only once its answer is on the disk. Closing it closes the sheet.

    Attributes:
        active: The scale that the next digit goes to.
    """

    finished = Signal()
    closed = Signal()

    def __init__(self, sheet: ScoreSheet) -> None:
        super().__init__()
        self.sheet, self.trial = sheet, sheet.resume_at()
        self.active: Slot | None = None
        self._scales = required(sheet.form)
        self.pair, self.panel = PairScreen(), ScorePanel(sheet.form)
        self.place, self.notice = plain_label(wrap=False), plain_label()
        self.notice.setObjectName("notice")
        self.notice.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.notice.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.progress = QProgressBar(maximum=sheet.trials, format="%v of %m scored")
        self.back = button("◀  Back", lambda: self.go_to(self.trial - 1))
        self.next = button("Next  ▶", self._advance)
        self._typing = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._typing.timeout.connect(self._save_comment)
        self.panel.comment.textEdited.connect(lambda: self._typing.start())
        self.panel.chosen.connect(self._choose)
        self._keys = self._key_actions()
        self._lay_out()
        self._load(self.trial)

    def go_to(self, trial: int) -> None:
        """Show another pair."""
        if 0 <= trial < self.sheet.trials and self._save_comment():
            self._load(trial)

    def event(self, event: Any) -> bool:
        # Within the viewer, its own shortcuts would otherwise take the digits.
        if event.type() == QEvent.Type.ShortcutOverride:
            # Esc is left to the window around, unless it is to end a comment.
            if event.key() == _KEY.Key_Escape and not self.panel.comment.hasFocus():
                return False
            event.accept()
            return True
        return super().event(event)

    def keyPressEvent(self, event: Any) -> None:
        key, typing = event.key(), self.panel.comment.hasFocus()
        if event.isAutoRepeat() and key not in (_KEY.Key_Comma, _KEY.Key_Period):
            return
        if typing and key in (_KEY.Key_Return, _KEY.Key_Enter, _KEY.Key_Escape):
            self._save_comment()
            self.setFocus()
        elif (self.active, key - _KEY.Key_0) in self.panel.buttons and self.active:
            self._choose(self.active, key - _KEY.Key_0)
        elif key in self._keys and not typing:
            self._keys[key]()

    def closeEvent(self, event: Any) -> None:
        self._save_comment()
        self.sheet.close()
        self.closed.emit()

    def _lay_out(self) -> None:
        play, profiles = button("Play"), button("Profiles")
        for switch, action in ((play, self.pair.play), (profiles, self.pair.show_profiles)):
            switch.setCheckable(True)
            switch.setChecked(True)
            switch.toggled.connect(action)
        self.pair.playing_changed.connect(play.setChecked)
        controls = (play, profiles, button("Reset view", self.pair.reset), self.back, self.next)
        for control in controls:
            control.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.place.setContentsMargins(4, 0, 12, 0)
        hints = plain_label(self._hints())
        hints.setObjectName("help")
        top = row(self.place, self.progress, *controls)
        stack_up(self, top, self.notice, self.pair, self.panel, hints, margin=8).setStretch(2, 1)
        self.setStyleSheet(_STYLE)
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setWindowTitle("Blinded reading")
        self.resize(1280, 760)

    def _hints(self) -> str:
        form = self.sheet.form
        keys = ["Digits: score the framed scale", "↑ ↓: other scale"]
        if form.preference:
            keys.append("A N B: preference")
        if form.comment:
            keys.append("C: comment")
        keys += ["Enter: next", "←: back", "Space: play", "Comma, full stop: step"]
        mouse = ["Wheel: zoom", "Drag: move", "Right-drag: window", "Click: place the profiles"]
        return "\n".join("   ·   ".join(line) for line in (keys, mouse))

    def _key_actions(self) -> dict[int, Callable[[], Any]]:
        keys: dict[int, Callable[[], Any]] = {
            **dict.fromkeys((_KEY.Key_Return, _KEY.Key_Enter, _KEY.Key_Right), self._advance),
            _KEY.Key_Left: self.back.click,
            _KEY.Key_Up: partial(self._move_frame, -1),
            _KEY.Key_Down: partial(self._move_frame, 1),
            _KEY.Key_Space: lambda: self.pair.play(not self.pair.playing),
            _KEY.Key_Comma: partial(self.pair.step, -1),
            _KEY.Key_Period: partial(self.pair.step, 1),
            _KEY.Key_Plus: partial(self.pair.magnify, 1.25),
            _KEY.Key_Minus: partial(self.pair.magnify, 0.8),
        }
        if self.sheet.form.preference:
            for key, value in ((_KEY.Key_A, "A"), (_KEY.Key_B, "B"), (_KEY.Key_N, NO_PREFERENCE)):
                keys[key] = partial(self._choose, PREFERENCE, value)
        if self.sheet.form.comment:
            keys[_KEY.Key_C] = self.panel.comment.setFocus
        return keys

    def _load(self, trial: int) -> None:
        manifest = self.sheet.package.manifest
        try:
            self.pair.show_pair(self.sheet.package.frames(trial), manifest.trials[trial])
        except InputError as error:
            self._say(str(error))
            return
        self.trial = trial
        reader = f"{manifest.reader} (scripted)" if self.sheet.scripted else manifest.reader
        practice = "  ·  practice, not counted" if manifest.trials[trial].practice else ""
        self.place.setText(f"{reader}  ·  pair {trial + 1} of {self.sheet.trials}{practice}")
        self.panel.comment.setText(str(self.sheet.value(trial, COMMENT) or ""))
        self.back.setEnabled(trial > 0)
        self.next.setText("Finish" if trial == self.sheet.trials - 1 else "Next  ▶")
        self.setFocus()
        self._say("")
        self._refresh(self._first_open())

    def _advance(self) -> None:
        if self.trial < self.sheet.trials - 1:
            self.go_to(self.trial + 1)
        elif unfinished := self.sheet.unfinished():
            self.go_to(unfinished[0])
            later = len(unfinished) - 1
            others = f", and {later} more after it" if later else ""
            self._say(f"This is pair number {unfinished[0] + 1}. It still needs a score{others}.")
        elif self._save_comment():
            self._say(f"All done, thank you. Send this file to the study lead:\n{self.sheet.path}")
            self.finished.emit()

    def _choose(self, slot: Slot, value: int | str) -> None:
        saved = self._record(slot, value)
        self.setFocus()
        self._refresh(self._first_open() if saved else self.active)

    def _save_comment(self) -> bool:
        self._typing.stop()
        return self._record(COMMENT, self.panel.comment.text())

    def _record(self, slot: Slot, value: int | str) -> bool:
        try:
            self.sheet.record(self.trial, slot, value)
        except InputError as error:
            self._say(str(error))
            return False
        self._say("")
        return True

    def _first_open(self) -> Slot | None:
        return next((s for s in self._scales if self.sheet.value(self.trial, s) is None), None)

    def _move_frame(self, by: int) -> None:
        place = self._scales.index(self.active) + by if self.active else min(by, 0)
        self._refresh(self._scales[place % len(self._scales)])

    def _refresh(self, active: Slot | None) -> None:
        self.active = active
        self.panel.display(partial(self.sheet.value, self.trial), active)
        self.progress.setValue(self.sheet.trials - len(self.sheet.unfinished()))

    def _say(self, text: str) -> None:
        self.notice.setText(text)
        self.notice.setVisible(bool(text))
