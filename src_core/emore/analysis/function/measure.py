"""From a result to contours and tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emore.analysis.function.doubts import on_a_shared_axis, with_marks_checked
from emore.analysis.function.segmentation import segment_ventricle
from emore.data.method_table import METHOD_LABELS, reweighting_first
from emore.data.result import Result
from emore.data.ventricle import Ventricle
from emore.export.html_page import number
from emore.utils import checked
from emore.utils.errors import InputError
from emore.view.cine import Cine, respiratory_name

COLUMNS = ("method", "respiratory_state", "edv_ml", "esv_ml", "sv_ml", "ef_percent", "flag")
HEADINGS = {
    "edv_ml": "EDV, ml",
    "esv_ml": "ESV, ml",
    "sv_ml": "SV, ml",
    "ef_percent": "EF, %",
    "output_l_per_min": "Output, l/min",
}
_MOST_FRAMES_LISTED = 8


def measure_function(
    result: Result,
    apex: ArrayLike | None = None,
    valve: ArrayLike | None = None,
    *,
    exact: bool = False,
) -> Result:
    """`result` with `ventricles` for every method. Each has `function()` and `volumes()`.

    Without landmarks, contours that the result holds are kept, with any corrections.

    Args:
        result: Of bright-blood 3D cines, or of short-axis stacks.
        apex, valve: (x, y, z) voxel indices of the left ventricle's tip and of the middle of the
            mitral valve, at end-diastole and end-expiration. Rough ones will do. By default those
            saved by the viewer, or else the ventricle is searched for.
        exact: Take the landmarks for the long axis and the base, instead of refining them.
    """
    marks = landmarks(result, Cine.of(result, result.methods[0]), apex, valve)
    kept: Mapping[str, Ventricle] = {}
    if apex is None:
        stored = {method: one for method, one in result.ventricles.items() if method in result}
        kept = with_marks_checked(stored, marks)
        exact = exact or bool(kept) or bool(result.view.get("exact_marks"))
    missing = [method for method in result if method not in kept]
    found = segment_methods(result, missing, marks, exact=exact)
    ventricles = {method: kept.get(method) or found[method] for method in result}
    view = result.view
    if not kept and "screen" in view:
        # Or the viewer's marks would seem to have been moved away from these contours.
        apex, mitral = found[missing[0]].ends().tolist()
        screen = {**view["screen"], "apex": apex, "mitral": mitral}
        view = {**view, "screen": screen, "exact_marks": True}
    return replace(result, ventricles=ventricles, view=view)


def segment_methods(
    result: Result, methods: Sequence[str], marks: ArrayLike | None, *, exact: bool
) -> dict[str, Ventricle]:
    """`segment_ventricle` of each method's image, all on the axis of the most trusted one."""
    found: dict[str, Ventricle] = {}
    lead = None
    for method in reweighting_first(methods):
        cine = Cine.of(result, method)
        if lead is None:
            lead = found[method] = segment_ventricle(cine, marks, exact=exact)
        else:
            found[method] = on_a_shared_axis(segment_ventricle(cine, lead.ends(), exact=True), lead)
    return {method: found[method] for method in methods}


def landmarks(
    result: Result, cine: Cine, apex: ArrayLike | None, valve: ArrayLike | None
) -> np.ndarray | None:
    """(2, 3) positions of the apex and the valve; `None` if they are neither given nor saved.

    Args:
        result: May hold the viewer's marks.
        cine: One of its images.
        apex, valve: Voxel indices, which go before those marks.
    """
    if apex is None and valve is None:
        return saved_marks(result)
    if apex is None or valve is None:
        raise InputError("the apex and the valve are both needed. Give both, or neither.")
    voxels = [
        checked.with_shape(name, checked.numbers(name, voxel), (3,))
        for name, voxel in (("apex", apex), ("valve", valve))
    ]
    return cine.position(voxels)


def saved_marks(result: Result) -> np.ndarray | None:
    """(2, 3) positions of the apex and the valve as marked in the viewer, if they were."""
    screen = result.view.get("screen", {})
    if not (screen.get("apex") and screen.get("mitral")):
        return None
    return np.array([screen["apex"], screen["mitral"]])


def function_rows(ventricles: Mapping[str, Ventricle]) -> Iterator[dict[str, Any]]:
    """A row per method and respiratory state, with `COLUMNS` and the cardiac output."""
    for method, ventricle in ventricles.items():
        for state, figures in enumerate(ventricle.function()):
            yield {"method": method, "respiratory_state": state, **asdict(figures)}


def function_table(ventricles: Mapping[str, Ventricle]) -> list[list[str]]:
    """Those rows to be read: the image, the breathing, `HEADINGS`, and whether it is flagged."""
    return [
        [
            METHOD_LABELS[row["method"]],
            respiratory_name(row["respiratory_state"], len(ventricles[row["method"]].doubtful)),
            *(number(row[name], 1) for name in HEADINGS),
            "check" if row["flag"] else "",
        ]
        for row in function_rows(ventricles)
    ]


def headline_method(ventricles: Mapping[str, Ventricle]) -> str:
    """Whose result leads: one that the user has corrected, or else a motion-robust one."""
    return max(reweighting_first(ventricles), key=lambda method: ventricles[method].edited)


def headline(ventricle: Ventricle, state: int = 0) -> str:
    """The main figures of one respiratory state, in a line."""
    figures = ventricle.function()[state]
    text = f"EF {number(figures.ef_percent, 0)}%"
    if ventricle.has_millimetres:
        text += f",  EDV {figures.edv_ml:.0f} ml,  ESV {figures.esv_ml:.0f} ml"
    return text


def contour_origin(ventricle: Ventricle) -> str:
    """Who made the contours, in words."""
    return "corrected or imported by the user" if ventricle.edited else "automatic, not corrected"


def doubts(ventricle: Ventricle) -> str:
    """Which frames to look at and why, in plain words; empty if there are none."""
    frames = [f"{state + 1}/{phase + 1}" for state, phase in np.argwhere(ventricle.doubtful)]
    if not frames:
        return ""
    if ventricle.doubtful.all():
        return f"all frames are doubtful: {ventricle.reasons()}"
    listed = ", ".join(frames[:_MOST_FRAMES_LISTED])
    if len(frames) > _MOST_FRAMES_LISTED:
        listed += ", ..."
    count = f"{len(frames)} of {ventricle.doubtful.size} frames"
    return f"{count} doubtful (breath/beat {listed}): {ventricle.reasons()}"
