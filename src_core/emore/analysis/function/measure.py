"""From a result and two landmarks to contours and tables."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.measure import find_contours

from emore.analysis.function.segmentation import segment_ventricle
from emore.data.result import Result
from emore.data.ventricle import Ventricle
from emore.utils import checked
from emore.utils.errors import InputError
from emore.view.cine import Cine, Section
from emore.view.planes import Plane

COLUMNS = ("method", "respiratory_state", "edv_ml", "esv_ml", "sv_ml", "ef_percent")
HEADINGS = {
    "edv_ml": "EDV, ml",
    "esv_ml": "ESV, ml",
    "sv_ml": "SV, ml",
    "ef_percent": "EF, %",
    "output_l_per_min": "Output, l/min",
}
_OUTLINE_PIXELS = 100


def measure_function(
    result: Result, apex: ArrayLike | None = None, valve: ArrayLike | None = None
) -> Result:
    """`result` with `ventricles` for every method. Each has `function()` and `volumes()`.

    Without landmarks, contours that the result holds are kept, with any corrections.

    Args:
        result: Of bright-blood 3D cines.
        apex, valve: (x, y, z) voxel indices of the left ventricle's tip and of the middle of the
            mitral valve, at end-diastole and end-expiration. By default those saved by the viewer.
    """
    kept = result.ventricles if apex is None and valve is None else {}
    ventricles = {}
    for method in result:
        if method in kept:
            ventricles[method] = kept[method]
        else:
            cine = Cine.of(result, method)
            ventricles[method] = segment_ventricle(cine, *landmarks(result, cine, apex, valve))
    return replace(result, ventricles=ventricles)


def landmarks(
    result: Result, cine: Cine, apex: ArrayLike | None, valve: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the apex and the valve.

    Args:
        result: May hold the viewer's marks.
        cine: One of its images.
        apex, valve: Voxel indices, which go before those marks.
    """
    if apex is not None and valve is not None:
        first, second = (
            cine.position(checked.with_shape(name, checked.numbers(name, voxel), (3,)))
            for name, voxel in (("apex", apex), ("valve", valve))
        )
        return first, second
    marks = result.view.get("screen", {})
    if apex is not None or valve is not None or not (marks.get("apex") and marks.get("mitral")):
        raise InputError(
            "the apex and the valve are both needed. Give --apex and --valve, or mark them in the "
            "viewer and save the result."
        )
    return np.array(marks["apex"]), np.array(marks["mitral"])


def function_rows(ventricles: Mapping[str, Ventricle]) -> Iterator[dict[str, Any]]:
    """A row per method and respiratory state, with `COLUMNS` and the cardiac output."""
    for method, ventricle in ventricles.items():
        for state, figures in enumerate(ventricle.function()):
            yield {"method": method, "respiratory_state": state, **asdict(figures)}


def doubts(ventricle: Ventricle) -> str:
    """Which frames to look at, in plain words; empty if there are none."""
    frames = [f"{state + 1}/{phase + 1}" for state, phase in np.argwhere(ventricle.doubtful)]
    if not frames:
        return ""
    listed = ", ".join(frames[:8]) + (", ..." if len(frames) > 8 else "")
    return f"{len(frames)} of {ventricle.doubtful.size} frames doubtful (breath/beat {listed})"


def outlines(
    ventricle: Ventricle, at: tuple[int, int], plane: Plane, through: ArrayLike
) -> list[np.ndarray]:
    """Where a plane cuts the cavity: closed lines of (n, 3) positions, the longest first.

    Args:
        ventricle: The cavity.
        at: The (respiratory, cardiac) bin.
        plane, through: The plane, and a position in it.
    """
    middle = ventricle.valves[at] + ventricle.lengths[at] / 2 * ventricle.axes[0]
    down, right, normal = plane.axes
    middle = middle + normal * (np.subtract(through, middle) @ normal)
    pixel = 1.5 * ventricle.lengths.max() / _OUTLINE_PIXELS
    corner = middle - pixel * _OUTLINE_PIXELS / 2 * (down + right)
    section = Section(plane, tuple(corner), (_OUTLINE_PIXELS, _OUTLINE_PIXELS), pixel)
    shares = ventricle.share_inside(
        at, section.position(np.moveaxis(np.indices(section.shape), 0, -1))
    )
    # Smoothed, or the slices would show as steps in a long-axis view.
    lines = find_contours(ndimage.gaussian_filter(shares, 1.5), 0.5)
    return [section.position(line) for line in sorted(lines, key=len, reverse=True)]


def border_around(
    ventricle: Ventricle, at: tuple[int, int], plane: Plane, point: ArrayLike
) -> np.ndarray | None:
    """The outline through a `point` in the cavity, or else `None`; see `outlines`."""
    if ventricle.share_inside(at, np.array([point]))[0] < 0.5:
        return None
    lines = outlines(ventricle, at, plane, point)
    return lines[0] if lines else None
