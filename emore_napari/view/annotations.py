"""What is written on the tiles. Whatever several tiles share is said on one of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emore.data.geometry import Triple
from emore.view.cine import Cine
from emore.view.planes import LETTERS, MARKED_PLANES
from emore_napari.view.state import ViewState
from emore_napari.view.view import Panel


@dataclass
class Annotations:
    """One tile's text, placed as in Horos. Whatever is empty is said on another tile.

    Attributes:
        caption, parameters, score: At the top left: which image it is.
        case: At the top right: whose it is.
        position: At the bottom left: the plane and the slice.
        display: At the bottom right: the window and the slab.
        edges: The directions beyond the top, bottom, left and right edge.
        has_scale: Whether the scale bar is on this tile.
    """

    caption: str = ""
    parameters: str = ""
    score: str = ""
    case: str = ""
    position: str = ""
    display: str = ""
    edges: Sequence[str] = field(default_factory=tuple)
    has_scale: bool = False


def annotate(state: ViewState, case: str) -> list[Annotations]:
    """For each panel, row by row. `case` is the name of the case on screen."""
    view, rows = state.view, state.panels()
    panels = [panel for row in rows for panel in row]
    tiles = [Annotations() for _ in panels]
    if not panels:
        return tiles
    images, planes = set(), set()
    for panel, tile in zip(panels, tiles, strict=True):
        source = state.sources[panel.key]
        if (panel.key, panel.minus) not in images:
            tile.caption = state.caption(panel)
            if view.technical and not view.blinded and not panel.minus:
                tile.parameters, tile.score = source.label.parameters, source.label.score
        if panel.plane_name not in planes and view.annotations:
            tile.position = _position(state, panel, source.cine)
            if source.cine.geometry.directions:
                tile.edges = state.plane(panel.plane_name).edge_labels()
        images.add((panel.key, panel.minus))
        planes.add(panel.plane_name)
    tiles[len(rows[0]) - 1].case = case
    if view.annotations:
        tiles[-1].display, tiles[-1].has_scale = _display(state), True
    return tiles


def _display(state: ViewState) -> str:
    view, (low, high) = state.view, state.view.window
    parts = [f"W {high - low:.3g}  L {(low + high) / 2:.3g}"]
    if view.slab:
        parts.append(f"MIP {view.slab:g} mm")
    if any(view.tilt):
        parts.append("tilted")
    return ", ".join(parts)


def _slice_number(cine: Cine, position: Triple) -> str:
    assert cine.slice_axis is not None
    count = cine.magnitude.shape[2 + cine.slice_axis]
    number = round(float(cine.index(position)[cine.slice_axis]), 1) + 1
    return f"slice {number:g} of {count}" if count > 1 else "single slice"


def _position(state: ViewState, panel: Panel, cine: Cine) -> str:
    """The plane's name and its distance from the isocentre or, if marked, from the valve."""
    view, name, geometry = state.view, panel.plane_name, cine.geometry
    if cine.slice_axis is not None and state.viewpoint.shows_slices(name):
        return _slice_number(cine, view.crosshair)
    normal = state.plane(name).axes[2]
    title = name if geometry.directions else f"{name} (assumed)"
    if geometry.voxel_mm is None:
        return title
    if name in MARKED_PLANES and view.mitral:
        distance = round(np.subtract(view.mitral, view.crosshair) @ normal)
        if name == "short-axis":
            return f"{title}, {distance} mm from the valve"
        return f"{title}, {distance} mm off the axis" if distance else title
    if geometry.directions is None:
        return title
    axis = int(np.abs(normal).argmax())
    offset = view.crosshair[axis]
    return f"{title}, {LETTERS[axis][int(offset > 0)]} {abs(offset):.0f} mm"
