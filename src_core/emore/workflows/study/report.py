"""The study's report: one HTML page, and two CSV files beside it."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from emore.export.html_page import Page, interval, number, p_value, plus_minus
from emore.export.tables import write_csv
from emore.io.atomic import check_destination
from emore.utils.errors import InputError
from emore.workflows.study.analysis import Analysis, Comparison
from emore.workflows.study.figures import question_figure
from emore.workflows.study.merge import Merged
from emore.workflows.study.scores import COMMENT
from emore.workflows.study.tidy import answer_rows, statistic_rows

SCRIPTED = "Scores marked as scripted were given by a program. They are no one's judgement."
_NOTES = {
    "cine": "Each cine is one observation, as in the EMORe paper. Cines of one subject are not "
    "independent, so these p-values may be too small.",
    "subject": "Each subject is one observation: the mean of their cines.",
}


def report_files(path: Path) -> list[Path]:
    """The page, the answers and the statistics."""
    return [path, *(path.with_name(f"{path.stem}-{part}.csv") for part in ("scores", "statistics"))]


def caveats(merged: Merged) -> list[str]:
    """What anyone who reads the report must know: scripted scores, and unfinished readers."""
    return [SCRIPTED, *merged.gaps()] if merged.scripted else merged.gaps()


def write_report(merged: Merged, path: Path, *, overwrite: bool = False) -> list[Path]:
    """Write `report_files(path)`."""
    if not merged.active:
        raise InputError(
            "There are no scores yet. Put the readers' scores-….jsonl files beside the key, "
            "or choose them."
        )
    check_destination(path, overwrite=overwrite)
    _, scores, statistics = files = report_files(path)
    for file in (scores, statistics):
        check_destination(file, overwrite=overwrite)
    analysis = Analysis(merged)
    _page(merged, analysis).write(path, overwrite=overwrite)
    write_csv(scores, answer_rows(merged), overwrite=overwrite)
    write_csv(statistics, statistic_rows(analysis), overwrite=overwrite)
    return files


def comparison_table(
    rows: Sequence[Comparison], labels: Sequence[str]
) -> tuple[list[str], list[list[str]]]:
    """Headings and cells, as for a paper."""
    headings = ["Reader", "n", *labels, "Difference", "95% CI", "t", "p", "p, Bonferroni"]
    cells = [
        [
            row.reader,
            str(found.count),
            *(plus_minus(e.mean, e.sem) for e in (found.first, found.second, found.difference)),
            interval(found.difference.interval),
            number(found.t),
            *map(p_value, (found.p, row.corrected_p, found.wilcoxon_p)),
        ]
        for row in rows
        for found in [row.paired]
    ]
    return [*headings, "p, Wilcoxon"], cells


def _page(merged: Merged, analysis: Analysis) -> Page:
    first, second = merged.key.design.labels
    title = f"Blinded reading: {first} and {second}"
    page = Page(f"{title} (scripted scores)" if merged.scripted else title)
    for text in caveats(merged):
        page.warning(text)
    _describe(page, merged)
    for index in range(len(analysis.questions)):
        _question(page, analysis, index)
    _agreement(page, analysis)
    if merged.key.design.form.preference:
        page.heading("Preference")
        page.table(
            ["Reader", first, second, "Neither", "p, sign test"],
            [
                (v.reader, v.first, v.second, v.neither, p_value(v.p))
                for v in analysis.preferences()
            ],
            "The total is not tested, because readers judged the same cines.",
        )
    _comments(page, merged)
    return page


def _describe(page: Page, merged: Merged) -> None:
    key = merged.key
    scored = [item for item in key.items if not item.practice]
    page.text(
        f"Pairs of cines: {len(scored)}. Subjects: {len({item.subject for item in scored})}. "
        "Each pair was shown side by side, without labels and normalised by one rule. Order and "
        "sides were randomised for each reader, with sides balanced. Practice pairs "
        f"({len(key.items) - len(scored)}) and hidden repeats ({key.design.repeats}) are left out "
        f"of the comparison, as are pairs with a side unscored. Study {key.study}."
    )
    rows = []
    for reader in merged.readers:
        total, answers = len(scored) + key.design.repeats, reader.answers.values()
        done = total - len(reader.unfinished(key))
        revised = sum(answer.revision > 0 for answer in answers if answer.slot != COMMENT)
        last = max((f"{answer.time:%Y-%m-%d %H:%M}" for answer in answers), default=None)
        rows.append((reader.label, f"{done} of {total}", revised, last))
    page.table(["Reader", "Pairs finished", "Answers revised", "Last answer (UTC)"], rows)


def _question(page: Page, analysis: Analysis, index: int) -> None:
    question, labels = analysis.questions[index], analysis.key.design.labels
    rows = [row for row in analysis.comparisons() if row.question == question.text]
    page.heading(question.text)
    scale = ", ".join(f"{score} {text}" for score, text in enumerate(question.labels, start=1))
    page.text(
        f"Scale: {scale}. Values are mean ± SEM; the difference is {labels[0]} − {labels[1]}. "
        f"Tests are paired and two-sided. Bonferroni's factor is {rows[0].tests} for each reader "
        f"(readers × questions), and {rows[-1].tests} for the mean of all readers (questions). "
        "Intervals and Wilcoxon's test are uncorrected. A dash means too few pairs, or "
        "differences without any variance."
    )
    for unit, note in _NOTES.items():
        page.table(*comparison_table([row for row in rows if row.unit == unit], labels), note)
    caption = "Left: the scores given. Right: one line per subject, with mean ± SEM."
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still spelt out in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        page.figure(question_figure(analysis, index), caption)


def _agreement(page: Page, analysis: Analysis) -> None:
    rows = [
        (a.question, a.readers, a.count, *map(number, (a.exact, a.linear_kappa, a.quadratic_kappa)))
        for a in analysis.agreements()
    ]
    page.heading("Agreement")
    if not rows:
        page.text("Agreement needs two readers, or hidden repeats.")
        return
    page.table(
        ["Question", "Readers", "Scores", "Share identical", "κ, linear", "κ, quadratic"],
        rows,
        "Cohen's weighted κ over both methods' scores. It is undefined if all scores are equal.",
    )


def _comments(page: Page, merged: Merged) -> None:
    labels = {reader.reading.reader: reader.label for reader in merged.readers}
    rows = [
        (labels[row["reader"]], row["case"], row["state"], row["method_a"], row["text"])
        for row in answer_rows(merged)
        if row["question"] == COMMENT.question and row["text"]
    ]
    if rows:
        page.heading("Comments")
        page.table(["Reader", "Case", "State", "A was", "Comment"], rows)
