"""The row below the images: play, and where the cine is in the beat and the breath."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QSlider, QWidget

from emore.view.cine import respiratory_name
from emore_napari.view.state import ViewState
from emore_napari.widgets.basic import TOOLBAR_STYLE, plain_label, tool_button


class CineBar(QWidget):
    """It says the moment on screen, so that no tile has to."""

    def __init__(self, state: ViewState) -> None:
        super().__init__()
        self._state = state
        self.setStyleSheet(TOOLBAR_STYLE)
        self.play = tool_button(
            "Pause", "Play or pause (Space)", lambda: state.set(playing=not state.view.playing)
        )
        self.play.setFixedWidth(58)
        self.heartbeat, self.breathing = _slider("Heartbeat (← →)"), _slider("Breathing (E, I)")
        self.heartbeat.valueChanged.connect(lambda phase: state.set(playing=False, cardiac=phase))
        self.breathing.valueChanged.connect(lambda depth: state.set(respiratory=depth))
        self.phase_name, self.state_name = plain_label(wrap=False), plain_label(wrap=False)
        for label, longest in (
            (self.phase_name, "100% of R-R"),
            (self.state_name, "end-inspiration"),
        ):
            label.setFixedWidth(label.fontMetrics().horizontalAdvance(longest) + 22)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 0)
        layout.addWidget(self.play)
        for slider, label, share in (
            (self.heartbeat, self.phase_name, 3),
            (self.breathing, self.state_name, 1),
        ):
            layout.addWidget(slider, share)
            layout.addWidget(label)
        state.changed.connect(self._follow)
        self._follow({"shown"})

    def _follow(self, changed: set[str]) -> None:
        if not changed & {"shown", "sources", "playing", "cardiac", "respiratory"}:
            return
        frame, shown = self._state.frame(), bool(self._state.view.shown)
        states, phases = frame.bins
        self.setEnabled(shown)
        self.play.setText("Pause" if shown and self._state.view.playing else "Play")
        _place(self.heartbeat, frame.cardiac, phases)
        _place(self.breathing, frame.respiratory, states)
        if not shown:
            texts = ("Heartbeat", "Breathing")
        elif states == phases == 1:
            texts = ("still image", "")
        else:
            texts = (
                f"{frame.cardiac / phases:.0%} of R-R",
                respiratory_name(frame.respiratory, states),
            )
        self.phase_name.setText(texts[0])
        self.state_name.setText(texts[1])


def _slider(tip: str) -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.setToolTip(tip)
    slider.setPageStep(1)
    slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return slider


def _place(slider: QSlider, value: int, count: int) -> None:
    slider.blockSignals(True)
    slider.setMaximum(count - 1)
    slider.setValue(value)
    slider.blockSignals(False)
