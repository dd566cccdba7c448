"""A matplotlib canvas in napari's theme that draws only when it can be seen."""

from collections.abc import Callable, Sequence
from typing import Any

import qtpy  # noqa: F401  (matplotlib takes whichever Qt binding is already loaded)
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, QTimer, Signal

# Pixels kept free for labels: left, bottom, right and top.
_MARGINS = (52, 33, 12, 18)


class PlotCanvas(FigureCanvasQTAgg):
    """Calls `paint` with itself, on an empty figure, some time after each `refresh`.

    Attributes:
        ink: The colour of text and axes.
        drawings: How often it has been painted.
    """

    clearing = Signal()

    def __init__(self, viewer: Any, paint: Callable[["PlotCanvas"], None]) -> None:
        super().__init__(Figure())
        self._viewer, self._paint = viewer, paint
        self.ink = "black"
        self.drawings = 0
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self.redraw)
        self.setMinimumHeight(100)
        viewer.events.theme.connect(self.refresh)

    def sizeHint(self) -> QSize:
        return QSize(200, 130)

    def refresh(self, *_: Any) -> None:
        """Ask for a new drawing; requests that come together are served once."""
        if self.isVisible():
            self._timer.start(0)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self.refresh()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.refresh()

    def redraw(self) -> None:
        """Make the figure now."""
        theme = get_theme(self._viewer.theme)
        self.ink = theme.text.as_hex()
        self.clearing.emit()
        for axes in self.figure.axes:
            axes.remove()
        self.figure.texts.clear()
        self.figure.set_facecolor(theme.background.as_hex())
        self._paint(self)
        # In a later turn of the event loop, so that neither half holds it up for long.
        self.draw_idle()
        self.drawings += 1

    def say(self, text: str) -> None:
        """Show a sentence in place of a plot."""
        self.figure.text(0.5, 0.5, text, color=self.ink, ha="center", va="center", fontsize=9)

    def columns(self, *widths: float, right_axis: bool = False) -> list[Axes]:
        """Axes side by side, with fixed margins: automatic layout would double the drawing time."""
        size = (max(self.width(), 100), max(self.height(), 60))
        left, bottom, right, top = (gap / size[i % 2] for i, gap in enumerate(_MARGINS))
        if right_axis:
            right = left
        boxes, start = [], 0.0
        for share in (width / sum(widths) for width in widths):
            boxes.append((start + left, bottom, max(share - left - right, 0.01), 1 - bottom - top))
            start += share
        return self.new_axes(boxes)

    def new_axes(self, boxes: Sequence[tuple[float, float, float, float]]) -> list[Axes]:
        """Themed axes at these places."""
        made = [self.figure.add_axes(box) for box in boxes]
        self.apply_theme(made)
        return made

    def apply_theme(self, plots: Sequence[Axes]) -> None:
        """Give axes the theme's colours, and small labels."""
        for axes in plots:
            axes.set_facecolor("none")
            axes.title.set_color(self.ink)
            axes.tick_params(colors=self.ink, labelsize=8, length=2, pad=2)
            axes.spines[["top", "right"]].set_visible(False)
            axes.spines[["left", "bottom"]].set_color(self.ink)
            for axis in (axes.xaxis, axes.yaxis):
                axis.label.set(color=self.ink, fontsize=8)
                axis.labelpad = 1
            if legend := axes.get_legend():
                for text in legend.get_texts():
                    text.set_color(self.ink)
