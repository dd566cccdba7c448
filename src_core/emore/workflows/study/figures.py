"""The report's figure for one question."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emore.analysis.statistics import estimate
from emore.export.html_page import figure_text
from emore.workflows.study.analysis import Analysis


def question_figure(analysis: Analysis, question: int) -> Figure:
    """How often each score was given, beside each subject's mean scores."""
    figure = Figure((10, 2.4 + 0.6 * len(analysis.readers)), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2.2, 1))
    _distribution(left, analysis, question)
    _subjects(right, analysis, question)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower left", ncols=5, frameon=False)
    return figure


def _distribution(axes: Axes, analysis: Analysis, question: int) -> None:
    labels = analysis.questions[question].labels
    names, columns, places = [], [], []
    for number, reader in enumerate(analysis.readers):
        name = _short(reader.reading.reader)
        if reader.scripted:
            name += " (scripted)"
        names += [f"{name}: {method}" for method in analysis.key.design.labels]
        columns += list(analysis.scores(reader, question).T)
        places += [2.4 * number, 2.4 * number + 1]
    start = np.zeros(len(names))
    for index, colour in enumerate(colormaps["RdYlBu"](np.linspace(0.1, 0.9, len(labels)))):
        counts = (np.array(columns) == index + 1).sum(axis=1)
        legend = f"{index + 1} {_short(labels[index])}"
        bars = axes.barh(places, counts, left=start, color=colour, edgecolor="0.4", label=legend)
        axes.bar_label(bars, [str(count or "") for count in counts], label_type="center")
        start += counts
    axes.set_yticks(places, names)
    axes.invert_yaxis()
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set_xlabel("Cines")


def _subjects(axes: Axes, analysis: Analysis, question: int) -> None:
    scores = analysis.per_subject(analysis.pooled(question))
    # Spread sideways, so that subjects with equal scores do not hide each other.
    for offset, pair in zip(np.linspace(-0.08, 0.08, len(scores)), scores, strict=True):
        axes.plot([offset, 1 + offset], pair, "o-", color="0.45", alpha=0.5, ms=3, lw=1)
    means = [estimate(column) for column in scores.T]
    errors = np.nan_to_num([mean.sem for mean in means])
    axes.errorbar([-0.25, 1.25], [mean.mean for mean in means], errors, fmt="ks", capsize=4)
    top = len(analysis.questions[question].labels)
    axes.set_xticks([0, 1], analysis.key.design.labels)
    axes.set(xlim=(-0.5, 1.5), ylim=(0.7, top + 0.3), yticks=range(1, top + 1))
    axes.set_ylabel("Mean score per subject")
    axes.set_title(analysis.pooled_label, fontsize=10)


def _short(text: str) -> str:
    return figure_text(text if len(text) <= 20 else f"{text[:19]}…")
