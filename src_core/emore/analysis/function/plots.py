"""Volume curves, key frames, and the agreement between two methods."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from emore.analysis.function.measure import HEADINGS
from emore.data.geometry import triple
from emore.data.ventricle import Ventricle
from emore.view.cine import Cine, respiratory_name
from emore.view.framing import Framing
from emore.view.planes import CARDIAC_PLANES, cardiac_planes
from emore.view.strokes import DOUBTFUL_COLOUR, contour_strokes


def compare_volumes(figure: FigureBase, ventricles: Mapping[str, Ventricle]) -> list[Axes]:
    """One plot of `draw_volumes` per captioned ventricle, side by side."""
    plots = list(figure.subplots(1, len(ventricles), sharey=True, squeeze=False)[0])
    for axes, (caption, ventricle) in zip(plots, ventricles.items(), strict=True):
        draw_volumes(axes, ventricle, labelled=axes is plots[0])
        axes.set_title(caption, fontsize=10, parse_math=False)
    return plots


def draw_volumes(axes: Axes, ventricle: Ventricle, *, labelled: bool = True) -> None:
    """A curve per respiratory state, with doubtful frames ringed."""
    volumes = ventricle.volumes()
    if not ventricle.has_millimetres:
        volumes = 100 * volumes / (volumes[0].max() or 1)
    states, phases = volumes.shape
    beat = 100 * np.arange(phases) / phases
    for state, (curve, doubtful) in enumerate(zip(volumes, ventricle.doubtful, strict=True)):
        # Without the darkest colours, which a dark screen would swallow.
        colour = colormaps["viridis"](0.3 + 0.6 * state / max(states - 1, 1))
        axes.plot(beat, curve, ".-", color=colour, label=respiratory_name(state, states))
        axes.plot(beat[doubtful], curve[doubtful], "o", c=DOUBTFUL_COLOUR, fillstyle="none", ms=9)
    axes.set_xlabel("Heartbeat, %", fontsize=8)
    axes.tick_params(labelsize=8)
    if labelled:
        unit = "ml" if ventricle.has_millimetres else "% of the largest"
        axes.set_ylabel(f"Volume, {unit}", fontsize=8)
    if labelled and states > 1:
        axes.legend(fontsize=7, frameon=False, handlelength=0.8, handletextpad=0.4, borderpad=0)


def draw_key_frames(grid: np.ndarray, cine: Cine, ventricle: Ventricle) -> None:
    """Into (2, 3) axes: end-diastole and end-systole of end-expiration, in the cardiac planes."""
    curve = ventricle.volumes()[0]
    moments = {"End-diastole": int(curve.argmax()), "End-systole": int(curve.argmin())}
    full = (0, moments["End-diastole"])
    valve, length = ventricle.valves[full], float(ventricle.lengths[full])
    planes = cardiac_planes(valve + length * ventricle.axes[0], valve)
    middle, window = triple(valve + 0.45 * length * ventricle.axes[0]), cine.window()
    for row, (moment, phase) in zip(grid, moments.items(), strict=True):
        for axes, name in zip(row, CARDIAC_PLANES, strict=True):
            size = (1.6 * length, 1.9 * length)
            seen = Framing(
                plane=planes[name], crosshair=middle, window=window, centre=middle, size=size
            )
            section = seen.section(cine, 240)
            axes.imshow(cine.frame(section, 0, phase), "gray", vmin=window[0], vmax=window[1])
            for stroke in contour_strokes(ventricle, section, (0, phase)):
                down, right = section.pixel_of(stroke.points).T
                axes.fill(right, down, edgecolor=stroke.colour, fill=False, linewidth=0.9)
            axes.set_title(f"{moment}, {name}", fontsize=8, pad=3)
            axes.axis("off")


def bland_altman(pairs: Mapping[str, np.ndarray], labels: Sequence[str]) -> Figure:
    """Differences against means, with the bias and the 95% limits of agreement.

    Args:
        pairs: By a key of `HEADINGS`: (subject, 2) the values of both methods.
        labels: The methods' names.
    """
    figure = Figure(figsize=(3.4 * len(pairs), 3), layout="constrained")
    plots = figure.subplots(1, len(pairs), squeeze=False)[0]
    for axes, (name, values) in zip(plots, pairs.items(), strict=True):
        values = values[np.isfinite(values).all(axis=1)]
        differences = values[:, 0] - values[:, 1]
        axes.plot(values.mean(axis=1), differences, "o")
        axes.set(xlabel=f"Mean {HEADINGS[name]}", ylabel=" − ".join(labels))
        if len(differences) > 1:
            bias, spread = differences.mean(), 1.96 * differences.std(ddof=1)
            axes.axhline(bias, color="grey")
            for limit in (bias - spread, bias + spread):
                axes.axhline(limit, color="grey", linestyle="--")
            axes.set_title(f"Bias {bias:.1f}, limits ± {spread:.1f}", fontsize=9)
    return figure
