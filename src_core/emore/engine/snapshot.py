"""Copies of a loop's state in main memory and in the units of the input."""

import numpy as np

from emore.data.result import Reconstruction
from emore.engine.em import EmLoop
from emore.engine.fallback import FELL_BACK, with_fallback
from emore.engine.fit import Fit
from emore.preprocess.prepared import Prepared


def magnitude_of(fit: Fit) -> np.ndarray:
    """A new float32 (respiratory, cardiac, x, y, z) copy of the image's magnitude."""
    gain = fit.prepared.gain
    magnitude = np.empty(fit.prepared.image_shape, np.float32)

    # A volume at a time, to need little of the device's memory.
    def copy_volume(index: tuple[int, ...]) -> None:
        volume = fit.prepared.finished_magnitude(fit.solver.image[index], fit.device)
        np.multiply(volume, gain, out=magnitude[index])

    with_fallback(fit, lambda: fit.device.each(copy_volume, np.ndindex(magnitude.shape[:2])))
    return magnitude


def image_of(fit: Fit, *, in_place: bool = False) -> np.ndarray:
    """The complex image. `in_place` saves a copy, after which the fit is of no further use."""
    image = fit.device.to_host(fit.solver.image)
    gain = fit.prepared.gain.astype(image.dtype)
    downloaded = image is not fit.solver.image
    scaled = image if in_place or downloaded else np.empty_like(image)

    def scale_volume(index: tuple[int, ...]) -> None:
        np.multiply(fit.prepared.finished(image[index]), gain, out=scaled[index])

    fit.device.each(scale_volume, np.ndindex(image.shape[:2]))
    return scaled


def reconstruction_of(loop: EmLoop, image: np.ndarray) -> Reconstruction:
    """`image` with a copy of the loop's weights and history."""
    fit, method, prepared = loop.fit, loop.fit.method, loop.fit.prepared
    weights = fit.device.to_host(fit.weights)
    residuals = None
    if fit.residuals is not None:
        residuals = _in_scan_order(fit.device.to_host(fit.residuals), prepared, fill=0)
    warnings = method.warnings(weights)
    if fit.fell_back:
        warnings += (FELL_BACK,)
    return Reconstruction(
        image=image,
        outlier_weight=_in_scan_order(weights[:, -1], prepared, fill=np.nan),
        weights=_in_scan_order(weights[:, :-1], prepared, fill=0) if method.reweights else None,
        residuals=residuals,
        gating=prepared.gating,
        episodes=method.episodes(weights),
        corrected=method.corrected(),
        evidence=method.evidence,
        history=tuple(loop.counters.history),
        settings=tuple(loop.counters.settings),
        steps=loop.counters.steps,
        lambda_scale=fit.lambda_scale if loop.params.follow_misfit else 1.0,
        warnings=warnings,
    )


def _in_scan_order(values: np.ndarray, prepared: Prepared, fill: float) -> np.ndarray:
    """Rows per fitted readout as rows per readout of the scan, with `fill` for the others."""
    spread = np.full((len(prepared.gating.times), *values.shape[1:]), fill, np.float32)
    spread[prepared.rows] = values
    return spread
