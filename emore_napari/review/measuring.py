"""Drawing a ruler, an angle or a region with the mouse."""

from dataclasses import replace

from emore.geometry import Triple
from emore.view.measurements import Kind, Measurement
from emore.view.planes import Plane
from emore_napari.review.state import ReviewState

KINDS: tuple[Kind, ...] = ("ruler", "angle", "region")


def begin_measuring(state: ReviewState, kind: Kind) -> None:
    """Stop the cine, and wait for the mouse."""
    layout = "one plane" if state.view.layout == "3D" else state.view.layout
    state.set(tool=kind, playing=False, layout=layout, annotations=True)


def press(state: ReviewState, position: Triple, plane: Plane) -> None:
    """Begin a measurement at `position` in `plane`, or add an angle's next point."""
    view = state.view
    if view.tool == "angle" and view.drawing and view.drawing.plane == plane:
        state.set(drawing=replace(view.drawing, points=(*view.drawing.points, position)))
    elif view.tool in KINDS:
        state.set(drawing=Measurement(view.tool, (position,), plane))


def drag(state: ReviewState, position: Triple) -> None:
    """Move a ruler's far end or an angle's newest point, or lengthen a region's outline."""
    drawing = state.view.drawing
    if drawing is not None:
        kept = {"ruler": drawing.points[:1], "angle": drawing.points[:-1], "region": drawing.points}
        state.set(drawing=replace(drawing, points=(*kept[drawing.kind], position)))


def release(state: ReviewState) -> None:
    """Keep the measurement if it is whole. A mere click leaves the tool waiting."""
    drawing = state.view.drawing
    if drawing is None:
        return
    if drawing.is_complete:
        state.set(tool="crosshair", measurements=(*state.view.measurements, drawing))
    elif drawing.kind != "angle" or len(drawing.points) > 2:
        state.set(drawing=None)


def remove_last(state: ReviewState) -> None:
    """Take back the newest measurement."""
    state.set(measurements=state.view.measurements[:-1])
