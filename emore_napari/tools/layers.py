"""The images on screen as ordinary napari layers, which know nothing of planes and panels."""

from typing import Any

import napari
from napari.layers import Image

from emore import InputError
from emore_napari.cases.session import Session

_AXES = ("respiratory", "cardiac", "x", "y", "z")


def ordinary_layers(session: Session) -> list[Image]:
    """A 5D layer for each image that is shown."""
    state, layers = session.view_state, []
    made_by = {
        entry.key(method): (
            method,
            session.frozen(session.case, entry).load() if entry.has_result else None,
        )
        for entry in session.case.shown
        for method in (entry.outline.methods if entry.outline else ())
    }
    for key in state.view.shown:
        cine = state.sources[key].cine
        geometry, phases = cine.geometry, cine.magnitude.shape[1]
        method, result = made_by.get(key, (key, None))
        frame_ms = 1000 * cine.mean_rr / phases if cine.mean_rr else None
        space = "mm" if geometry.voxel_mm else "pixel"
        layer = Image(
            # A copy, since other plugins may write to it.
            cine.magnitude.copy(),
            name=state.sources[key].caption,
            rgb=False,
            multiscale=False,
            scale=(1, frame_ms or 1, *geometry.spacing),
            units=("pixel", "ms" if frame_ms else "pixel", space, space, space),
            axis_labels=_AXES,
            contrast_limits=state.view.window,
            metadata={
                "method": method,
                "affine": cine.affine if geometry.directions and geometry.voxel_mm else None,
                "result": result,
            },
        )
        layers.append(layer)
    if not layers:
        raise InputError("There is no image on screen. Open a result, or run a scan.")
    return layers


def open_in_new_viewer(session: Session) -> Any:
    """A plain napari window with those layers, which would not lie on our panels' planes."""
    layers = ordinary_layers(session)
    viewer = napari.Viewer(title=f"{session.name} – EMORe layers: for research use only")
    for layer in layers:
        viewer.add_layer(layer)
    viewer.dims.axis_labels = _AXES
    return viewer
