"""One result's metrics as an HTML page, with every profile and fit."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from emore.analysis.metrics.figure import LEGEND, draw_state
from emore.analysis.metrics.sharpness import Sharpness
from emore.analysis.metrics.summary import HEADINGS
from emore.data.method_table import METHOD_LABELS
from emore.export.html_page import Page
from emore.export.tables import Row
from emore.view.cine import Cine, respiratory_name
from emore.view.planes import Plane


def metrics_page(
    rows: Mapping[str, Row],
    cines: Mapping[str, Cine],
    found: Mapping[str, Sharpness],
    plane: Plane,
    cardiac: int,
) -> Page:
    """The page for mappings by method; `found` is empty if sharpness was not measured.

    Args:
        rows: The figures, keyed like `HEADINGS`.
        cines, found: The images and their edges.
        plane, cardiac: The plane and the cardiac bin of the measurement.
    """
    page, labels = Page("Image metrics"), {name: METHOD_LABELS.get(name, name) for name in rows}
    measured = [name for name in HEADINGS if any(name in row for row in rows.values())]
    page.table(
        ["", *labels.values()],
        [[HEADINGS[name], *(row.get(name) for row in rows.values())] for name in measured],
    )
    lead = next(iter(cines.values()))
    states = len(lead.magnitude)
    for state in range(states if found else 0):
        figure = Figure((3.3 * (len(found) + 1), 3), layout="constrained")
        draw_state(figure, lead, found, labels, plane, (state, cardiac))
        page.figure(figure, f"{respiratory_name(state, states).capitalize()}. {LEGEND}")
    return page
