"""The tabs of signal plots below the images."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QSize
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import QMenu, QTabWidget

from emore.data.gating import Gating
from emore.data.result import Reconstruction, Tuning
from emore.export.html_page import figure_text
from emore.export.respiratory_plot import draw_respiration
from emore_napari.panels import signal_plots
from emore_napari.panels.episodes import EpisodeList
from emore_napari.panels.signal_choice import SignalChoice
from emore_napari.running.runner import Runner
from emore_napari.widgets.basic import plain_label, row
from emore_napari.widgets.plot_canvas import PlotCanvas

_HEARTBEAT_SECONDS = 20
_CLICK_PIXELS = 4


class SignalPanel(QTabWidget):
    """Shows the signals of the image that `method` names, or the gating of the next run.

    Outside the Tune workspace it is only the breathing strip.

    Attributes:
        span: The seconds zoomed in on; `None` for the whole scan.
    """

    def __init__(self, runner: Runner, viewer: Any) -> None:
        super().__init__()
        self._runner = runner
        self._session = session = runner.session
        self.span: tuple[float, float] | None = None
        self._pressed: Any = None
        self.method = SignalChoice(runner)
        painters = {
            "Breathing": self._paint_breathing,
            "Heartbeat": self._paint_heartbeat,
            "Components": self._paint_components,
            "Bins": self._paint_bins,
            "Convergence": self._paint_convergence,
        }
        self.canvases = {
            name: PlotCanvas(viewer, partial(self._paint, painter))
            for name, painter in painters.items()
        }
        for name, canvas in self.canvases.items():
            self.addTab(canvas, name)
        for canvas in list(self.canvases.values())[:3]:
            canvas.mpl_connect("scroll_event", self._zoom)
            canvas.mpl_connect("button_press_event", self._press)
            canvas.mpl_connect("button_release_event", self._release)
        self.episodes = EpisodeList(session)
        self.addTab(self.episodes, "Episodes")
        self.canvases["Auto-tune"] = PlotCanvas(viewer, self._paint_tuning)
        self._tuning_tab = self.addTab(self.canvases["Auto-tune"], "Auto-tune")
        self.setTabVisible(self._tuning_tab, False)
        hint = plain_label("Scroll to zoom, drag to mark", wrap=False)
        hint.setStyleSheet("font-size: 10px;")
        self._corner = row(hint, self.method)
        self.setCornerWidget(self._corner)
        self.method.activated.connect(self.refresh)
        session.signals_changed.connect(self.refresh)
        session.params_changed.connect(self.refresh)
        session.scan_changed.connect(self._show_all)
        session.view_state.changed.connect(self._on_view)
        self._on_view({"technical"})

    def sizeHint(self) -> QSize:
        return QSize(600, 165)

    def refresh(self) -> None:
        """Follow the session."""
        self.method.follow()
        self.episodes.follow()
        tuned, was_tuned = bool(self._tunings()), self.isTabVisible(self._tuning_tab)
        self.setTabVisible(self._tuning_tab, tuned)
        if tuned and not was_tuned and self._runner.is_tuning and not self.tabBar().isHidden():
            self.setCurrentIndex(self._tuning_tab)
        elif was_tuned and not tuned:
            self.setCurrentIndex(0)
        for canvas in self.canvases.values():
            canvas.refresh()

    def outlier_weight(self) -> np.ndarray | None:
        """The bars' heights."""
        return self.method.bars()[0]

    def span_menu(self, start: float, end: float) -> QMenu:
        """What can be done with a stretch of time."""
        session, span, motion = self._session, (round(start, 2), round(end, 2)), self._motion()
        mark = partial(session.mark_motion, session.case, self.method.entry())
        menu = QMenu(self)
        if span[1] > span[0]:
            excluding = session.case.params.updated(exclude=(*session.case.params.exclude, span))
            menu.addAction("Zoom here", partial(self._show_span, span))
            menu.addAction("Mark as motion", partial(mark, np.vstack([motion, span])))
            if session.case.scan is not None:
                exclude = partial(session.set_params, excluding, session.case)
                menu.addAction("Exclude from the next run", exclude)
        elsewhere = (motion[:, 1] < start) | (motion[:, 0] > end)
        if not elsewhere.all():
            menu.addAction("Remove the mark", partial(mark, motion[elsewhere]))
        menu.addAction("Show the whole scan", self._show_all)
        return menu

    def _motion(self) -> np.ndarray:
        entry = self.method.entry()
        return entry.motion if entry else self._session.case.motion

    def _on_view(self, changed: set[str]) -> None:
        if "technical" in changed:
            technical = self._session.view_state.view.technical
            if not technical:
                self.setCurrentIndex(0)
            self.tabBar().setVisible(technical)
            self._corner.setVisible(technical)
            self.refresh()

    def _paint(self, painter: Callable[..., None], canvas: PlotCanvas) -> None:
        gating, made = self.method.signals()
        if gating is None and made is not None:
            canvas.say("These images were imported, and come without signals.")
        elif gating is None:
            canvas.say("Breathing, heartbeat and rejected data appear here once a scan is open.")
        elif gating.bin_count == 1 and not gating.self_gating.any():
            canvas.say("A still image is not gated.")
        else:
            painter(canvas, gating, made)

    def _paint_breathing(
        self, canvas: PlotCanvas, gating: Gating, made: Reconstruction | None
    ) -> None:
        (axes,) = canvas.columns(1, right_axis=True)
        bars, caveat = self.method.bars()
        draw_respiration(
            axes,
            gating,
            bars,
            motion=self._motion(),
            episodes=made.episodes if made else np.empty((0, 2)),
            corrected=made.corrected if made else None,
            span=self.span,
            ink=canvas.ink,
        )
        if self.tabBar().isHidden() and made is not None:
            whose = figure_text(self.method.currentText())
            axes.text(0, 1.03, whose, color=canvas.ink, fontsize=8, transform=axes.transAxes)
        if caveat:
            signal_plots.draw_caveat(axes, figure_text(caveat))
        entry, coming = self.method.entry(), self._session.case.params.exclude
        own = entry.params.exclude if entry and entry.params else coming
        signal_plots.draw_exclusions(axes, own, coming)

    def _paint_heartbeat(self, canvas: PlotCanvas, gating: Gating, _: Any) -> None:
        trace, histogram = canvas.columns(3, 1)
        signal_plots.draw_heartbeat(trace, histogram, gating, self.span or (0, _HEARTBEAT_SECONDS))

    def _paint_components(self, canvas: PlotCanvas, gating: Gating, _: Any) -> None:
        left, right = canvas.columns(1, 1)
        signal_plots.draw_candidates(left, gating.respiratory, self.span or (0, 60), "Respiratory")
        signal_plots.draw_candidates(right, gating.cardiac, self.span or (0, 15), "Cardiac")

    def _paint_bins(self, canvas: PlotCanvas, gating: Gating, made: Reconstruction | None) -> None:
        signal_plots.draw_bins(canvas.columns(1, 1, 1), gating, made, canvas.ink)

    def _paint_convergence(self, canvas: PlotCanvas, *_: Any) -> None:
        entry = self.method.entry() or self._session.entry
        if entry and entry.outline and entry.outline.methods:
            signal_plots.draw_convergence(canvas.columns(1, 1, 1), entry.outline, canvas.ink)
        else:
            canvas.say("Press Run to see the iterations converge.")

    def _tunings(self) -> Mapping[str, Tuning]:
        entry = self._session.entry
        return entry.outline.tunings if entry and entry.outline else {}

    def _paint_tuning(self, canvas: PlotCanvas) -> None:
        tunings = self._tunings()
        plots = canvas.columns(*(1 for _ in tunings))
        for axes, (method, tuning) in zip(plots, tunings.items(), strict=True):
            signal_plots.draw_tuning(axes, method, tuning, canvas.ink)

    def _show_span(self, span: tuple[float, float] | None) -> None:
        self.span = span
        self.refresh()

    def _show_all(self) -> None:
        self._show_span(None)

    def _zoom(self, event: Any) -> None:
        if self._over_time(event) and (gating := self.method.signals()[0]):
            ends = (
                event.xdata + (np.array(event.inaxes.get_xlim()) - event.xdata) * 0.75**event.step
            )
            start, end = ends.clip(*gating.times[[0, -1]])
            if end - start > 0.05:
                self._show_span((float(start), float(end)))

    def _press(self, event: Any) -> None:
        self._pressed = event if self._over_time(event) else None

    def _release(self, event: Any) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed is not None:
            dragged = abs(event.x - pressed.x) > _CLICK_PIXELS
            end = pressed.inaxes.transData.inverted().transform((event.x, 0))[0]
            start, end = sorted(map(float, (pressed.xdata, end if dragged else pressed.xdata)))
            self.span_menu(start, end).popup(QCursor.pos())

    @staticmethod
    def _over_time(event: Any) -> bool:
        return event.inaxes is not None and event.inaxes.get_xlabel() == "Time, s"
