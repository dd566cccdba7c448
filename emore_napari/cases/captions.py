"""What cases, entries, images and new files are called. File names can be kept out of all of it."""

import re
from collections.abc import Sequence

from emore.data.method_table import METHOD_LABELS
from emore.data.params import DECLARED, described
from emore.workflows.study.stored import slug
from emore_napari.cases.case import Case
from emore_napari.cases.entry import Entry
from emore_napari.view.view import Label

_EXTENSION = re.compile(r"(\.nii)?\.\w+(?= \(\d+\)$|$)")


class Captions:
    """While `hidden`, cases go by numbers, since a file's name may be a patient's."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.hidden = False
        self._cases = cases

    def case(self, case: Case) -> str:
        """Its file's name, and as much more as tells it from the other cases; empty for none."""
        if case not in self._cases:
            return ""
        if self.hidden:
            return f"Case {case.number}"
        name, folder = case.path.name, case.path.parent.name
        namesakes = [other for other in self._cases if other.path.name == name]
        if len(namesakes) == 1:
            return name
        if [other.path.parent.name for other in namesakes].count(folder) == 1:
            return f"{folder}/{name}"
        return f"{name} ({case.number})"

    def entry(self, entry: Entry) -> str:
        """An entry's own name."""
        return entry.name if self.hidden else entry.file_name or entry.name

    def title(self, case: Case, entry: Entry | None) -> str:
        """A case's name, with that of an entry unless the case is named after it."""
        if entry is None or self.entry(entry) == case.path.name:
            return self.case(case)
        return f"{self.case(case)} · {self.entry(entry)}"

    def file_name(self, case: Case, what: str, extension: str = "") -> str:
        """The name to suggest for a file of this case, such as anna-function.csv."""
        parts = (slug(_EXTENSION.sub("", self.case(case))), slug(what))
        return "-".join(filter(None, parts)) + extension

    def result_file_name(self, case: Case, entry: Entry) -> str:
        """The name to suggest for saving an entry."""
        named_after_it = self.entry(entry) == case.path.name
        what = "" if named_after_it else _EXTENSION.sub("", self.entry(entry))
        return self.file_name(case, what, ".h5")


def label(entry: Entry, method: str, shown: Sequence[Entry]) -> Label:
    """For one of an entry's images among the `shown` entries.

    Args:
        entry: The run or result.
        method: Which of its images.
        shown: All entries on screen; with several, the label tells them apart.
    """
    caption = METHOD_LABELS.get(method, method)
    if len(shown) > 1:
        caption += f" · {entry.name}"
    elif entry.params and (entry.params.preview or entry.params.resolution < 1):
        caption += " (preview)"
    return Label(caption, _differing_parameters(entry, method, shown), score_text(entry, method))


def score_text(entry: Entry, method: str) -> str:
    """The held-out misfit of one of an entry's images; empty if it has none."""
    score = entry.scores.get(method)
    return "" if score is None else f"held-out misfit {score:.3f} σ"


def _differing_parameters(entry: Entry, method: str, shown: Sequence[Entry]) -> str:
    """An image's parameters that are its method's own, or in which the `shown` entries differ."""
    if entry.params is None:
        return ""
    own = entry.in_force.get(method, entry.params)
    others = [other.params for other in shown if other.params]
    differing = {name for other in (entry.params, *others) for name in own.differences(other)}
    return ", ".join(described(name, getattr(own, name)) for name in DECLARED if name in differing)
