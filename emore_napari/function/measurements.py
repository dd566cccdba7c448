"""The list of measurements, with a region's curve over the heartbeat."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure

from emore.geometry import triple
from emore.report.page import figure_text
from emore.view.measurements import Measurement
from emore.view.planes import MARKED_PLANES, STANDARD_PLANES
from emore_napari.common import button, row, stack_up
from emore_napari.files import Files
from emore_napari.review.measuring import KINDS, begin_measuring
from emore_napari.session import Session
from emore_napari.tool import Table, Tool


class MeasurementsWindow(Tool):
    """A column per image on screen. Choosing a row goes to its slice."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self._review = session.review
        self.table = Table()
        self.table.setSelectionBehavior(Table.SelectionBehavior.SelectRows)
        self.table.cellClicked.connect(self._choose)
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained"))
        self.delete = button("Delete", self._delete)
        tools = [button(kind.capitalize(), partial(self._begin, kind)) for kind in KINDS]
        stack_up(self, row(*tools, self.delete), self.status, self.table, self.canvas, margin=10)
        self.status.setText(
            "Measurements show on every compared image, and are saved with the result."
        )
        self._review.changed.connect(self._on_view)
        self.resize(600, 480)

    def showEvent(self, event: Any) -> None:
        self._on_view({"measurements"})

    def _begin(self, kind: Any) -> None:
        self.step_aside()
        begin_measuring(self._review, kind)

    def _selected(self) -> Measurement | None:
        measurements, index = self._review.view.measurements, self.table.currentRow()
        return measurements[index] if 0 <= index < len(measurements) else None

    def _on_view(self, changed: set[str]) -> None:
        view = self._review.view
        moved = bool(changed & {"cardiac", "respiratory", "playing"}) and not view.playing
        if not self.isVisible() or not (moved or changed & {"measurements", "shown", "sources"}):
            return
        sources = [self._review.sources[key] for key in view.shown]
        rows = [
            [
                f"{count}: {one.kind}",
                *(one.text(s.cine, self._review.bin_of(s.cine)) for s in sources),
            ]
            for count, one in enumerate(view.measurements, start=1)
        ]
        self.table.fill(["", *(source.caption for source in sources)], rows)
        if "measurements" in changed:
            self.table.selectRow(len(rows) - 1)
        self._draw_curve()

    def _choose(self, *_: Any) -> None:
        one, review = self._selected(), self._review
        if one is None:
            return
        names = [*STANDARD_PLANES, *(MARKED_PLANES if review.view.mitral else ())]
        name = max(names, key=lambda name: abs(review.plane(name).axes[2] @ one.plane.axes[2]))
        review.set(plane=name, crosshair=triple(np.mean(one.points, axis=0)))
        self._draw_curve()

    def _draw_curve(self) -> None:
        one, review = self._selected(), self._review
        self.delete.setEnabled(one is not None)
        self.canvas.figure.clear()
        self.canvas.setVisible(one is not None and one.kind == "region")
        if one is None or one.kind != "region" or not review.view.shown:
            return
        axes = self.canvas.figure.subplots()
        for source in (review.sources[key] for key in review.view.shown):
            curve = one.curve(source.cine, review.bin_of(source.cine)[0])
            axes.plot(
                100 * np.arange(len(curve)) / len(curve),
                curve,
                ".-",
                label=figure_text(source.caption),
            )
        axes.set(xlabel="Heartbeat, %", ylabel="Mean in the region")
        axes.legend(frameon=False, fontsize=8)
        self.canvas.draw()

    def _delete(self) -> None:
        chosen, measurements = self._selected(), self._review.view.measurements
        self._review.set(measurements=tuple(one for one in measurements if one is not chosen))
