"""The paper's figures: frames with crosshair and profiles, above the respiratory trace."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patheffects import withStroke

from emore.data.method_table import reweighting_first
from emore.data.result import Result
from emore.export.respiratory_plot import draw_respiration
from emore.io.atomic import atomic_file
from emore.view.cine import Cine, Section, respiratory_name
from emore.view.framing import Framing, scale_bar_mm

_PANEL_INCHES = 3.2
# The thickness of the x–t and y–t strips, as a share of the frame's longer side.
_PROFILE_SHARE = 0.22
_LABEL: dict[str, Any] = {
    "color": "white",
    "fontsize": 7,
    "path_effects": [withStroke(linewidth=1.2, foreground="black")],
}


def paper_figure(result: Result, cines: Mapping[str, Cine], framing: Framing) -> Figure:
    """A column per image, and rows for both ends of breathing and the state on screen.

    Args:
        result: Whose respiratory trace and rejected data are drawn below.
        cines: The images, by caption.
        framing: What is shown of each.
    """
    bins = next(iter(cines.values())).magnitude.shape[:2]
    states = sorted({0, min(framing.respiratory, bins[0] - 1), bins[0] - 1})
    method = reweighting_first(result.methods)[0]
    gating = result.gating_of(method)
    has_trace = gating is not None and gating.bin_count > 1
    heights = [_PANEL_INCHES * len(states)]
    if has_trace:
        heights.append(1.9)
    figure = Figure((max(6.4, _PANEL_INCHES * len(cines)), sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    panels = parts[0].subfigures(len(states), len(cines), squeeze=False)
    for row, state in zip(panels, states, strict=True):
        for panel, (caption, cine) in zip(row, cines.items(), strict=True):
            own_bin = cine.nearest_bin(bins, state, framing.cardiac)
            title = f"{caption}, {respiratory_name(own_bin[0], len(cine.magnitude))}"
            panel.suptitle(title, fontsize=10, parse_math=False)
            draw_panel(panel, cine, framing, own_bin)
    if gating is not None and has_trace:
        made = result[method]
        draw_respiration(
            parts[1].subplots(),
            gating,
            made.outlier_weight,
            motion=result.motion_intervals,
            episodes=made.episodes,
            corrected=made.corrected,
        )
    return figure


def write_figure(path: Path, figure: Figure, *, overwrite: bool = False) -> None:
    """As PNG, PDF or SVG, by the extension."""
    with atomic_file(path, overwrite=overwrite) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=200)


def draw_panel(panel: SubFigure, cine: Cine, framing: Framing, shown: tuple[int, int]) -> None:
    """The frame of the (respiratory, cardiac) bin `shown`, with profiles below and beside it.

    Args:
        panel: The part of the figure to fill.
        cine: The image.
        framing: Plane, crosshair, zoom and grey levels.
        shown: The bin.
    """
    section = framing.section(cine)
    frames, (height, width) = cine.frames(section, shown[0]), section.shape
    crosshair = np.rint(section.pixel_of(framing.crosshair)).astype(int)
    row, column = crosshair.clip(0, (height - 1, width - 1))
    strip, gap = _PROFILE_SHARE * max(section.shape), max(section.shape) / 60
    axes = panel.subplots()
    axes.set_axis_off()
    pictures = (
        (frames[shown[1]], (0, width, height, 0), ""),
        (frames[:, row], (0, width, height + gap + strip, height + gap), "x–t"),
        (frames[:, :, column].T, (width + gap, width + gap + strip, height, 0), "y–t"),
    )
    black, white = framing.window
    for values, extent, label in pictures:
        axes.imshow(values, "gray", vmin=black, vmax=white, extent=extent, interpolation="bicubic")
        axes.text(extent[0] + gap, extent[3] + gap, label, color="yellow", fontsize=7, va="top")
    axes.hlines(row + 0.5, 0, width, colors="yellow", linewidth=0.5, linestyles="dashed")
    axes.vlines(column + 0.5, 0, height, colors="yellow", linewidth=0.5, linestyles="dashed")
    _annotate(axes, cine, section, gap)
    axes.set(xlim=(0, width + gap + strip), ylim=(height + gap + strip, 0))


def _annotate(axes: Axes, cine: Cine, section: Section, margin: float) -> None:
    """Orientation letters, scale bar and slab, as far as they are known."""
    height, width = section.shape
    right, bottom = width - margin, height - margin
    if cine.geometry.directions:
        edges = (
            (width / 2, margin, "center", "top"),
            (width / 2, bottom, "center", "bottom"),
            (margin, height / 2, "left", "center"),
            (right, height / 2, "right", "center"),
        )
        for letters, (x, y, across, down) in zip(section.plane.edge_labels(), edges, strict=True):
            axes.text(x, y, letters, ha=across, va=down, **_LABEL)
    if cine.geometry.voxel_mm:
        length = scale_bar_mm(width * section.pixel)
        axes.hlines(bottom, right - length / section.pixel, right, colors="white", linewidth=1.5)
        axes.text(right, bottom - margin / 2, f"{length} mm", ha="right", va="bottom", **_LABEL)
    if section.slab:
        axes.text(margin, margin, f"MIP {section.slab:g} mm", va="top", **_LABEL)
