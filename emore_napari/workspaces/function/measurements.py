"""The list of measurements, with a region's curve over the heartbeat."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QHeaderView

from emore.export.html_page import figure_text
from emore.view.measurements import Measurement
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.view import measuring
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.plot_canvas import PlotCanvas
from emore_napari.widgets.table import Table
from emore_napari.widgets.tool import Tool


class MeasurementsTab(Tool):
    """The current case's, with a column per image. Choosing a row goes to its slice and frame."""

    def __init__(self, session: Session, files: Files, viewer: Any) -> None:
        super().__init__(session, files)
        self._state = session.view_state
        self.table = Table()
        self.table.setSelectionBehavior(Table.SelectionBehavior.SelectRows)
        self.table.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.cellClicked.connect(self._choose)
        self.table.itemSelectionChanged.connect(self._on_selection)
        self.canvas = PlotCanvas(viewer, self._draw_curve)
        self.delete = button("Delete", self._delete)
        tools = [
            button(kind.capitalize(), partial(measuring.begin_measuring, self._state, kind))
            for kind in measuring.KINDS
        ]
        layout = stack_up(self, row(*tools, self.delete), self.status, self.table, self.canvas)
        layout.setStretchFactor(self.table, 3)
        layout.setStretchFactor(self.canvas, 2)
        self.status.setText("Click one to go to the slice and the frame that it belongs to.")
        self._state.changed.connect(self._on_view)

    def showEvent(self, event: Any) -> None:
        self._on_view({"measurements"})

    def _selected(self) -> Measurement | None:
        measurements, index = self._state.view.measurements, self.table.currentRow()
        return measurements[index] if 0 <= index < len(measurements) else None

    def _on_view(self, changed: set[str]) -> None:
        state, view = self._state, self._state.view
        moved = bool(changed & {"cardiac", "respiratory", "playing"}) and not view.playing
        if not self.isVisible() or not (moved or changed & {"measurements", "shown", "sources"}):
            return
        sources, rows = [state.sources[key] for key in view.shown], []
        for count, one in enumerate(view.measurements, start=1):
            values = (one.text(s.cine, one.bin_of(s.cine, state.bin_of(s.cine))) for s in sources)
            cells = (f"{count}: {one.kind}", str(one.frame or "any"), *values)
            rows.append([cell.replace(", ", "\n") for cell in cells])
        self.table.fill(["", "Frame", *(source.caption for source in sources)], rows)
        if "measurements" in changed:
            self.table.selectRow(len(rows) - 1)
        self._on_selection()

    def _choose(self, *_: Any) -> None:
        if one := self._selected():
            measuring.go_to(self._state, one)

    def _on_selection(self) -> None:
        self.delete.setEnabled(self._selected() is not None)
        self.canvas.refresh()

    def _draw_curve(self, canvas: PlotCanvas) -> None:
        one, state = self._selected(), self._state
        if one is None or one.kind != "region" or not state.view.shown:
            canvas.say("Choose a region to see its mean over the heartbeat.")
            return
        (axes,) = canvas.columns(1)
        for source in (state.sources[key] for key in state.view.shown):
            curve = one.curve(source.cine, one.bin_of(source.cine, state.bin_of(source.cine))[0])
            beat = 100 * np.arange(len(curve)) / len(curve)
            axes.plot(beat, curve, ".-", label=figure_text(source.caption))
        axes.set(xlabel="Heartbeat, %", ylabel="Mean in the region")
        axes.legend(frameon=False, fontsize=8, labelcolor=canvas.ink)

    def _delete(self) -> None:
        chosen, measurements = self._selected(), self._state.view.measurements
        self._state.set(measurements=tuple(one for one in measurements if one is not chosen))
