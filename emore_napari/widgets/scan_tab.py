"""Inspecting and correcting a scan before a run: crop, gating and side files."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.widgets import SpanSelector
from qtpy.QtWidgets import QMenu, QWidget

from emore.export.respiratory_plot import TRACE
from emore.io.describe import scan_facts
from emore_napari.plots.canvas import PlotCanvas
from emore_napari.session import Session
from emore_napari.widgets.common import ask_to_open, button, plain_label, stack_up
from emore_napari.widgets.params_form import ParamsForm, names_in

_SIDE_FILES = {
    "triggers": "Cardiac triggers (CSV)…",
    "respiration": "Respiratory trace (CSV)…",
    "bins": "Ready-made bins (CSV)…",
    "noise": "Noise scan…",
}


class ScanTab(QWidget):
    """What is set here applies to the next run; the signal plots preview the gating."""

    def __init__(self, session: Session, viewer: Any) -> None:
        super().__init__()
        self._session = session
        self.facts = plain_label("No scan is open.")
        self.projection = PlotCanvas(viewer, self._draw_projection)
        self.projection.clearing.connect(self._drop_selector)
        self.projection.setFixedHeight(105)
        self.selector: SpanSelector | None = None
        self.form = ParamsForm(session, names_in("gating", "preparation"))
        self.side_files = button(
            "Use other files", tip="ECG triggers, a bellows trace, bins or noise"
        )
        menu = QMenu(self.side_files)
        for option, text in _SIDE_FILES.items():
            menu.addAction(text, partial(self._add_file, option, text))
        menu.addAction("None of them", partial(self._reopen, dict.fromkeys(_SIDE_FILES, "")))
        self.side_files.setMenu(menu)
        hint = plain_label("These settings apply to the next run. Drag over the profile to crop.")
        stack_up(self, hint, self.projection, self.form, self.side_files, self.facts).addStretch()
        session.scan_changed.connect(self._on_scan)
        session.params_changed.connect(self.projection.refresh)

    def _on_scan(self) -> None:
        if (opened := self._session.open_scan) is None:
            return
        facts = [*scan_facts(opened.scan), ("Noise level σ", f"{opened.survey.sigma:.3g}")]
        facts += [(option.capitalize(), "given") for option in opened.options]
        self.facts.setText("\n".join(f"{label}: {value}" for label, value in facts))
        self.projection.refresh()

    def _draw_projection(self, canvas: PlotCanvas) -> None:
        if (opened := self._session.open_scan) is None:
            return
        (axes,) = canvas.new_axes([(0.05, 0.2, 0.9, 0.78)])
        profile = opened.survey.projection
        axes.fill_between((np.arange(len(profile)) + 0.5) / len(profile), profile, color=TRACE)
        axes.set(xlim=(0, 1), yticks=[])
        self.selector = SpanSelector(
            axes, self._crop, "horizontal", interactive=True, props={"color": "gold", "alpha": 0.25}
        )
        front, back = self._session.params.crop or opened.survey.default_crop
        self.selector.extents = (front, 1 - back)

    def _drop_selector(self) -> None:
        if self.selector:
            self.selector.disconnect_events()
        self.selector = None

    def _crop(self, start: float, end: float) -> None:
        start, end = round(max(float(start), 0), 3), round(min(float(end), 1), 3)
        crop = (start, round(1 - end, 3)) if end - start > 0.02 else None
        self._session.set_params(self._session.params.updated(crop=crop))

    def _add_file(self, option: str, title: str) -> None:
        if path := ask_to_open(self, title):
            self._reopen({option: str(path)})

    def _reopen(self, changes: dict[str, str]) -> None:
        session = self._session
        if session.attempt is None:
            session.report("Open a scan first.")
            return
        path, options = session.attempt
        session.open(path, {name: value for name, value in {**options, **changes}.items() if value})
