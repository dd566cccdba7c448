"""Inspecting and correcting a scan before a run: crop, gating and side files."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.widgets import SpanSelector
from qtpy.QtWidgets import QMenu, QWidget

from emore.export.respiratory_plot import TRACE
from emore.workflows.describe import gating_facts, scan_facts, survey_facts
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import button, folded, plain_label, stack_up
from emore_napari.widgets.dialogs import ask_to_open
from emore_napari.widgets.plot_canvas import PlotCanvas
from emore_napari.workspaces.tune.overrides_form import OverridesForm
from emore_napari.workspaces.tune.params_form import ParamsForm, names_in

_PROJECTION_HEIGHT, _SPOKES_HEIGHT = 105, 280
_CARTESIAN_HINT = "These settings apply to the next run. Drag over the profile to crop."
_RADIAL_HINT = "These settings apply to the next run. The quick image should look like a chest."
_SIDE_FILES = {
    "triggers": "Cardiac triggers (CSV, .puls)…",
    "respiration": "Respiratory trace (CSV, .resp)…",
    "bins": "Ready-made bins (CSV)…",
    "noise": "Noise scan…",
    "sequence": "Pulseq sequence (.seq)…",
    "trajectory": "Radial trajectory (.npy, .mat, .cfl)…",
}


class ScanTab(QWidget):
    """What is set here applies to the next run; the signal plots preview the gating."""

    def __init__(self, session: Session, files: Files, viewer: Any) -> None:
        super().__init__()
        self._session, self._files = session, files
        self.facts = plain_label()
        self.projection = PlotCanvas(viewer, self._draw_projection)
        self.projection.clearing.connect(self._drop_selector)
        self.projection.setFixedHeight(_PROJECTION_HEIGHT)
        self.selector: SpanSelector | None = None
        self.form = ParamsForm(session, names_in("gating", "preparation"))
        self.side_files = button(
            "Use other files",
            tip="ECG triggers, a bellows trace, bins, noise, a sequence or spokes",
        )
        menu = QMenu(self.side_files)
        for option, text in _SIDE_FILES.items():
            menu.addAction(text, partial(self._add_file, option, text))
        menu.addAction("None of them", partial(files.reopen, dict.fromkeys(_SIDE_FILES)))
        self.side_files.setMenu(menu)
        self.corrections = ParamsForm(session, names_in("correction"))
        self.overrides = OverridesForm(session, files)
        self.hint = plain_label(_CARTESIAN_HINT)
        stack_up(
            self,
            self.hint,
            self.projection,
            self.form,
            folded("Corrections", self.corrections),
            folded("If the file is read wrongly", self.overrides),
            self.side_files,
            self.facts,
        ).addStretch()
        session.scan_changed.connect(self.projection.refresh)
        session.signals_changed.connect(self._describe)
        session.params_changed.connect(self.projection.refresh)
        self._describe()

    def _describe(self) -> None:
        session = self._session
        self.setEnabled(session.case.attempt is not None)
        if session.case.scan is None or session.case.survey is None:
            self.facts.setText("No scan is open.")
            return
        glance = session.case.survey.glance
        self.projection.setFixedHeight(_PROJECTION_HEIGHT if glance is None else _SPOKES_HEIGHT)
        self.hint.setText(_RADIAL_HINT if glance else _CARTESIAN_HINT)
        facts = [*scan_facts(session.case.scan.scan), *survey_facts(session.case.survey)]
        if session.case.gating is not None:
            facts += gating_facts(session.case.gating)
        given = session.case.scan.options
        facts += [(option.capitalize(), "given") for option in _SIDE_FILES if option in given]
        # Below the fields, which would move if text of any length stood above them.
        lines = [
            *(glance.warnings if glance else ()),
            *(f"{what}: {value}" for what, value in facts),
        ]
        self.facts.setText("\n".join(lines))

    def _draw_projection(self, canvas: PlotCanvas) -> None:
        if (opened := self._session.case.scan) is None:
            return
        glance = opened.survey.glance
        if glance is not None:
            from emore.export.spokes_plot import draw_spokes

            boxes = [(left, bottom, 0.48, 0.44) for bottom in (0.5, 0.0) for left in (0.01, 0.51)]
            panels = canvas.new_axes(boxes)
            draw_spokes(panels, opened.scan, glance, canvas.ink)
            return
        (axes,) = canvas.new_axes([(0.05, 0.2, 0.9, 0.78)])
        profile = opened.survey.projection
        axes.fill_between((np.arange(len(profile)) + 0.5) / len(profile), profile, color=TRACE)
        axes.set(xlim=(0, 1), yticks=[])
        self.selector = SpanSelector(
            axes, self._crop, "horizontal", interactive=True, props={"color": "gold", "alpha": 0.25}
        )
        front, back = self._session.case.params.crop or opened.survey.default_crop
        self.selector.extents = (front, 1 - back)

    def _drop_selector(self) -> None:
        if self.selector:
            self.selector.disconnect_events()
        self.selector = None

    def _crop(self, start: float, end: float) -> None:
        start, end = round(max(float(start), 0), 3), round(min(float(end), 1), 3)
        crop = (start, round(1 - end, 3)) if end - start > 0.02 else None
        self._session.set_params(self._session.case.params.updated(crop=crop))

    def _add_file(self, option: str, title: str) -> None:
        if path := ask_to_open(self, title):
            self._files.reopen({option: str(path)})
