"""Drawing a ruler, an angle or a region with the mouse."""

from dataclasses import replace

import numpy as np

from emore.data.geometry import Triple, triple
from emore.view.measurements import Kind, Measurement
from emore.view.planes import Plane
from emore_napari.view.state import ViewState

KINDS: tuple[Kind, ...] = ("ruler", "angle", "region")
# A shorter drag is a click, and draws nothing.
_LEAST_VOXELS = 0.5


def begin_measuring(state: ViewState, kind: Kind) -> None:
    """Stop the cine, and wait for the mouse."""
    layout = "one plane" if state.view.layout == "3D" else state.view.layout
    state.set(tool=kind, playing=False, layout=layout, annotations=True)


def press(state: ViewState, position: Triple, plane: Plane) -> None:
    """Begin a measurement at `position` in `plane`, or add an angle's next point."""
    tool, drawing, frame = state.view.tool, state.view.drawing, state.frame()
    if tool == "angle" and drawing and (drawing.plane, drawing.frame) == (plane, frame):
        state.set(drawing=replace(drawing, points=(*drawing.points, position)))
    elif tool in KINDS:
        state.set(drawing=Measurement(tool, (position,), plane, frame), playing=False)


def drag(state: ViewState, position: Triple) -> None:
    """Move a ruler's far end or an angle's newest point, or lengthen a region's outline."""
    drawing = state.view.drawing
    if drawing is not None:
        kept = {"ruler": drawing.points[:1], "angle": drawing.points[:-1], "region": drawing.points}
        state.set(drawing=replace(drawing, points=(*kept[drawing.kind], position)))


def release(state: ViewState) -> None:
    """Keep the measurement if it is whole. A mere click leaves the tool waiting."""
    drawing, lead = state.view.drawing, state.lead
    if drawing is None or lead is None:
        return
    # The hand slips a little during a click.
    moved = np.ptp(drawing.points, axis=0).max() >= _LEAST_VOXELS * lead.voxel
    finished = drawing.straight_as_circle()
    if moved and finished.is_complete:
        state.set(tool="crosshair", measurements=(*state.view.measurements, finished))
    elif drawing.kind != "angle" or len(drawing.points) > 2:
        state.set(drawing=None)


def go_to(state: ViewState, measurement: Measurement) -> None:
    """Show the slice and the frame that a measurement belongs to."""
    state.go_to_slice(measurement.plane, triple(np.mean(measurement.points, axis=0)))
    if measurement.frame is not None:
        respiratory, cardiac = measurement.frame.among(state.bins())
        state.set(playing=False, respiratory=respiratory, cardiac=cardiac)


def remove_last(state: ViewState) -> None:
    """Take back the newest measurement."""
    state.set(measurements=state.view.measurements[:-1])
