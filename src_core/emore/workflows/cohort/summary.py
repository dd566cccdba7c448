"""A cohort's or sweep's summary, as CSV and HTML."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from emore.analysis.function.measure import HEADINGS
from emore.analysis.function.plots import bland_altman
from emore.data.method_table import METHOD_LABELS
from emore.export.html_page import Page
from emore.export.tables import write_csv
from emore.workflows.cohort.outcome import METRICS, Outcome


def write_summary(folder: Path, title: str, outcomes: Sequence[Outcome]) -> None:
    """Write summary.csv and summary.html anew; they hold nothing that the results do not.

    Args:
        folder: Holds the results.
        title: Of the page.
        outcomes: One per result, failures included.
    """
    rows = [
        {
            "scan": str(outcome.scan),
            "result": "" if outcome.error else outcome.output.name,
            "status": outcome.status,
            "method": method,
            **{name: values.get(name) for name in METRICS},
            "warnings": " ".join(outcome.warnings),
            "error": outcome.error,
        }
        for outcome in outcomes
        for method, values in (outcome.metrics or {"": {}}).items()
    ]
    write_csv(folder / "summary.csv", rows, overwrite=True)

    page, failed = Page(title), [outcome for outcome in outcomes if outcome.error]
    page.text(f"{len(outcomes) - len(failed)} of {len(outcomes)} results are ready.")
    for error in dict.fromkeys(
        f"{outcome.scan.name} failed. {outcome.error}" for outcome in failed
    ):
        page.warning(error)
    page.heading("Overview")
    page.table(
        ["Result", "Method", *METRICS.values(), "Warnings"],
        [
            [
                _name(outcome),
                METHOD_LABELS.get(method, "failed"),
                *_cells(values),
                len(outcome.warnings),
            ]
            for outcome in outcomes
            for method, values in (outcome.metrics or {"": {}}).items()
        ],
    )
    _add_function(page, folder, outcomes)
    for outcome in outcomes:
        if outcome.error:
            continue
        page.heading(outcome.output.stem)
        page.image(outcome.thumbnail.read_bytes(), "End-expiration, first cardiac bin.")
        page.table(
            ["Method", *METRICS.values()],
            [
                [METHOD_LABELS[method], *values.values()]
                for method, values in outcome.metrics.items()
            ],
        )
        for warning in outcome.warnings:
            page.warning(warning)
    page.write(folder / "summary.html", overwrite=True)


def _add_function(page: Page, folder: Path, outcomes: Sequence[Outcome]) -> None:
    """Write function.csv, and compare each two methods at end-expiration."""
    rows = [{"result": one.output.name, **row} for one in outcomes for row in one.function]
    if not rows:
        return
    write_csv(folder / "function.csv", rows, overwrite=True)
    expired = {(row["result"], row["method"]): row for row in rows if row["respiratory_state"] == 0}
    page.heading("Left ventricle at end-expiration")
    page.table(
        ["Result", "Method", *HEADINGS.values(), "Flag"],
        [
            [Path(name).stem, METHOD_LABELS[method], *(row[key] for key in (*HEADINGS, "flag"))]
            for (name, method), row in expired.items()
        ],
        "function.csv has every respiratory state.",
    )
    for pair in combinations(dict.fromkeys(method for _, method in expired), 2):
        names = [
            name for name, method in expired if method == pair[0] and (name, pair[1]) in expired
        ]
        if names:
            values = {
                key: np.array([[expired[name, method][key] for method in pair] for name in names])
                for key in ("edv_ml", "esv_ml", "ef_percent")
            }
            labels = [METHOD_LABELS[method] for method in pair]
            caption = f"Bland–Altman plots of {' and '.join(labels)}, one point per scan."
            flagged = sum(any(expired[name, method]["flag"] for method in pair) for name in names)
            if flagged:
                caption += f" {flagged} of these {len(names)} scans are flagged."
            page.figure(bland_altman(values, labels), caption)


def _name(outcome: Outcome) -> str:
    return outcome.scan.name if outcome.error else outcome.output.stem


def _cells(values: Mapping[str, float]) -> list[float | None]:
    """One for each of `METRICS`; `None` where it was not measured."""
    measured = {name: value for name, value in values.items() if not math.isnan(value)}
    return [measured.get(name) for name in METRICS]
