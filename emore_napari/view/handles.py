"""Dragging the marks of the apex and the valve in a long-axis plane."""

from dataclasses import replace

import numpy as np

from emore.data.geometry import Triple, triple
from emore.view.planes import MARKED_PLANES
from emore_napari.view.state import ViewState
from emore_napari.view.view import Handle, View

_LONG_AXIS_PLANES = MARKED_PLANES[1:]
# The hand slips a little during a click. In voxels.
_LEAST_MOVE = 0.25


def handles_in(view: View, plane_name: str) -> list[Handle]:
    """The marks that can be dragged in a panel of this plane, where they are just now."""
    shown = view.handles and view.annotations and view.tool == "crosshair"
    if not shown or view.landmarks is None or plane_name not in _LONG_AXIS_PLANES:
        return []
    marks = (Handle("apex", view.landmarks[0]), Handle("mitral", view.landmarks[1]))
    return [view.held if view.held and view.held.name == one.name else one for one in marks]


def move(state: ViewState, step: Triple) -> None:
    """Move the mark that is held. The planes depend on the marks, so they wait for `release`."""
    if held := state.view.held:
        state.set(held=replace(held, position=triple(np.add(held.position, step))))


def release(state: ViewState) -> None:
    """Put down the mark that is held, and turn the planes to the new axis."""
    view, held, lead = state.view, state.view.held, state.lead
    state.set(held=None)
    if held is None or lead is None:
        return
    own, other = (view.apex, view.mitral) if held.name == "apex" else (view.mitral, view.apex)
    if own is None or other is None:
        return
    moved, length = (np.linalg.norm(np.subtract(held.position, end)) for end in (own, other))
    if moved >= _LEAST_MOVE * lead.voxel and length >= 1:
        middle = triple(np.add(held.position, other) / 2)
        state.set(**{held.name: held.position}, exact_marks=True, crosshair=middle)
