"""Volume curves, and the agreement between two methods."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emore.analysis.function.measure import HEADINGS
from emore.data.ventricle import Ventricle
from emore.view.cine import respiratory_name


def draw_volumes(figure: Figure, ventricles: Mapping[str, Ventricle]) -> list[Axes]:
    """One plot per captioned ventricle, with a curve per respiratory state and doubts ringed."""
    plots = list(figure.subplots(1, len(ventricles), sharey=True, squeeze=False)[0])
    for axes, (caption, ventricle) in zip(plots, ventricles.items(), strict=True):
        volumes = ventricle.volumes()
        if not ventricle.has_millimetres:
            volumes = 100 * volumes / (volumes[0].max() or 1)
        states, phases = volumes.shape
        beat = 100 * np.arange(phases) / phases
        for state, (curve, doubtful) in enumerate(zip(volumes, ventricle.doubtful, strict=True)):
            # Without the darkest colours, which a dark screen would swallow.
            colour = colormaps["viridis"](0.3 + 0.6 * state / max(states - 1, 1))
            axes.plot(beat, curve, ".-", color=colour, label=respiratory_name(state, states))
            axes.plot(beat[doubtful], curve[doubtful], "o", color="#e5383b", fillstyle="none", ms=9)
        axes.set_title(caption, fontsize=10, parse_math=False)
        axes.set_xlabel("Heartbeat, %")
        if axes is plots[0]:
            axes.set_ylabel(
                "Volume, ml" if ventricle.has_millimetres else "Volume, % of the largest"
            )
            axes.legend(fontsize=7, frameon=False, handlelength=0.8, handletextpad=0.4, borderpad=0)
    return plots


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
