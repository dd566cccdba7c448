"""The paper's respiratory figure, for the live panel and for export."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from emore.data.gating import Gating

TRACE, OUTLIERS, EPISODES = "#3b8fe0", "#e5383b", "#f0a020"
CORRECTED = "#2fb380"
# About one bar per pixel of a plot's width. More would only slow the drawing.
_MOST_BARS = 900
# Heights on the bars' scale, which ends at 100: the trace has a lane of its own above them, and
# the marks of motion lie above that.
_TRACE_LANE = (115, 215)
_KNOWN_MOTION, _FOUND_MOTION, _TOP = 228, 242, 250


def outlier_bars(
    times: np.ndarray, weights: np.ndarray, span: tuple[float, float], most: int = _MOST_BARS
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Edges, mean and maximum of at most `most` bars over `span`, in percent.

    One bar per readout where they fit. Otherwise the mean keeps the area true to the share
    rejected, and the maximum keeps single readouts from vanishing.

    Args:
        times: Per readout, in seconds.
        weights: Per readout, from 0 to 1; NaN outside the fit.
        span: Start and end in seconds.
        most: The largest number of bars.
    """
    shown = (times >= span[0]) & (times <= span[1]) & ~np.isnan(weights)
    times, weights = times[shown], 100 * weights[shown].astype(float)
    if len(times) < 2:
        return np.array(span), np.zeros(1), np.zeros(1)
    if len(times) <= most:
        return np.append(times, times[-1] + np.diff(times).min()), weights, weights
    edges = np.linspace(times[0], times[-1], most + 1)
    bar = (np.searchsorted(edges, times, side="right") - 1).clip(max=most - 1)
    highest = np.zeros(most)
    np.maximum.at(highest, bar, weights)
    return edges, np.bincount(bar, weights, most) / np.bincount(bar, None, most).clip(1), highest


def draw_respiration(
    axes: Axes,
    gating: Gating,
    outlier_weight: np.ndarray | None,
    *,
    motion: np.ndarray,
    episodes: np.ndarray,
    corrected: np.ndarray | None = None,
    span: tuple[float, float] | None = None,
    ink: str = "black",
) -> None:
    """The breathing trace above the outlier bars, each with its own axis, and motion on top.

    Args:
        axes: Where to draw.
        gating: Holds the trace.
        outlier_weight: Per readout; `None` for no bars.
        motion, episodes: (n, 2) start and end in seconds, of known and of detected motion.
        corrected: As `Reconstruction.corrected`.
        span: Start and end in seconds; the whole scan by default.
        ink: The colour of text.
    """
    span = span or (float(gating.times[0]), float(gating.times[-1]))
    legend = []
    if outlier_weight is not None:
        edges, mean, highest = outlier_bars(gating.times, outlier_weight, span)
        for heights, alpha in ((highest, 0.13), (mean, 0.85)):
            tops = np.append(heights, heights[-1])
            axes.fill_between(edges, tops, step="post", color=OUTLIERS, alpha=alpha, linewidth=0)
        legend.append(Patch(color=OUTLIERS, label="rejected (pale: worst readout)"))
    signal = gating.respiratory
    if len(signal.values):
        low, high = np.quantile(signal.values, [0.002, 0.998])
        out, deep = _TRACE_LANE
        scale = (deep - out) / ((high - low) or 1)
        axes.plot(signal.times, out + scale * (signal.values - low), color=TRACE, linewidth=1)
        levels = out + scale * (gating.respiratory_thresholds - low)
        axes.hlines(levels, *span, colors=ink, linewidth=0.5, linestyles="dotted", alpha=0.7)
        _label_trace(axes)
    marks = [
        (motion, _KNOWN_MOTION, ink, "known motion"),
        (episodes, _FOUND_MOTION, EPISODES, "detected motion"),
    ]
    if corrected is not None:
        marks.append((corrected, _FOUND_MOTION, CORRECTED, "corrected motion"))
    for spans, height, colour, label in marks:
        if len(spans):
            axes.hlines([height] * len(spans), spans[:, 0], spans[:, 1], colors=colour, linewidth=4)
            legend.append(Patch(color=colour, label=label))
    axes.set(xlim=span, ylim=(0, _TOP), yticks=(0, 50, 100), xlabel="Time, s")
    axes.set_ylabel("Rejected, %", loc="bottom", color=OUTLIERS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines["left"].set_bounds(0, 100)
    axes.legend(
        handles=legend,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        frameon=False,
        borderpad=0,
        borderaxespad=0.1,
        fontsize=8,
        labelcolor=ink,
    )


def _label_trace(axes: Axes) -> None:
    """An axis on the right that spans only the trace's lane. The trace has no unit."""
    size = axes.yaxis.label.get_fontsize()
    side = axes.secondary_yaxis("right")
    side.set_yticks(_TRACE_LANE, ["out", "in"])
    side.tick_params(colors=TRACE, labelsize=size, length=2, pad=2)
    side.spines["right"].set(bounds=_TRACE_LANE, color=TRACE)
    side.set_ylabel("Breathing", loc="top", color=TRACE, fontsize=size, labelpad=1)
