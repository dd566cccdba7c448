"""The signal panel's plots, other than the respiratory one."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from emore import Result
from emore.data.gating import Gating, Signal
from emore.data.method_table import METHOD_COLOURS, METHOD_LABELS, reweighting_first, reweights
from emore.data.params import described
from emore.data.result import Reconstruction, Tuning
from emore.export.respiratory_plot import OUTLIERS, TRACE
from emore.workflows.describe import ecg_facts

Spans = tuple[tuple[float, float], ...]


def draw_heartbeat(trace: Axes, histogram: Axes, gating: Gating, span: tuple[float, float]) -> None:
    """The cardiac signal with its triggers, and the R-R intervals.

    Args:
        trace, histogram: The axes for the signal and for the intervals.
        gating: Holds both.
        span: Start and end of the trace, in seconds.
    """
    trace.plot(gating.cardiac.times, gating.cardiac.values, color=TRACE, linewidth=1)
    marks = np.full(len(gating.triggers), 0.97)
    trace.plot(
        gating.triggers, marks, "v", color=OUTLIERS, ms=4, transform=trace.get_xaxis_transform()
    )
    if len(gating.ecg_triggers):
        place: dict[str, Any] = {"transform": trace.get_xaxis_transform(), "color": TRACE}
        trace.plot(gating.ecg_triggers, np.full(len(gating.ecg_triggers), 0.03), "^", ms=4, **place)
        about = [f"{label}: {value}" for label, value in ecg_facts(gating)] or ["ECG"]
        trace.set_title(f"▲ {about[0]}", fontsize=8, pad=2, color=trace.xaxis.label.get_color())
    trace.set(xlim=span, yticks=[], xlabel="Time, s", ylabel="Signal, triggers")
    if gating.mean_rr:
        intervals = np.diff(gating.triggers)
        histogram.hist(
            1000 * intervals[intervals < 3 * gating.mean_rr].round(4), bins=24, color=TRACE
        )
        histogram.set(xlabel=f"R-R, ms ({60 / gating.mean_rr:.0f} per minute)", ylabel="Beats")


def draw_candidates(axes: Axes, signal: Signal, span: tuple[float, float], label: str) -> None:
    """The components to choose from, with the chosen one in colour.

    Args:
        axes: Where to draw.
        signal: Holds the candidates.
        span: Start and end in seconds.
        label: Names the signal.
    """
    for index, values in enumerate(signal.candidates):
        colour = TRACE if index == signal.component else "grey"
        height = 2.2 * np.quantile(np.abs(values), 0.98) or 1
        axes.plot(
            signal.times, index - (values / height).clip(-0.7, 0.7), color=colour, linewidth=0.8
        )
    count = len(signal.candidates)
    axes.set(
        xlim=span, ylim=(count - 0.3, -0.7), yticks=range(count), xlabel="Time, s", ylabel=label
    )


def draw_convergence(plots: list[Axes], result: Result, ink: str) -> None:
    """Change, rejected share and held-out misfit per iteration.

    Args:
        plots: The axes for each.
        result: Its images are not needed.
        ink: The colour of text and marks.
    """
    change, rejected, held_out = plots
    for method, made in result.reconstructions.items():
        numbers = [item.number for item in made.history]
        style: dict[str, Any] = {
            "color": METHOD_COLOURS.get(method),
            "label": METHOD_LABELS.get(method),
            "marker": ".",
        }
        change.plot(numbers, [np.log10(max(item.change, 1e-12)) for item in made.history], **style)
        rejected.plot(numbers, [100 * item.rejected for item in made.history], **style)
        held_out.plot(numbers, np.array([item.held_out for item in made.history], float), **style)
    held_out.set(xlabel="Iteration", ylabel="Held-out misfit, σ")
    held_out.set_visible(any(made.held_out for made in result.reconstructions.values()))
    lead = reweighting_first(result.methods)[0]
    for iteration, text in retunings(result[lead]):
        for axes in plots:
            axes.axvline(iteration, color=ink, linewidth=0.6, linestyle="--")
        place = rejected.get_xaxis_transform()
        rejected.text(iteration, 1, text, color=ink, fontsize=7, va="bottom", transform=place)
    if result.params and result.params.tolerance:
        change.axhline(np.log10(result.params.tolerance), color=ink, linewidth=0.6, linestyle=":")
    change.set(xlabel="Iteration (dotted: η)", ylabel="log₁₀ change²")
    rejected.set(xlabel="Iteration", ylabel="Rejected, %")
    for axes in plots:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    change.legend(frameon=False, fontsize=8, labelcolor=ink, ncols=3)


def draw_tuning(axes: Axes, method: str, tuning: Tuning, ink: str) -> None:
    """What auto-tune minimises, trial by trial, with the chosen trial ringed and its values above.

    Args:
        axes: Where to draw.
        method: Whose tuning it is.
        tuning: The trials so far.
        ink: The colour of text.
    """
    numbers = np.arange(1, len(tuning.trials) + 1)
    costs = np.array([trial.cost for trial in tuning.trials])
    warm = np.array([trial.warm for trial in tuning.trials])
    axes.plot(numbers[~warm], costs[~warm], ".-", color=METHOD_COLOURS[method], linewidth=1)
    axes.plot(numbers[tuning.chosen], costs[tuning.chosen], "o", color=ink, fillstyle="none", ms=9)
    # These begin from another trial's weights, so their scores cannot be set against the others.
    for number in numbers[warm]:
        axes.axvspan(number - 0.5, number + 0.5, color="grey", alpha=0.2, linewidth=0)
    values = [item for item in tuning.values.items() if reweights(method) or item[0] != "tau"]
    title = ", ".join(described(name, value) for name, value in values)
    axes.text(1, 1, title, color=ink, fontsize=8, ha="right", va="top", transform=axes.transAxes)
    quick = ". Grey: quick estimates" if warm.any() else ""
    axes.set_xlabel(f"Trial of {METHOD_LABELS[method]}. Lower is better{quick}")
    axes.set_ylabel("Score, σ")
    axes.margins(y=0.25)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def retunings(made: Reconstruction) -> list[tuple[float, str]]:
    """Where between the iterations each change of parameters came, and what it was."""
    if not made.settings:
        return []
    e_step = 0 if made.weights is None else 1
    # The step at which iteration `number` ends.
    number, end = 0, made.settings[0].params.initial_iterations
    marks = []
    for before, after in pairwise(made.settings):
        while end + before.params.inner_iterations + e_step <= after.step:
            number, end = number + 1, end + before.params.inner_iterations + e_step
        changes = after.params.differences(before.params).items()
        if changes:
            marks.append((number + 0.5, ", ".join(described(*change) for change in changes)))
    return marks


def draw_caveat(axes: Axes, text: str) -> None:
    """A sentence that stands out over a plot."""
    box = {"facecolor": "#ffd400", "edgecolor": "none", "pad": 2}
    axes.text(0.5, 0.8, text, fontsize=8, ha="center", bbox=box, transform=axes.transAxes)


def draw_exclusions(axes: Axes, own: Spans, coming: Spans) -> None:
    """Grey for the spans that a run left out, and hatched for those that only the next will.

    Args:
        axes: With seconds along x.
        own, coming: Start and end in seconds, for the run shown and for the next.
    """
    for span in own:
        axes.axvspan(*span, color="grey", alpha=0.35, linewidth=0)
    for span in set(coming) - set(own):
        axes.axvspan(*span, fill=False, hatch="///", edgecolor="grey", linewidth=0)


def moved_shares(gating: Gating, made: Reconstruction) -> tuple[np.ndarray, np.ndarray]:
    """Percent of the placed readouts' weight by (gated bin, final bin), per cycle.

    Each matrix has one more column, for the outliers.
    """
    placed = gating.fitted & (gating.respiratory_bin >= 0) & (gating.cardiac_bin >= 0)
    weights = gating.assignment(placed) if made.weights is None else made.weights[placed]
    weights, outliers = (
        weights.reshape(-1, *gating.shape),
        np.nan_to_num(made.outlier_weight[placed]),
    )
    matrices = []
    for axis, bins in enumerate((gating.respiratory_bin, gating.cardiac_bin)):
        final = np.column_stack([weights.sum(axis=2 - axis), outliers])
        totals = np.eye(gating.shape[axis], dtype=np.float32)[bins[placed]].T @ final
        matrices.append(100 * totals / totals.sum(axis=1, keepdims=True).clip(1e-9))
    return matrices[0], matrices[1]


def draw_bins(axes: list[Axes], gating: Gating, made: Reconstruction | None, ink: str) -> None:
    """Readouts per bin, and where they moved from and to.

    Args:
        axes: One for each picture.
        gating: The bins that the method started from.
        made: Its weights; `None` before a run.
        ink: The colour of text.
    """
    weights = made.weights if made else None
    weights = gating.assignment(gating.fitted) if weights is None else weights
    counts = np.sum(weights, axis=0).reshape(gating.shape)
    axes[0].imshow(counts, aspect="auto", cmap="viridis", vmin=0)
    axes[0].set(xlabel="Cardiac bin", ylabel="Respiratory bin")
    _colour_bar(axes[0], "Readouts", ink)
    matrices = moved_shares(gating, made) if made else ()
    for plot, matrix, cycle in zip(axes[1:], matrices, ("respiratory", "cardiac"), strict=False):
        # The square root keeps a few percent visible beside the diagonal.
        plot.imshow(matrix, aspect="auto", cmap="magma", norm=PowerNorm(0.5, vmin=0, vmax=100))
        _colour_bar(plot, "%", ink, ticks=(0, 10, 50, 100))
        stayed = np.diagonal(matrix).mean()
        plot.set(xlabel=f"To {cycle} bin; last: out ({stayed:.0f}% stay)", ylabel="From bin")
    for plot in axes:
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        plot.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        plot.set_visible(bool(plot.images))


def _colour_bar(plot: Axes, title: str, ink: str, ticks: tuple[int, ...] | None = None) -> None:
    left, bottom, width, height = plot.get_position().bounds
    plot.set_position((left, bottom, 0.8 * width, height))
    bar = plot.inset_axes((1.03, 0, 0.04, 1))
    plot.figure.colorbar(plot.images[0], cax=bar, ticks=ticks).outline.set_visible(False)
    bar.tick_params(colors=ink, labelsize=8, length=2, pad=2)
    bar.set_title(title, color=ink, fontsize=8, pad=3)
