"""The paper's figures: frames with crosshair and profiles, above the respiratory trace."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

from emore.export.respiratory_plot import draw_respiration
from emore.geometry import Triple
from emore.io.atomic import atomic_file
from emore.methods import METHOD_LABELS
from emore.result import Result
from emore.view.cine import Cine, Section, respiratory_name
from emore.view.planes import Plane

_PANEL_INCHES = 3.2
_PROFILE_SHARE = 0.22


def paper_figure(
    result: Result,
    cines: Mapping[str, Cine],
    plane: Plane,
    crosshair: Triple,
    window: tuple[float, float],
) -> Figure:
    """A column per method, and rows for end-expiration and end-inspiration."""
    lead = next(iter(cines.values()))
    states = sorted({0, len(lead.magnitude) - 1})
    method = min(cines, key=lambda name: name == "cs")
    gating = result.gating_of(method)
    heights = [_PANEL_INCHES * len(states), *[1.9] * (gating is not None)]
    figure = Figure((max(6.4, _PANEL_INCHES * len(cines)), sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    panels = parts[0].subfigures(len(states), len(cines), squeeze=False)
    for row, state in zip(panels, states, strict=True):
        for panel, (name, cine) in zip(row, cines.items(), strict=True):
            title = (
                f"{METHOD_LABELS.get(name, name)}, {respiratory_name(state, len(cine.magnitude))}"
            )
            panel.suptitle(title, fontsize=10, parse_math=False)
            draw_panel(panel, cine, cine.section(plane, crosshair), state, crosshair, window)
    if gating is not None:
        made = result[method]
        draw_respiration(
            parts[1].subplots(),
            gating,
            made.outlier_weight,
            motion=result.motion_intervals,
            episodes=made.episodes,
        )
    return figure


def write_figure(path: Path, figure: Figure, *, overwrite: bool = False) -> None:
    """As PNG, PDF or SVG, by the extension."""
    with atomic_file(path, overwrite=overwrite) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=200)


def draw_panel(
    panel: SubFigure,
    cine: Cine,
    section: Section,
    state: int,
    crosshair: Triple,
    window: tuple[float, float],
) -> None:
    """The first frame of a respiratory state, with its profiles below and beside it."""
    frames = cine.frames(section, state)
    last = np.subtract(section.shape, 1)
    row, column = np.rint(section.pixel_of(crosshair)).astype(int).clip(0, last)
    strip = _PROFILE_SHARE * max(section.shape)
    axes = panel.subplots()
    axes.set_axis_off()
    height, width = section.shape
    pictures = (
        (frames[0], (0, width, height, 0), ""),
        (frames[:, row], (0, width, height + 2 + strip, height + 2), "x–t"),
        (frames[:, :, column].T, (width + 2, width + 2 + strip, height, 0), "y–t"),
    )
    for values, extent, label in pictures:
        axes.imshow(
            values, "gray", vmin=window[0], vmax=window[1], extent=extent, interpolation="bicubic"
        )
        axes.text(extent[0] + 1, extent[3] + 1, label, color="yellow", fontsize=7, va="top")
    axes.hlines(row + 0.5, 0, width, colors="yellow", linewidth=0.5, linestyles="dashed")
    axes.vlines(column + 0.5, 0, height, colors="yellow", linewidth=0.5, linestyles="dashed")
    axes.set(xlim=(0, width + 2 + strip), ylim=(height + 2 + strip, 0))
