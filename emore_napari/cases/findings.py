"""The doubts about what is on screen, and the scanner's faults that were removed from it."""

import re

from emore.data.params import DECLARED
from emore_napari.cases.entry import UNFINISHED
from emore_napari.cases.session import Session

# Longer symbols come first, so that λ_c is not taken for λ.
_IN_WORDS = {
    **{
        item.symbol: f"the {item.label.lower()}" for item in DECLARED.values() if "_" in item.symbol
    },
    "noise level σ": "noise level",
    "σ": "the noise level",
    "τ": "the outlier threshold",
    "λ": "the smoothing",
    "η": "the stopping threshold",
}


def findings(session: Session) -> tuple[list[str], list[str]]:
    """The current case's warnings and corrections: of its images, or else of its scan."""
    case = session.case
    results = {entry: entry.outline for entry in reversed(case.shown) if entry.outline}
    warnings: list[str] = []
    corrections: list[str] = []
    for entry, result in results.items():
        whose = f"{session.captions.entry(entry)}: " if len(results) > 1 else ""
        unfinished = [UNFINISHED] if entry.unfinished and not entry.running else []
        own = (text for made in result.reconstructions.values() for text in made.warnings)
        warnings += [whose + text for text in dict.fromkeys((*unfinished, *result.warnings, *own))]
        corrections += [whose + text for text in result.corrections]
    if results or case.scan is None or case.survey is None:
        return warnings, corrections
    warnings = [*case.scan.scan.warnings, *case.survey.noise.warnings, *case.survey.warnings]
    if case.gating is not None:
        warnings += case.gating.warnings
    return warnings, list(case.survey.corrections)


def without_symbols(text: str) -> str:
    """`text` for a reader who does not know the parameters' Greek letters."""
    symbols = "|".join(_IN_WORDS)
    return re.sub(rf"(?<!\w)({symbols})(?!\w)", lambda found: _IN_WORDS[found[0]], text)
