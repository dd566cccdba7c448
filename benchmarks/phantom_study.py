"""The paper's phantom study on our phantom: tables, paired t-tests and its three figures.

    python benchmarks/phantom_study.py FOLDER [--preset small] [--subjects 5] [--levels 0 20]

Scans and results stay in FOLDER, so an interrupted study goes on where it stopped.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from plain import PLAIN

import emore
from emore.analysis.statistics import estimate, paired
from emore.cli.cohort import compute
from emore.data.method_table import METHOD_COLOURS, METHOD_LABELS
from emore.export.figure import draw_panel
from emore.export.html_page import Page, p_value, plus_minus
from emore.export.respiratory_plot import draw_respiration
from emore.io.scan_file import read_truth, write_scan
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.view.cine import Cine
from emore.view.framing import Framing
from emore.view.planes import cardiac_planes
from emore.workflows.cohort.outcome import METRICS
from emore.workflows.cohort.plans import cohort_tasks, make_folder

METHODS = ("cs", "emore", "emore-plus")
MEASURES = {"psnr": 1, "ssim": 3, "sharpness": 2, "brier": 2}
LEVELS = (0, 5, 10, 15, 20, 30, 40, 50, 60, 70)
SHOWN_LEVELS = (10, 20, 40)
FIRST_SEED = 301


def scan_of(folder: Path, preset: str, subject: int, level: int) -> Path:
    """With exactly 80 motion states, as the paper's phantom has."""
    path = folder / f"{preset}-subject{subject + 1}-motion{level:02}.h5"
    if not path.exists():
        changes = {"seed": FIRST_SEED + subject, "motion": level / 100, "exact_states": True}
        phantom = simulate(replace(PRESETS[preset], **changes))
        write_scan(path, phantom.scan, phantom.truth)
    return path


def values(outcomes: list, method: str, measure: str) -> np.ndarray:
    return np.array([outcome.metrics[method][measure] for outcome in outcomes])


def table(by_level: dict[int, list], measure: str, digits: int) -> list[list[str]]:
    rows = []
    for level, outcomes in by_level.items():
        cs, paper, plus = (values(outcomes, method, measure) for method in METHODS)
        means = [estimate(scores[~np.isnan(scores)]) for scores in (cs, paper, plus)]
        both = ~np.isnan(cs + paper + plus)
        tests = [p_value(paired(a[both], b[both]).p) for a, b in ((paper, cs), (plus, paper))]
        rows.append([f"{level}%", *(plus_minus(m.mean, m.sem, digits) for m in means), *tests])
    return rows


def curves(by_level: dict[int, list]) -> Figure:
    figure = Figure((9, 6), layout="constrained")
    for axes, measure in zip(figure.subplots(2, 2).flat, MEASURES, strict=True):
        for method in METHODS:
            scores = [values(outcomes, method, measure) for outcomes in by_level.values()]
            means = [estimate(level[~np.isnan(level)]) for level in scores]
            style = {"color": METHOD_COLOURS[method], "label": METHOD_LABELS[method], "capsize": 2}
            axes.errorbar(list(by_level), [m.mean for m in means], [m.sem for m in means], **style)
        for level, outcomes in by_level.items():
            pair = np.array([values(outcomes, method, measure) for method in METHODS[:2]])
            if paired(*pair[:, ~np.isnan(pair).any(axis=0)]).p < 0.05:
                axes.text(level, 1, "*", ha="center", transform=axes.get_xaxis_transform())
        axes.set(xlabel="Bulk motion, %", ylabel=METRICS[measure])
    figure.axes[0].legend(frameon=False)
    return figure


def examples(first_subject: dict) -> tuple[Figure, Figure]:
    count = len(first_subject)
    frames = Figure((10, 2.7 * count), layout="constrained")
    traces = Figure((10, 1.9 * count), layout="constrained")
    rows = zip(
        frames.subfigures(count, 4, squeeze=False),
        traces.subplots(count, squeeze=False)[:, 0],
        first_subject.items(),
        strict=True,
    )
    for panels, axes, (level, outcome) in rows:
        result, truth = emore.read_result(outcome.output), read_truth(outcome.scan)
        true = Cine(truth.image, truth.geometry)
        plane = cardiac_planes(*true.position([truth.apex, truth.mitral]))["short-axis"]
        centre = true.position(truth.blood_pool)
        cines = {"Truth": true, **{METHOD_LABELS[m]: Cine.of(result, m) for m in METHODS}}
        for panel, (label, cine) in zip(panels, cines.items(), strict=True):
            panel.suptitle(f"{label}, {level}%", fontsize=10)
            framing = Framing(plane=plane, crosshair=centre, window=true.window())
            draw_panel(panel, cine, framing, (0, 0))
        made = result["emore"]
        draw_respiration(
            axes,
            result.gating,
            made.outlier_weight,
            motion=truth.motion_intervals,
            episodes=made.episodes,
        )
        axes.set_title(f"EMORe, {level}%", loc="left", fontsize=10)
    return frames, traces


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--preset", default="small", choices=list(PRESETS))
    parser.add_argument("--subjects", type=int, default=5)
    parser.add_argument("--levels", type=int, nargs="+", default=LEVELS)
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    scans, results = (make_folder(options.folder / name) for name in ("scans", "results"))
    subjects = options.subjects
    paths = [
        scan_of(scans, options.preset, n, level)
        for level in options.levels
        for n in range(subjects)
    ]
    tasks = cohort_tasks(paths, results, PLAIN, METHODS, "auto")
    outcomes = compute(tasks, results, "Phantom study", options.scheduler)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise SystemExit("\n".join(errors))
    by_level = {
        level: outcomes[i * subjects : (i + 1) * subjects] for i, level in enumerate(options.levels)
    }

    page = Page("Phantom study")
    columns = ["Motion", *(METHOD_LABELS[m] for m in METHODS), "p, EMORe–CS", "p, EMORe+–EMORe"]
    for measure, digits in MEASURES.items():
        rows = table(by_level, measure, digits)
        page.heading(METRICS[measure])
        page.table(columns, rows, "Mean ± SEM over the subjects; paired t-tests.")
        print(METRICS[measure], *(f"| {' | '.join(row)} |" for row in [columns, *rows]), sep="\n")
    for method in METHODS:
        seconds, iterations = (values(outcomes, method, name) for name in ("seconds", "iterations"))
        print(f"{method}: {seconds.mean():.1f} s, {iterations.mean():.1f} iterations on average")
    shown = [level for level in SHOWN_LEVELS if level in by_level] or list(by_level)[:1]
    figures = (curves(by_level), *examples({level: by_level[level][0] for level in shown}))
    for name, figure in zip(("curves", "frames", "traces"), figures, strict=True):
        figure.savefig(options.folder / f"study-{name}.png", dpi=90)
        page.figure(figure, name.capitalize())
    page.write(options.folder / "study.html", overwrite=True)


if __name__ == "__main__":
    main()
