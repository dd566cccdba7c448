"""One case as a PDF. It names the case as it is told to, and holds no other identifier."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure, SubFigure
from matplotlib.transforms import Bbox
from pydantic import TypeAdapter

import emore
from emore.analysis.function.measure import HEADINGS, doubts, function_rows, outlines
from emore.analysis.function.plots import draw_volumes
from emore.data.method_table import METHOD_LABELS, reweighting_first
from emore.data.params import LAMBDAS, described
from emore.data.result import Result
from emore.data.ventricle import Ventricle
from emore.export.describe import result_facts
from emore.export.html_page import number
from emore.export.respiratory_plot import draw_respiration
from emore.io.atomic import atomic_file
from emore.view.cine import Cine, respiratory_name
from emore.view.framing import Framing
from emore.view.measurements import Measurement
from emore.view.planes import cardiac_planes

_A4 = (8.27, 11.69)
_LINES_PER_PAGE = 52
_NOTICE = "For research use only. Not for diagnosis."


def write_report(path: Path, result: Result, *, case: str = "", overwrite: bool = False) -> None:
    """Key frames, volumes, measurements, scan quality and settings.

    Args:
        path: The PDF file.
        result: With its `ventricles`. The measurements are those of its `view`.
        case: Whose it is; written on every page.
        overwrite: Whether an existing file may be replaced.
    """
    ventricles = {METHOD_LABELS[method]: one for method, one in result.ventricles.items()}
    cines = {METHOD_LABELS[method]: Cine.of(result, method) for method in result.ventricles}
    lines = [part for line in _facts(result, cines) for part in textwrap.wrap(line, 105) or [""]]
    figures = [_function_page(result, ventricles), _frames_page(cines, ventricles)]
    for start in range(0, len(lines), _LINES_PER_PAGE):
        figures.append(_facts_page(result, lines[start : start + _LINES_PER_PAGE], start == 0))
    with (
        atomic_file(path, overwrite=overwrite) as partial,
        partial.open("wb") as file,
        PdfPages(file, metadata={"Title": "Left-ventricular function"}) as pages,
    ):
        for figure in figures:
            figure.text(0.06, 0.943, case, fontsize=10, parse_math=False)
            pages.savefig(figure)


def _page(title: str, *heights: float) -> tuple[Figure, list[SubFigure]]:
    figure = Figure(figsize=_A4, layout="constrained")
    figure.get_layout_engine().set(rect=(0.05, 0.04, 0.9, 0.89))  # type: ignore[union-attr, call-arg]
    figure.text(0.06, 0.96, title, fontsize=15, weight="bold")
    figure.text(0.06, 0.02, f"{_NOTICE} emore-napari {emore.__version__}", color="#b00020")
    return figure, list(
        figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    )


def _function_page(result: Result, ventricles: Mapping[str, Ventricle]) -> Figure:
    figure, (top, middle, bottom) = _page("Left-ventricular function", 5, 4, 1.5)
    states = len(next(iter(ventricles.values())).doubtful)
    cells = [
        [
            METHOD_LABELS[row["method"]],
            respiratory_name(row["respiratory_state"], states),
            *(number(row[name], 1) for name in HEADINGS),
        ]
        for row in function_rows(result.ventricles)
    ]
    axes = top.subplots()
    axes.axis("off")
    height = min(1.0, (len(cells) + 1) / 14)
    widths = (1, 1.5, 1, 1, 1, 1, 1.3)
    headings = ["Method", "Breathing", *HEADINGS.values()]
    table = axes.table(
        cells, colLabels=headings, colWidths=widths, bbox=Bbox.from_bounds(0, 1 - height, 1, height)
    )
    table.auto_set_font_size(False)
    table.set_fontsize(9)
    draw_volumes(middle, ventricles)  # type: ignore[arg-type]
    notes = ["Papillary muscles count to the cavity. Red rings mark doubtful frames."]
    for label, ventricle in ventricles.items():
        origin = (
            "corrected or imported by the user" if ventricle.edited else "automatic, not corrected"
        )
        notes.append(f"{label}: contours {origin}. {doubts(ventricle)}")
    bottom.text(0.02, 0.9, "\n".join(notes), va="top", fontsize=8)
    return figure


def _frames_page(cines: Mapping[str, Cine], ventricles: Mapping[str, Ventricle]) -> Figure:
    figure, (part,) = _page("Key frames at end-expiration", 1)
    names = ("short-axis", "two-chamber", "four-chamber")
    grid = part.subplots(max(4, 2 * len(cines)), len(names))
    for axes in grid.flat:
        axes.axis("off")
    lead = next(iter(ventricles.values()))
    valve, length = lead.valves[0, lead.lengths[0].argmax()], float(lead.lengths[0].max())
    planes, middle = (
        cardiac_planes(valve + lead.axes[0] * length, valve),
        valve + 0.45 * length * lead.axes[0],
    )
    window, rows = next(iter(cines.values())).window(), iter(grid)
    for label, cine in cines.items():
        curve = ventricles[label].volumes()[0]
        for moment, phase in (("end-diastole", curve.argmax()), ("end-systole", curve.argmin())):
            for axes, name in zip(next(rows), names, strict=True):
                place, size = tuple(middle), (1.8 * length,) * 2
                framing = Framing(
                    plane=planes[name], crosshair=place, window=window, centre=place, size=size
                )
                section = framing.section(cine, 200)
                axes.imshow(cine.frame(section, 0, phase), "gray", vmin=window[0], vmax=window[1])
                for line in outlines(ventricles[label], (0, phase), section.plane, middle):
                    down, right = section.pixel_of(line).T
                    axes.plot(right, down, color="#ff5d5d", linewidth=0.8)
                axes.set_title(f"{label}, {moment}, {name}", fontsize=8)
    return figure


def _facts_page(result: Result, lines: Sequence[str], with_plot: bool) -> Figure:
    figure, (top, bottom) = _page("Measurements, scan quality and settings", 1, 5)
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
    stored = result.view.get("screen", {}).get("measurements", ())
    for count, one in enumerate(TypeAdapter(list[Measurement]).validate_python(stored), start=1):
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
