"""What images, entries and scans are called on screen. File names can be kept out of all of it."""

from collections.abc import Sequence

from emore.methods import METHOD_LABELS
from emore.params import DECLARED, described
from emore_napari.history import Entry
from emore_napari.review.view import Label


class Captions:
    """While `hidden`, subjects go by numbers, since a file's name may be a patient's."""

    def __init__(self) -> None:
        self.hidden = False
        self._subjects: list[str] = []

    def subject(self, key: str, file_name: str) -> str:
        """What to call the scan with this checksum, or other `key`."""
        if key not in self._subjects:
            self._subjects.append(key)
        return f"Scan {self._subjects.index(key) + 1}" if self.hidden else file_name

    def name(self, entry: Entry) -> str:
        """An entry's own name."""
        return entry.neutral_name if self.hidden else entry.name

    def title(self, entry: Entry) -> str:
        """An entry's name with its scan's, unless it is named after its file already."""
        subject = self.subject(entry.subject, entry.file_name)
        if entry.named_after_file and not self.hidden:
            return subject
        return f"{self.name(entry)} · {subject}"

    def label(self, entry: Entry, method: str, shown: Sequence[Entry]) -> Label:
        """For one of an entry's images among the `shown` entries.

        Args:
            entry: The run or result.
            method: Which of its images.
            shown: All entries on screen; with several, the label tells them apart.
        """
        caption = METHOD_LABELS.get(method, method)
        if len(shown) > 1:
            caption += f" · {entry.neutral_name}"
        elif entry.params and (entry.params.preview or entry.params.resolution < 1):
            caption += " (preview)"
        subject = self.subject(entry.subject, entry.file_name)
        parameters = differing_parameters(entry, method, shown)
        return Label(caption, subject, parameters, score_text(entry, method))


def score_text(entry: Entry, method: str) -> str:
    """The held-out misfit of one of an entry's images; empty if it has none."""
    score = entry.scores.get(method)
    return "" if score is None else f"held-out misfit {score:.3f} σ"


def differing_parameters(entry: Entry, method: str, shown: Sequence[Entry]) -> str:
    """An image's parameters that auto-tune chose, or in which the `shown` entries differ."""
    if entry.params is None:
        return ""
    own = entry.params_of(method) or entry.params
    others = [other.params for other in shown if other.params]
    differing = {name for other in (entry.params, *others) for name in own.differences(other)}
    return ", ".join(described(name, getattr(own, name)) for name in DECLARED if name in differing)
