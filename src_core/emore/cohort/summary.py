"""A cohort's or sweep's summary, as CSV and HTML."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from emore.cohort.outcome import METRICS, Outcome
from emore.methods import METHOD_LABELS
from emore.report.page import Page
from emore.report.tables import write_csv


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


def _name(outcome: Outcome) -> str:
    return outcome.scan.name if outcome.error else outcome.output.stem


def _cells(values: Mapping[str, float]) -> list[float | None]:
    """One for each of `METRICS`; `None` where it was not measured."""
    measured = {name: value for name, value in values.items() if not math.isnan(value)}
    return [measured.get(name) for name in METRICS]
