"""The statistics of a merged study. Practice is left out, and repeats serve only agreement."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from emore.analysis.statistics import Paired, bonferroni, paired, sign_test, weighted_kappa
from emore.workflows.study.merge import Merged, Reader
from emore.workflows.study.scores import NO_PREFERENCE, PREFERENCE, SIDES, Slot


@dataclass(frozen=True)
class Comparison:
    """The two methods on one question.

    Attributes:
        unit: What was counted as one observation: `cine` or `subject`.
        tests: The size of the family that Bonferroni's correction allows for.
    """

    question: str
    reader: str
    unit: str
    paired: Paired
    tests: int

    @property
    def corrected_p(self) -> float:
        """Of the t-test."""
        return bonferroni(self.paired.p, self.tests)


@dataclass(frozen=True)
class Agreement:
    """Between two series of `count` scores of the same cines; `exact` is the share that match."""

    question: str
    readers: str
    count: int
    exact: float
    linear_kappa: float
    quadratic_kappa: float


@dataclass(frozen=True)
class Preference:
    """Counts for the first method, the second, and neither."""

    reader: str
    first: int
    second: int
    neither: int
    p: float


class Analysis:
    """Of the readers who have answered. Questions are given by their index."""

    def __init__(self, merged: Merged) -> None:
        self.key, self.readers = merged.key, merged.active
        self.questions = self.key.design.form.questions
        self.pooled_label = "All readers (scripted scores)" if merged.scripted else "All readers"
        self._subjects = np.array([item.subject for item in self.key.items])

    def scores(self, reader: Reader, question: int, *, repeat: bool = False) -> np.ndarray:
        """(item, method); NaN unless both sides were scored."""
        scores = np.full((len(self.key.items), 2), np.nan)
        for trial, showing in reader.trials(self.key, repeat=repeat).items():
            for side in SIDES:
                if answer := reader.answers.get((trial, Slot(str(question + 1), side))):
                    scores[showing.item, showing.method_on(side)] = answer.value
        scores[np.isnan(scores).any(axis=1)] = np.nan
        return scores

    def pooled(self, question: int) -> np.ndarray:
        """(item, method): the mean over readers, so that a cine counts once."""
        return _mean(np.array([self.scores(reader, question) for reader in self.readers]))

    def per_subject(self, values: np.ndarray) -> np.ndarray:
        """The mean of (item, ...) values for each subject."""
        subjects = dict.fromkeys(self._subjects)
        return np.array([_mean(values[self._subjects == subject]) for subject in subjects])

    def comparisons(self) -> Iterator[Comparison]:
        """By question and unit: each reader, then all together."""
        count = len(self.questions)
        for index, question in enumerate(self.questions):
            rows = [
                (r.label, self.scores(r, index), count * len(self.readers)) for r in self.readers
            ]
            rows.append((self.pooled_label, self.pooled(index), count))
            for unit in ("cine", "subject"):
                for label, scores, tests in rows:
                    values = scores if unit == "cine" else self.per_subject(scores)
                    yield Comparison(question.text, label, unit, paired(*values.T), tests)

    def agreements(self) -> Iterator[Agreement]:
        """Between each two readers, and within each reader who had repeats."""
        for index, question in enumerate(self.questions):
            for one, other in combinations(self.readers, 2):
                scores = self.scores(one, index), self.scores(other, index)
                yield _agreement(question.text, f"{one.label} with {other.label}", *scores)
            for reader in self.readers if self.key.design.repeats else ():
                scores = self.scores(reader, index), self.scores(reader, index, repeat=True)
                yield _agreement(question.text, f"{reader.label}, repeated", *scores)

    def preferences(self) -> Iterator[Preference]:
        """Per reader; in total; and by each subject's majority, whose counts are independent."""
        votes = np.array([self._votes(reader) for reader in self.readers])
        for reader, own in zip(self.readers, votes, strict=True):
            yield _preference(reader.label, own)
        yield _preference(self.pooled_label, votes, test=False)
        majority = self.per_subject(_mean(votes)).round(9)
        yield _preference(f"{self.pooled_label}, by subject", majority)

    def _votes(self, reader: Reader) -> np.ndarray:
        """Per item: 1 for the first method, −1 for the second, 0 for neither."""
        votes = np.full(len(self.key.items), np.nan)
        for trial, showing in reader.trials(self.key).items():
            if answer := reader.answers.get((trial, PREFERENCE)):
                side = str(answer.value)
                votes[showing.item] = side != NO_PREFERENCE and 1 - 2 * showing.method_on(side)
        return votes


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, without NaN, and without NumPy's warning where there is nothing else."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def _agreement(question: str, readers: str, first: np.ndarray, second: np.ndarray) -> Agreement:
    both = np.isfinite(first + second)
    a, b = first[both], second[both]
    kappas = weighted_kappa(a, b, 1), weighted_kappa(a, b, 2)
    return Agreement(question, readers, len(a), float(_mean(a == b)), *kappas)


def _preference(label: str, votes: np.ndarray, *, test: bool = True) -> Preference:
    first, second, neither = (int(kind.sum()) for kind in (votes > 0, votes < 0, votes == 0))
    return Preference(label, first, second, neither, sign_test(first, second) if test else np.nan)
