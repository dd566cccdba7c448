"""Scores against the film that a scan was taken from. A film has no true binned image."""

from dataclasses import dataclass

import numpy as np

from emore.data.result import Result
from emore.phantom.film import Film


@dataclass(frozen=True)
class FilmScores:
    """PSNR in dB in the slab's middle plane, in two ways, and the share of readouts rejected.

    Attributes:
        nearest_bin: Each real frame against the bin's image that is most like it. This favours
            no binning.
        bin_mean: Each bin's image against the mean of the frames that its readouts came from.
    """

    nearest_bin: float
    bin_mean: float
    rejected: float


def score_film(result: Result, method: str, filmed: Film) -> FilmScores:
    """Compare `method`'s image with the frames.

    Args:
        result: Of the filmed scan.
        method: Which of its images.
        filmed: Holds the frames that the scan was made from.
    """
    made, gating = result[method], result.gating_of(method)
    assert gating is not None
    middle = np.abs(made.image[..., made.image.shape[-1] // 2]).astype(float)
    images = middle.reshape(gating.bin_count, -1)
    frames = filmed.frames.reshape(len(filmed.frames), -1).astype(float)
    squared = (frames**2).sum(axis=1)[:, None] + (images**2).sum(axis=1) - 2 * frames @ images.T

    fitted = gating.fitted
    weights = gating.assignment(fitted) if made.weights is None else made.weights[fitted]
    shares = np.zeros((len(frames), gating.bin_count))
    np.add.at(shares, filmed.frame_of[fitted], weights)
    totals = shares.sum(axis=0)
    means = (shares.T @ frames)[totals > 0] / totals[totals > 0, None]

    def decibels(mean_square: float) -> float:
        return float(10 * np.log10(frames.max() ** 2 / mean_square))

    return FilmScores(
        nearest_bin=decibels(squared.min(axis=1).mean() / frames.shape[1]),
        bin_mean=decibels(np.mean((images[totals > 0] - means) ** 2)),
        rejected=float(np.nanmean(made.outlier_weight)),
    )
