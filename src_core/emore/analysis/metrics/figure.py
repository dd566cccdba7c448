"""Edge profiles with their fits, and where they were taken."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from emore.analysis.metrics.sharpness import Sharpness
from emore.export.html_page import figure_text, number
from emore.view.cine import Cine
from emore.view.planes import Plane

_DATA, _FIT, _FAILED = "#8a94a0", "#2f8be6", "#e8603c"
LEGEND = "Grey: profiles. Blue: their fits. Orange: profiles whose fit failed."


def draw_state(
    figure: Figure,
    cine: Cine,
    found: Mapping[str, Sharpness],
    labels: Mapping[str, str],
    plane: Plane,
    at: tuple[int, int],
) -> None:
    """The border on `cine` in the bin `at`, beside each image's profiles.

    Args:
        figure: The part of the figure to fill.
        cine: Shown behind the border.
        found, labels: The measurement and the name of each image, under the same keys.
        plane: In which it was measured.
        at: (respiratory, cardiac).
    """
    picture, *plots = figure.subplots(1, len(found) + 1)
    _draw_border(picture, cine, found, plane, at)
    for axes, (key, sharpness) in zip(plots, found.items(), strict=True):
        _draw_profiles(axes, sharpness, at[0])
        slope = number(sharpness.by_state[at[0]], 3)
        axes.set_title(f"{figure_text(labels[key])}: {slope} per pixel", fontsize=10)


def _draw_profiles(axes: Axes, sharpness: Sharpness, state: int) -> None:
    """One state's profiles, each aligned on its edge and scaled from wall (0) to blood (1)."""
    data, curves, failed = [], [], []
    for fit in sharpness.fits[state]:
        if fit.ok:
            data.append(np.c_[fit.x - fit.centre, (fit.values - fit.base) / fit.height])
            curves.append(np.c_[fit.x - fit.centre, (fit.curve() - fit.base) / fit.height])
        elif len(fit.x):
            failed.append(np.c_[fit.x, (fit.values - fit.values.min()) / (np.ptp(fit.values) or 1)])
    for lines, colour in ((failed, _FAILED), (data, _DATA), (curves, _FIT)):
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.7, alpha=0.5))
    axes.set(xlim=(-5, 5), ylim=(-0.25, 1.25), yticks=(0, 0.5, 1))
    axes.set(xlabel="Pixels out of the blood", ylabel="Relative brightness")


def _draw_border(
    axes: Axes, cine: Cine, found: Mapping[str, Sharpness], plane: Plane, at: tuple[int, int]
) -> None:
    """The border in the bin `at`; orange where a fit failed in any image."""
    shared = next(iter(found.values()))
    border = shared.borders[at[0]]
    section = cine.section(plane, border[0])
    axes.imshow(cine.frame(section, *at), cmap="gray", interpolation="bicubic")
    rows, columns = section.pixel_of(border).T
    axes.scatter(columns, rows, s=5, c=np.where(shared.used[at[0]], _FIT, _FAILED))
    half = max(np.ptp(rows), np.ptp(columns))
    axes.set_xlim(columns.mean() - half, columns.mean() + half)
    axes.set_ylim(rows.mean() + half, rows.mean() - half)
    axes.set_axis_off()
