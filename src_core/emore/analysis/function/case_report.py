"""One case as a PDF. It names the case as it is told to, and holds no other identifier."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.transforms import Bbox

import emore
from emore.analysis.function.doubts import with_marks_checked
from emore.analysis.function.measure import (
    HEADINGS,
    contour_origin,
    doubts,
    function_table,
    headline_method,
    saved_marks,
)
from emore.analysis.function.plots import compare_volumes, draw_key_frames
from emore.analysis.function.subject import Subject
from emore.analysis.function.summary_page import LEFT, RIGHT, WARNING_INK, draw_summary
from emore.data.method_table import METHOD_LABELS, reweighting_first
from emore.data.params import LAMBDAS, described
from emore.data.result import Result
from emore.data.ventricle import Ventricle
from emore.export.describe import result_facts
from emore.export.respiratory_plot import draw_respiration
from emore.io.atomic import atomic_file
from emore.utils.errors import InputError
from emore.view.cine import Cine
from emore.view.measurements import stored_measurements

_A4 = (8.27, 11.69)
_LINES_PER_PAGE = 52
_NOTICE = "For research use only. Not for diagnosis."


def write_report(
    path: Path,
    result: Result,
    *,
    case: str = "",
    subject: Subject | None = None,
    reader: str = "",
    method: str | None = None,
    overwrite: bool = False,
) -> None:
    """A page to sign, and then every result, the measurements, scan quality and settings.

    Args:
        path: The PDF file.
        result: With its `ventricles`. The measurements are those of its `view`.
        case: Whose it is; written on every page, unless the `subject` has a name.
        subject: With a height and a weight, volumes are also indexed.
        reader: Who is to sign.
        method: Whose image gives the first page's result; by default `headline_method`.
        overwrite: Whether an existing file may be replaced.
    """
    subject = subject or Subject()
    _check_letters(subject.name + reader)
    ventricles = with_marks_checked(result.ventricles, saved_marks(result))
    cines = {name: Cine.of(result, name) for name in ventricles}
    method = method or headline_method(ventricles)
    pages = [_page("Left-ventricular function"), _results_page(ventricles)]
    draw_summary(
        pages[0], METHOD_LABELS[method], cines[method], ventricles[method], subject, reader
    )
    for other in ventricles:
        if other != method:
            pages.append(_page(f"Key frames of {METHOD_LABELS[other]}"))
            grid = pages[-1].add_gridspec(2, 3, left=LEFT, right=RIGHT, top=0.89, bottom=0.55)
            draw_key_frames(grid.subplots(squeeze=False), cines[other], ventricles[other])
    labelled = {METHOD_LABELS[name]: cine for name, cine in cines.items()}
    lines = [part for line in _facts(result, labelled) for part in textwrap.wrap(line, 105) or [""]]
    for start in range(0, len(lines), _LINES_PER_PAGE):
        pages.append(_facts_page(result, lines[start : start + _LINES_PER_PAGE], start == 0))
    name = textwrap.fill(subject.name or case, 75, max_lines=2)
    with (
        atomic_file(path, overwrite=overwrite) as partial,
        partial.open("wb") as file,
        PdfPages(file, metadata={"Title": "Left-ventricular function"}) as pdf,
    ):
        for count, page in enumerate(pages, start=1):
            page.text(LEFT, 0.945, name, size=11, weight="bold", va="top", parse_math=False)
            page.text(RIGHT, 0.025, f"Page {count} of {len(pages)}", size=8, ha="right")
            pdf.savefig(page)


def _check_letters(names: str) -> None:
    """A name that is printed as empty boxes would identify nobody."""
    font = get_font(findfont(FontProperties()))
    if not all(letter.isspace() or font.get_char_index(ord(letter)) for letter in names):
        raise InputError(
            "The report's font lacks some letters of the subject or the reader. Type those in "
            "Latin, Greek or Cyrillic letters."
        )


def _page(title: str) -> Figure:
    page = Figure(figsize=_A4)
    page.text(LEFT, 0.955, title, size=15, weight="bold")
    page.text(LEFT, 0.025, f"{_NOTICE} emore-napari {emore.__version__}", size=8, color=WARNING_INK)
    return page


def _parts(page: Figure, *heights: float) -> list[SubFigure]:
    """The page between its title and its foot, divided from top to bottom."""
    page.set_layout_engine("constrained", rect=(0.06, 0.045, 0.88, 0.86))
    parts = list(page.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0])
    for part in parts:
        part.set_facecolor("none")
    return parts


def _results_page(ventricles: Mapping[str, Ventricle]) -> Figure:
    page = _page("Every image and respiratory state")
    top, middle, bottom = _parts(page, 4.5, 3.5, 2.5)
    cells = function_table(ventricles)
    axes = top.subplots()
    axes.axis("off")
    height = min(1.0, (len(cells) + 1) / 14)
    table = axes.table(
        cells,
        colLabels=["Image", "Breathing", *HEADINGS.values(), "Flag"],
        colWidths=(1, 1.6, 1, 1, 1, 1, 1.4, 0.8),
        bbox=Bbox.from_bounds(0, 1 - height, 1, height),
    )
    table.auto_set_font_size(False)
    table.set_fontsize(9)
    compare_volumes(middle, {METHOD_LABELS[method]: one for method, one in ventricles.items()})
    notes = ["Amber rings mark doubtful frames."]
    for method, ventricle in ventricles.items():
        flags = doubts(ventricle) or "no flags"
        notes.append(
            textwrap.fill(f"{METHOD_LABELS[method]}, {contour_origin(ventricle)}: {flags}.", 115)
        )
    bottom.text(0.02, 0.95, "\n".join(notes), va="top", fontsize=8, linespacing=1.5)
    return page


def _facts_page(result: Result, lines: Sequence[str], with_plot: bool) -> Figure:
    figure = _page("Measurements, scan quality and settings")
    top, bottom = _parts(figure, 1, 5)
    method = reweighting_first(result.methods)[0]
    made, gating = result[method], result.gating_of(method)
    if with_plot and gating is not None:
        draw_respiration(
            top.subplots(),
            gating,
            made.outlier_weight,
            motion=result.motion_intervals,
            episodes=made.episodes,
            corrected=made.corrected,
        )
    bottom.text(
        0.02, 0.98, "\n".join(lines), va="top", fontsize=8, linespacing=1.5, parse_math=False
    )
    return figure


def _facts(result: Result, cines: Mapping[str, Cine]) -> Iterator[str]:
    stored = stored_measurements(result.view)
    for count, one in enumerate(stored, start=1):
        title = f"{one.kind.capitalize()} {count}"
        if one.kind == "region":
            values = (
                f"{label}: {one.text(cine, one.bin_of(cine, (0, 0)))}"
                for label, cine in cines.items()
            )
            yield f"{title}, {one.frame or 'in the first frame'}. {'; '.join(values)}"
        else:
            when = f", {one.frame}" if one.frame else ""
            yield f"{title}{when}: {one.size_text(next(iter(cines.values())))}"
    if stored:
        yield ""
    for label, value in result_facts(result):
        yield f"{label}: {value}"
    for method, made in result.reconstructions.items():
        if made.params is not None:
            main = (described(name, getattr(made.params, name)) for name in ("tau", *LAMBDAS))
            yield f"Settings of {METHOD_LABELS[method]}: {', '.join(main)}"
    own = (text for made in result.reconstructions.values() for text in made.warnings)
    for warning in (*result.warnings, *own):
        yield f"Warning: {warning}"
