"""What became of one result, in a few numbers."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from emore.analysis.function.measure import doubts, function_rows, measure_function
from emore.analysis.metrics.sharpness import sharpness_at
from emore.analysis.metrics.truth import score
from emore.data.method_table import METHOD_LABELS
from emore.data.result import Result
from emore.data.truth import Truth
from emore.export.video import Clip, render
from emore.io.atomic import atomic_file
from emore.utils.errors import InputError
from emore.view.cine import Cine
from emore.view.planes import STANDARD_PLANES

Status = Literal["made", "kept", "failed"]

METRICS = {
    "psnr": "PSNR, dB",
    "heart_psnr": "PSNR in the heart, dB",
    "ssim": "SSIM",
    "sharpness": "Edge sharpness, per pixel",
    "brier": "Brier score",
    "rejected": "Rejected share",
    "iterations": "Iterations",
    "seconds": "Seconds",
    "held_out": "Held-out misfit, σ (lower is better)",
}
# In pixels: enough to recognise a failed image in the summary page.
_THUMBNAIL = 200


@dataclass(frozen=True)
class Outcome:
    """`metrics` holds `METRICS` by method; NaN where there is no truth, or no edge was found.

    `function` holds the rows of `function_rows`, where the ventricle's landmarks are known.
    """

    scan: Path
    output: Path
    status: Status
    error: str = ""
    warnings: tuple[str, ...] = ()
    metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    function: tuple[Mapping[str, Any], ...] = ()

    @property
    def thumbnail(self) -> Path:
        """A picture of every method's first frame."""
        return self.output.parent / "thumbnails" / f"{self.output.stem}.png"


def summarise(
    scan: Path, output: Path, status: Status, result: Result, truth: Truth | None
) -> Outcome:
    """Measure `result` and write its thumbnail.

    Args:
        scan, output: The paths of the scan and of its result.
        status: Whether the result was made now or kept.
        result: With its images.
        truth: A phantom's, if there is one.
    """
    cines = {method: Cine.of(result, method) for method in result.methods}
    # A preview's planes are too far apart to measure an edge across them.
    sharpness = _sharpness(cines, truth) if result.plane_stride == 1 else {}
    metrics = {}
    for method, made in result.reconstructions.items():
        comparable = truth is not None and truth.image.shape == made.image.shape
        values = {
            **(asdict(score(result, method, truth)) if truth and comparable else {}),
            "sharpness": sharpness.get(method, math.nan),
            "rejected": made.history[-1].rejected,
            "held_out": math.nan if made.held_out is None else made.held_out,
            "iterations": made.history[-1].number,
            "seconds": sum(item.seconds for item in made.history),
        }
        metrics[method] = {name: values.get(name, math.nan) for name in METRICS}
    own = (text for made in result.reconstructions.values() for text in made.warnings)
    outcome = Outcome(scan, output, status, "", (*result.warnings, *own), metrics)
    _write_thumbnail(outcome.thumbnail, cines)
    return outcome


def with_function(outcome: Outcome, result: Result, truth: Truth | None) -> Outcome:
    """`outcome` with the ventricle's figures, from the viewer's marks or else a phantom's own."""
    marked = bool(result.ventricles or result.view.get("screen", {}).get("mitral"))
    if marked:
        apex = valve = None
    elif truth is not None and truth.apex is not None and truth.mitral is not None:
        positions = Cine(truth.image, truth.geometry).position([truth.apex, truth.mitral])
        apex, valve = Cine.of(result, result.methods[0]).index(positions)
    else:
        return outcome
    try:
        ventricles = measure_function(result, apex, valve).ventricles
    except InputError as error:
        return replace(outcome, warnings=(*outcome.warnings, f"No volumes were measured. {error}"))
    flags = [
        f"Volumes of {METHOD_LABELS[method]}: {text}."
        for method, ventricle in ventricles.items()
        if (text := doubts(ventricle))
    ]
    rows = tuple(function_rows(ventricles))
    return replace(outcome, function=rows, warnings=(*outcome.warnings, *flags))


def _sharpness(cines: Mapping[str, Cine], truth: Truth | None) -> dict[str, float]:
    """Around the phantom's blood pool, or else wherever the heart was found."""
    click = next(iter(cines.values())).heart()
    if truth is not None and truth.blood_pool is not None:
        click = Cine(truth.image, truth.geometry).position(truth.blood_pool).tolist()
    try:
        return {method: found.per_pixel for method, found in sharpness_at(cines, click).items()}
    except InputError:
        return {}


def _write_thumbnail(path: Path, cines: Mapping[str, Cine]) -> None:
    lead = next(iter(cines.values()))
    section, window = lead.section(STANDARD_PLANES["coronal"], lead.heart()), lead.window()
    clips = [
        Clip(METHOD_LABELS[m], cine.frame(section, 0, 0)[None], window) for m, cine in cines.items()
    ]
    path.parent.mkdir(exist_ok=True)
    with atomic_file(path, overwrite=True) as partial:
        render([clips], _THUMBNAIL)[0].save(partial)
