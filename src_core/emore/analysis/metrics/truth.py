"""Scores against a phantom's truth."""

from dataclasses import dataclass

import numpy as np
from skimage.metrics import structural_similarity

from emore.data.gating import Gating
from emore.data.result import Result
from emore.data.truth import Truth
from emore.utils.errors import InputError


@dataclass(frozen=True)
class Scores:
    """One method's scores; NaN for what cannot be judged.

    Attributes:
        psnr, heart_psnr: 20·log₁₀(max truth / rms error) of magnitudes, with no fitted scale.
        ssim: Mean over the bins' volumes.
        brier: Mean over fitted readouts of Σ (w − true w)² over the motion bins.
        corrupt_rejected, clean_rejected: Mean outlier weight of either kind of readout.
    """

    psnr: float
    heart_psnr: float
    ssim: float
    brier: float
    corrupt_rejected: float
    clean_rejected: float


def score(result: Result, method: str, truth: Truth, *, ssim: bool = True) -> Scores:
    """Compare `method`'s image and weights with the truth, allowing for the trigger's delay.

    Args:
        result: Of a simulated scan, with the default bins, crop and resolution.
        method: Which of its images.
        truth: That of the same scan.
        ssim: Whether to compute SSIM, which takes most of the time.
    """
    made, gating = result[method], result.gating_of(method)
    magnitude = np.abs(made.image)
    if magnitude.shape != truth.image.shape:
        raise InputError(
            f"the images have shape {magnitude.shape}, but the truth {truth.image.shape}. "
            "Reconstruct with the default bins, crop and resolution to compare them."
        )
    delay = _image_delay(magnitude, truth) if gating is None else trigger_delay(gating, truth)
    reference = delayed(truth.image, delay)
    errors, peak = (magnitude - reference) ** 2, float(truth.image.max())
    weighed = gating is not None and len(gating.times) == len(truth.corrupt)
    return Scores(
        _decibels(peak, errors),
        _decibels(peak, errors[:, :, truth.heart_mask]),
        _mean_ssim(magnitude, reference, peak) if ssim else np.nan,
        *(_weight_scores(result, method, truth, delay) if weighed else (np.nan,) * 3),
    )


def trigger_delay(gating: Gating, truth: Truth) -> float:
    """The share of a heartbeat by which gating's cardiac bins start after the true ones."""
    if len(gating.times) != len(truth.corrupt):
        raise InputError("the result and the truth are not of the same scan.")
    clean = gating.fitted & ~truth.corrupt & (gating.cardiac_bin >= 0)
    lead = truth.cardiac_phase[clean] - (gating.cardiac_bin[clean] + 0.5) / gating.shape[1]
    return float(np.angle(np.exp(2j * np.pi * lead).sum()) / (2 * np.pi))


def gating_accuracy(gating: Gating, truth: Truth) -> tuple[bool, float]:
    """Whether bin 0 is end-expiration, and the share of clean readouts within one cardiac bin."""
    clean = gating.fitted & ~truth.corrupt
    depths = [
        truth.breathing[clean & (gating.respiratory_bin == r)].mean()
        for r in range(gating.shape[0])
    ]
    phases = gating.shape[1]
    true_bin = _true_cardiac_bin(gating, truth, trigger_delay(gating, truth))
    near = ((gating.cardiac_bin - true_bin + 1) % phases <= 2) & (gating.cardiac_bin >= 0)
    return bool(np.argmin(depths) == 0), float(near[clean].mean())


def _true_cardiac_bin(gating: Gating, truth: Truth, delay: float) -> np.ndarray:
    phases = gating.shape[1]
    return ((truth.cardiac_phase - delay) % 1 * phases).astype(int) % phases


def delayed(image: np.ndarray, delay: float) -> np.ndarray:
    """The cine as bins that start `delay` of a heartbeat later would show it."""
    phases = image.shape[1]
    turn = np.exp(2j * np.pi * np.arange(phases // 2 + 1) * delay)
    matrix = np.fft.irfft(np.fft.rfft(np.eye(phases), axis=0) * turn[:, None], phases, axis=0)
    return (matrix.astype(np.float32) @ image.reshape(len(image), phases, -1)).reshape(image.shape)


def _image_delay(magnitude: np.ndarray, truth: Truth) -> float:
    first, second = (
        np.fft.rfft(cine[:, :, truth.heart_mask], axis=1) for cine in (truth.image, magnitude)
    )
    # The peak of the cross-correlation, to a twentieth of a cardiac bin.
    steps = 20 * truth.image.shape[1]
    return float(np.fft.irfft((first * second.conj()).sum(axis=(0, 2)), steps).argmax() / steps)


def _decibels(peak: float, squared_errors: np.ndarray) -> float:
    return float(10 * np.log10(peak**2 / max(squared_errors.mean(dtype=np.float64), 1e-300)))


def _mean_ssim(magnitude: np.ndarray, reference: np.ndarray, peak: float) -> float:
    # scikit-image's default of 7 voxels, or the largest odd size that fits.
    window = min(7, (min(magnitude.shape[2:]) - 1) | 1)
    values = [
        structural_similarity(
            magnitude[at] / peak, reference[at] / peak, win_size=window, data_range=1
        )
        for at in np.ndindex(magnitude.shape[:2])
    ]
    return float(np.mean(values))


def _weight_scores(
    result: Result, method: str, truth: Truth, delay: float
) -> tuple[float, float, float]:
    made, gating = result[method], result.gating_of(method)
    assert gating is not None
    fitted = ~np.isnan(made.outlier_weight)
    weights = gating.assignment(fitted) if made.weights is None else made.weights[fitted]
    phases, cardiac = gating.shape[1], _true_cardiac_bin(gating, truth, delay)
    true_bin, corrupt = (truth.respiratory_bin * phases + cardiac)[fitted], truth.corrupt[fitted]
    on_target = weights[np.arange(len(weights)), true_bin]
    brier = (weights**2).sum(axis=1) + np.where(corrupt, 0, 1 - 2 * on_target)
    rejected = made.outlier_weight[fitted]
    on_corrupt, on_clean = (
        float(rejected[kind].mean()) if kind.any() else np.nan for kind in (corrupt, ~corrupt)
    )
    return float(brier.mean()), on_corrupt, on_clean
