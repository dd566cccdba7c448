"""The lines in a few dimensions and without jumps: the source of both motion signals."""

from dataclasses import dataclass

import numpy as np

from emore.preprocess.gating.components import leading_subspace
from emore.preprocess.gating.jumps import find_jumps, without_jumps
from emore.preprocess.gating.series import Series, despiked
from emore.utils.errors import InputError

# Of the subspace that is kept. More retain weaker signals, but also more noise, and take longer.
_DIMENSIONS = 48


@dataclass(frozen=True, eq=False)
class Motion:
    """Breathing and heartbeat as the self-gating lines show them, without bulk motion's jumps.

    Attributes:
        axes: (features, dimensions), from the series' features to the arrays here.
        raw: (samples, dimensions), with the jumps.
        moving: (samples − 1,) where bulk motion or a spike comes between two rows.
        values: (samples, dimensions), without the jumps.
        trusted: (samples,) the rows to learn from: neither missing nor amid jumps.
    """

    series: Series
    axes: np.ndarray
    raw: np.ndarray
    moving: np.ndarray
    values: np.ndarray
    trusted: np.ndarray

    @classmethod
    def of(cls, series: Series) -> "Motion":
        """Reduce `series` to its leading subspace, and remove the jumps."""
        axes = leading_subspace(despiked(series.values), _DIMENSIONS)
        raw = (series.values @ axes).astype(np.float64)
        jumps, moving = find_jumps(raw, series)
        disturbed = jumps | ~(series.present[1:] & series.present[:-1])
        amid = np.pad(jumps[1:] & jumps[:-1], 1, "edge")
        trusted = series.present & ~amid
        if trusted.sum() < _DIMENSIONS:
            trusted = series.present
        return cls(series, axes, raw, moving, without_jumps(raw, disturbed), trusted)

    def band(self, limits: tuple[float, float], parameter: str) -> np.ndarray:
        """`values` within the band that the named parameter gives."""
        fastest = 0.5 / self.series.interval
        if limits[0] >= fastest:
            raise InputError(
                f"{parameter} starts at {limits[0]:g} Hz, but self-gating lines that come every "
                f"{1000 * self.series.interval:.0f} ms show only up to {fastest:.2g} Hz. "
                "Lower the band, or check TR."
            )
        return self.series.filtered(self.values, *limits)
