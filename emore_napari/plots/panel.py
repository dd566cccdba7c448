"""The tabs of signal plots below the images."""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import ref

import numpy as np
from qtpy.QtCore import QSize
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import QComboBox, QMenu, QTableWidget, QTableWidgetItem, QTabWidget, QWidget

from emore.export.respiratory_plot import draw_respiration
from emore.gating.model import Gating
from emore.methods import METHOD_LABELS
from emore.params import DECLARED, Params
from emore.recon.weights import outlier_weights
from emore.result import Reconstruction
from emore_napari.plots import drawings
from emore_napari.plots.canvas import PlotCanvas
from emore_napari.session import Session
from emore_napari.widgets.common import plain_label, row

_HEARTBEAT_SECONDS = 20
_CLICK_PIXELS = 4


class SignalPanel(QTabWidget):
    """Shows the current result, or the gating that the next run would use if that differs.

    Attributes:
        span: The seconds zoomed in on; `None` for the whole scan.
    """

    def __init__(self, session: Session, viewer: Any) -> None:
        super().__init__()
        self._session = session
        self.span: tuple[float, float] | None = None
        self._pressed: Any = None
        self._retunable: tuple[ref[np.ndarray], Callable[[Params], np.ndarray]] | None = None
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
        self.episodes = QTableWidget(0, 3)
        self.episodes.setHorizontalHeaderLabels(["Start, s", "Length, s", "Share, %"])
        self.episodes.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.addTab(self.episodes, "Episodes")
        self.method = QComboBox()
        self.method.activated.connect(self.refresh)
        self.hint = plain_label(wrap=False)
        self.setCornerWidget(self._corner())
        session.signals_changed.connect(self.refresh)
        session.scan_changed.connect(self._show_all)
        self.refresh()

    def sizeHint(self) -> QSize:
        return QSize(600, 165)

    def _corner(self) -> QWidget:
        self.hint.setStyleSheet("font-size: 10px;")
        return row(self.hint, self.method)

    def refresh(self) -> None:
        """Follow the session."""
        entry = self._session.current
        result = entry.outline if entry else None
        names = sorted(result.methods if result else (), key=lambda name: name == "cs")
        if names != [self.method.itemData(index) for index in range(self.method.count())]:
            self.method.clear()
            for name in names:
                self.method.addItem(METHOD_LABELS.get(name, name), name)
        self.method.setVisible(bool(names))
        self.hint.setText("Next run's gating" if self._ahead() else "Scroll to zoom, drag to mark")
        self._list_episodes()
        for canvas in self.canvases.values():
            canvas.refresh()

    def subject(self) -> tuple[Gating | None, Reconstruction | None]:
        """What is plotted."""
        entry, name = self._session.current, self.method.currentData()
        if entry is None or entry.outline is None or self._ahead():
            return self._session.gating, None
        return entry.outline.gating_of(name), entry.outline[name]

    def outlier_weight(self) -> np.ndarray | None:
        """The bars' heights; after a change of τ or α, recomputed from the stored residuals."""
        gating, made = self.subject()
        if made is None or gating is None:
            return None
        if (
            self._session.retuned
            and made.residuals is not None
            and self.method.currentData() == "emore"
        ):
            if self._retunable is None or self._retunable[0]() is not made.residuals:
                self._retunable = ref(made.residuals), outlier_weights(made.residuals, gating)
            return self._retunable[1](self._session.params)
        return made.outlier_weight

    def span_menu(self, start: float, end: float) -> QMenu:
        """What can be done with a stretch of time."""
        session, span = self._session, (round(start, 2), round(end, 2))
        menu = QMenu(self)
        if span[1] > span[0]:
            marked = np.vstack([self._motion(), span])
            excluding = session.params.updated(exclude=(*session.params.exclude, span))
            menu.addAction("Zoom here", partial(self._show_span, span))
            menu.addAction("Mark as motion", partial(session.mark_motion, marked))
            menu.addAction("Exclude from the next run", partial(session.set_params, excluding))
        elsewhere = (self._motion()[:, 1] < start) | (self._motion()[:, 0] > end)
        if not elsewhere.all():
            menu.addAction(
                "Remove the mark", partial(session.mark_motion, self._motion()[elsewhere])
            )
        menu.addAction("Show the whole scan", self._show_all)
        return menu

    def _ahead(self) -> bool:
        session = self._session
        result = session.current.outline if session.current else None
        opened = session.open_scan
        if not (result and result.params and opened and result.scan_checksum == opened.checksum):
            return False
        differing = session.params.differences(result.params)
        return any(DECLARED[name].group == "gating" for name in differing)

    def _motion(self) -> np.ndarray:
        return self._session.current.motion if self._session.current else self._session.motion

    def _list_episodes(self) -> None:
        gating, made = self.subject()
        episodes = made.episodes if made else np.empty((0, 2))
        self.episodes.setRowCount(len(episodes))
        self.setTabVisible(self.indexOf(self.episodes), len(episodes) > 0)
        for index, (start, end) in enumerate(episodes):
            share = 100 * (end - start) / np.ptp(gating.times) if gating else np.nan
            for column, value in enumerate((start, end - start, share)):
                self.episodes.setItem(index, column, QTableWidgetItem(f"{value:.1f}"))

    def _paint(self, painter: Any, canvas: PlotCanvas) -> None:
        gating, made = self.subject()
        if gating is None:
            canvas.say("Breathing, heartbeat and rejected data appear here once a scan is open.")
        elif gating.bin_count == 1 and not gating.self_gating.any():
            canvas.say("A still image is not gated.")
        else:
            painter(canvas, gating, made)

    def _paint_breathing(
        self, canvas: PlotCanvas, gating: Gating, made: Reconstruction | None
    ) -> None:
        (axes,) = canvas.columns(1)
        draw_respiration(
            axes,
            gating,
            self.outlier_weight(),
            motion=self._motion(),
            episodes=made.episodes if made else np.empty((0, 2)),
            span=self.span,
            ink=canvas.ink,
        )
        for span in self._session.params.exclude:
            axes.axvspan(*span, color="grey", alpha=0.35, linewidth=0)

    def _paint_heartbeat(self, canvas: PlotCanvas, gating: Gating, _: Any) -> None:
        trace, histogram = canvas.columns(3, 1)
        drawings.draw_heartbeat(trace, histogram, gating, self.span or (0, _HEARTBEAT_SECONDS))

    def _paint_components(self, canvas: PlotCanvas, gating: Gating, _: Any) -> None:
        left, right = canvas.columns(1, 1)
        drawings.draw_candidates(left, gating.respiratory, self.span or (0, 60), "Respiratory")
        drawings.draw_candidates(right, gating.cardiac, self.span or (0, 15), "Cardiac")

    def _paint_bins(self, canvas: PlotCanvas, gating: Gating, made: Reconstruction | None) -> None:
        drawings.draw_bins(canvas.columns(1, 1, 1), gating, made)

    def _paint_convergence(self, canvas: PlotCanvas, *_: Any) -> None:
        entry = self._session.current
        if entry and entry.outline:
            change, rejected = canvas.columns(1, 1)
            drawings.draw_convergence(change, rejected, entry.outline, canvas.ink)
        else:
            canvas.say("Press Run to see the iterations converge.")

    def _show_span(self, span: tuple[float, float] | None) -> None:
        self.span = span
        self.refresh()

    def _show_all(self) -> None:
        self._show_span(None)

    def _zoom(self, event: Any) -> None:
        if self._over_time(event) and (gating := self.subject()[0]):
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
