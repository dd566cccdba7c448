"""A sweep's cells as playing cines, framed in the colour of a metric."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from qtpy.QtCore import QRectF, Qt, QTimer, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QWidget

from emore import Params, read_result
from emore.data.params import DECLARED
from emore.view.cine import USUAL_RR, Cine, grey_levels
from emore.view.framing import Framing
from emore.view.planes import STANDARD_PLANES
from emore.workflows.cohort.plans import read_sweep
from emore_napari.view.view import View
from emore_napari.widgets.qimage import to_qimage

_SMALLEST_TILE = 130
_TILE_PIXELS = 192
_BAND = 34


@dataclass(frozen=True, eq=False)
class Tile:
    """One cell; `frames` are uint8 (cardiac, row, column), and `None` if it failed."""

    label: str
    params: Params | None
    frames: np.ndarray | None
    metrics: dict[str, float | None]


def scan_checksum(folder: Path) -> str:
    """Of the scan that a sweep was made from; empty if none of its cells succeeded. Slow."""
    sweep = read_sweep(folder)
    made = (path for path, metrics in zip(sweep.results, sweep.metrics, strict=True) if metrics)
    return next((read_result(path).scan_checksum for path in made), "")


def load_tiles(folder: Path, framing: Framing | None) -> tuple[list[Tile], int]:
    """The first method's cine in every cell, and the number of columns. Slow.

    Args:
        folder: The sweep's.
        framing: What the viewer shows of the same scan; `None` for a plane through the heart.
    """
    sweep, tiles = read_sweep(folder), []
    combinations = itertools.product(*sweep.grid.values())
    for values, path, metrics in zip(combinations, sweep.results, sweep.metrics, strict=True):
        label = "  ".join(
            f"{DECLARED[n].symbol} {v:g}" for n, v in zip(sweep.grid, values, strict=True)
        )
        if not metrics:
            tiles.append(Tile(label, None, None, {}))
            continue
        result = read_result(path)
        cine = Cine.of(result, result.methods[0])
        framing = framing or Framing.of(cine, STANDARD_PLANES[View.plane])
        section = framing.section(cine, _TILE_PIXELS)
        state = min(framing.respiratory, len(cine.magnitude) - 1)
        frames = grey_levels(cine.frames(section, state), framing.window)
        tiles.append(Tile(label, result.params, frames, dict(metrics[result.methods[0]])))
    swept_lengths = [len(values) for values in sweep.grid.values() if len(values) > 1]
    columns = swept_lengths[-1] if swept_lengths else 1
    return tiles, columns


class Gallery(QWidget):
    """The grid of tiles is the heat map. `chosen` carries a clicked tile's parameters."""

    chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.tiles: list[Tile] = []
        self.measure = ""
        self.phase = 0
        self._columns, self._selected = 1, -1
        self._images: list[list[QImage]] = []
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._play)

    def show_tiles(self, tiles: list[Tile], columns: int) -> None:
        """Replace what is shown."""
        if [tile.label for tile in tiles] != [tile.label for tile in self.tiles]:
            self._selected = -1
        self.tiles, self._columns = tiles, columns
        self._images = [[] if t.frames is None else list(map(to_qimage, t.frames)) for t in tiles]
        self.setMinimumHeight(math.ceil(len(tiles) / columns) * (_SMALLEST_TILE + _BAND))
        self._timer.start(round(1000 * USUAL_RR / max([1, *map(len, self._images)])))

    def cell(self, index: int) -> QRectF:
        """Where a tile is."""
        width = self.width() / self._columns
        height = self.height() / math.ceil(len(self.tiles) / self._columns)
        row, column = divmod(index, self._columns)
        return QRectF(column * width, row * height, width, height).adjusted(2, 2, -2, -2)

    def heat(self) -> np.ndarray:
        """Per tile, its metric from 0 for the lowest to 1 for the highest; NaN without one."""
        values = np.array([tile.metrics.get(self.measure) for tile in self.tiles], float)
        known = values[~np.isnan(values)]
        return (values - known.min()) / (np.ptp(known) or 1) if len(known) else values

    def mousePressEvent(self, event: Any) -> None:
        for index, tile in enumerate(self.tiles):
            if tile.params and self.cell(index).contains(event.position()):
                self._selected = index
                self.chosen.emit(tile.params)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            for index, heat in enumerate(self.heat()):
                self._draw(painter, index, heat)

    def _draw(self, painter: QPainter, index: int, heat: float) -> None:
        tile, cell, images = self.tiles[index], self.cell(index), self._images[index]
        colour = QColor("#555") if np.isnan(heat) else QColor.fromRgbF(*colormaps["viridis"](heat))
        painter.fillRect(cell, colour)
        screen = cell.adjusted(5, 5, -5, -_BAND)
        painter.fillRect(screen, QColor("black"))
        if images:
            image = images[self.phase % len(images)]
            size = image.size().scaled(screen.size().toSize(), Qt.AspectRatioMode.KeepAspectRatio)
            target = QRectF(0, 0, size.width(), size.height())
            target.moveCenter(screen.center())
            painter.drawImage(target, image)
        value = tile.metrics.get(self.measure)
        figure = "failed" if not images else "–" if value is None else f"{value:.3g}"
        painter.setPen(QColor("black" if heat > 0.55 else "white"))
        band = cell.adjusted(0, cell.height() - _BAND, 0, 0)
        painter.drawText(band, Qt.AlignmentFlag.AlignCenter, f"{tile.label}\n{figure}")
        if index == self._selected:
            painter.setPen(QPen(QColor("#e5383b"), 4))
            painter.drawRect(cell)

    def _play(self) -> None:
        self.phase += 1
        self.update()
