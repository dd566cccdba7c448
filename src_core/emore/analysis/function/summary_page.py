"""The report's first page: one result, the pictures to check it by, and a line to sign on."""

import textwrap
from datetime import date

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emore.analysis.function.measure import contour_origin
from emore.analysis.function.plots import draw_key_frames, draw_volumes
from emore.analysis.function.subject import Subject
from emore.data.ventricle import Function, Ventricle
from emore.export.html_page import number
from emore.view.cine import Cine, respiratory_name

WARNING_INK = "#b00020"
# Places on the page are shares of its width and height, from the bottom left.
LEFT, RIGHT = 0.07, 0.93
_LINE = 0.019
_METHOD_NOTE = (
    "Papillary muscles count to the cavity. The automatic contours were checked on short-axis "
    "stacks of real patients and on simulated 5D scans, but not on real 5D scans."
)


def draw_summary(
    page: Figure, label: str, cine: Cine, ventricle: Ventricle, subject: Subject, reader: str
) -> None:
    """Fill an A4 page, below its title.

    Args:
        page: An empty figure.
        label: The name of the image's method.
        cine, ventricle: The image and its contours. The result is that of end-expiration.
        subject, reader: Whose heart it is, and who signs.
    """
    figures = ventricle.function()[0]
    facts = {
        "Report date": date.today().isoformat(),
        "Image": f"{label}, {respiratory_name(0, len(ventricle.doubtful))}",
        "Contours": contour_origin(ventricle),
        "Body": _body(subject),
    }
    for count, (name, value) in enumerate(facts.items()):
        _write(page, LEFT, 0.905 - count * _LINE, name, color="dimgrey")
        _write(page, 0.2, 0.905 - count * _LINE, value)
    _rule(page, LEFT, RIGHT, 0.825)
    _write_result(page, figures, subject.surface_m2)
    _rule(page, LEFT, RIGHT, 0.655)

    grid = page.add_gridspec(2, 3, left=LEFT, right=RIGHT, top=0.63, bottom=0.3, hspace=0.14)
    draw_key_frames(grid.subplots(squeeze=False), cine, ventricle)
    draw_volumes(page.add_axes((0.13, 0.165, 0.42, 0.115)), ventricle)
    _write(page, 0.6, 0.28, textwrap.fill(_METHOD_NOTE, 46), size=8, color="dimgrey")

    for start, stop, caption in (
        (LEFT, 0.4, "Reader"),
        (0.44, 0.74, "Signature"),
        (0.78, RIGHT, "Date"),
    ):
        _rule(page, start, stop, 0.075)
        _write(page, start, 0.07, caption, size=8, color="dimgrey")
    _write(page, LEFT, 0.079, textwrap.fill(reader, 36, max_lines=2), va="bottom")


def _write_result(page: Figure, figures: Function, surface_m2: float | None) -> None:
    ink = WARNING_INK if figures.flag else "black"
    _write(page, LEFT, 0.81, "Ejection fraction", size=12)
    _write(
        page, LEFT, 0.785, f"{number(figures.ef_percent, 0)}%", size=40, weight="bold", color=ink
    )
    rows = (
        ("End-diastolic volume", figures.edv_ml, 0, "ml"),
        ("End-systolic volume", figures.esv_ml, 0, "ml"),
        ("Stroke volume", figures.sv_ml, 0, "ml"),
        ("Cardiac output", figures.output_l_per_min, 1, "l/min"),
    )
    for count, (name, value, digits, unit) in enumerate(rows):
        height = 0.808 - count * _LINE
        _write(page, 0.38, height, name)
        _write(page, 0.66, height, number(value, digits), weight="bold", ha="right")
        _write(page, 0.67, height, unit)
        if surface_m2 is not None:
            _write(
                page, 0.82, height, number(value / surface_m2, digits), weight="bold", ha="right"
            )
            _write(page, 0.83, height, f"{unit}/m²")
    if figures.flag:
        flag = f"Flagged: {figures.flag}. Check the contours before you use these figures."
        _write(page, LEFT, 0.722, textwrap.fill(flag, 92), size=9, weight="bold", color=ink)
    else:
        _write(page, LEFT, 0.722, "No flags. Check the contours below before you sign.", size=9)


def _body(subject: Subject) -> str:
    if subject.surface_m2 is None:
        return "height and weight not given"
    size = f"{subject.height_cm:g} cm, {subject.weight_kg:g} kg"
    return f"{size}, surface area {subject.surface_m2:.2f} m² (Mosteller)"


def _write(page: Figure, x: float, y: float, text: str, **style: object) -> None:
    page.text(x, y, text, {"size": 10, "va": "top", **style}, parse_math=False)


def _rule(page: Figure, start: float, stop: float, height: float) -> None:
    page.add_artist(Line2D((start, stop), (height, height), color="grey", linewidth=0.6))
