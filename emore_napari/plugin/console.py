"""What the workstation shows, for napari's console and for other plugins."""

from typing import Any

import napari
from napari.layers import Image

from emore import InputError, Result
from emore_napari.cases.session import Session
from emore_napari.tools.layers import ordinary_layers
from emore_napari.window.workstation import Workstation


def current_result(viewer: Any = None) -> Result:
    """The result on screen in `viewer`, or in the current viewer, as it would be saved.

    Raises:
        InputError: None is shown, or its run has not yet come to rest.
    """
    session = _session(viewer)
    if session.entry is None or not session.entry.has_result:
        raise InputError("There is no result on screen. Open one, or let the run stop.")
    return session.frozen(session.case, session.entry).load()


def as_layers(viewer: Any = None) -> list[Image]:
    """The images on screen as ordinary 5D layers, not yet in any viewer.

    Each is float32 (respiratory, cardiac, x, y, z) with scale, units and axis labels. Its
    `metadata` holds the `method`, the `affine` from voxel index to LPS mm (`None` if the
    orientation is unknown), and the `result` once the run has come to rest.
    """
    return ordinary_layers(_session(viewer))


def _session(viewer: Any) -> Session:
    found = Workstation.find(viewer or napari.current_viewer())
    if found is None:
        raise InputError("This viewer has no EMORe workstation. Open a scan or a result in it.")
    return found.session
