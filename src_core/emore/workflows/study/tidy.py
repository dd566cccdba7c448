"""A study as tidy rows: one per answer, and one per statistic."""

from collections.abc import Iterator
from dataclasses import asdict

from emore.export.tables import Row
from emore.workflows.study.analysis import Analysis
from emore.workflows.study.merge import Merged
from emore.workflows.study.scores import COMMENT, NO_PREFERENCE, PREFERENCE


def answer_rows(merged: Merged) -> Iterator[Row]:
    """Every standing answer, unblinded; practice and repeats are marked."""
    design = merged.key.design
    for reader in merged.readers:
        for (trial, slot), answer in sorted(reader.answers.items()):
            showing = reader.reading.showings[trial]
            item = merged.key.items[showing.item]
            method = design.labels[showing.method_on(slot.side)] if slot.side else ""
            value = answer.value
            if slot == PREFERENCE and value != NO_PREFERENCE:
                value = design.labels[showing.method_on(str(value))]
            scale = None if slot in (PREFERENCE, COMMENT) else int(slot.question) - 1
            yield {
                "reader": reader.reading.reader,
                "scripted": reader.scripted,
                "trial": trial + 1,
                "kind": "practice" if item.practice else "repeat" if showing.repeat else "scored",
                "subject": item.subject,
                "case": item.case,
                "cine": showing.item + 1,
                "plane": item.view.plane_name,
                "state": item.state_name,
                "method_a": design.labels[showing.method_on("A")],
                "question": slot.question if scale is None else design.form.questions[scale].text,
                "side": slot.side,
                "method": method,
                "score": None if scale is None else value,
                "text": value if scale is None else "",
                "time": answer.time.isoformat(),
                "revisions": answer.revision,
            }


def statistic_rows(analysis: Analysis) -> Iterator[Row]:
    """Every number of the report's tables."""

    def rows(question: str, reader: str, unit: str, values: Row) -> Iterator[Row]:
        for name, value in values.items():
            about = {"question": question, "reader": reader, "unit": unit}
            yield about | {"statistic": name, "value": value}

    methods = analysis.key.design.methods
    for row in analysis.comparisons():
        found = row.paired
        values = {"n": found.count, "t": found.t, "p": found.p, "p_bonferroni": row.corrected_p}
        values |= {"tests": row.tests, "p_wilcoxon": found.wilcoxon_p}
        estimates = (found.first, found.second, found.difference)
        for name, estimate in zip((*methods, "difference"), estimates, strict=True):
            values |= {f"{name}_mean": estimate.mean, f"{name}_sem": estimate.sem}
            values[f"{name}_ci_low"], values[f"{name}_ci_high"] = estimate.interval
        yield from rows(row.question, row.reader, row.unit, values)
    for agreement in analysis.agreements():
        fields = asdict(agreement)
        yield from rows(fields.pop("question"), fields.pop("readers"), "score", fields)
    for vote in analysis.preferences() if analysis.key.design.form.preference else ():
        counts = {f"prefer_{methods[0]}": vote.first, f"prefer_{methods[1]}": vote.second}
        counts["no_preference"] = vote.neither
        yield from rows("preference", vote.reader, "vote", {**counts, "p_sign": vote.p})
