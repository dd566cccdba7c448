"""The steadied lines in a few dimensions: what both motion signals are drawn from."""

from dataclasses import dataclass

import numpy as np

from emore.errors import InputError
from emore.gating.components import leading_subspace
from emore.gating.jumps import steadied
from emore.gating.series import Series

_DIMENSIONS = 32


@dataclass(frozen=True, eq=False)
class Motion:
    """Breathing and heartbeat as the self-gating lines show them, without bulk motion's jumps.

    Attributes:
        values: float64 (samples, dimensions).
        axes: (features, dimensions) from `values` back to the series' features.
        trusted: (samples,) the rows to learn from.
    """

    series: Series
    values: np.ndarray
    axes: np.ndarray
    trusted: np.ndarray

    @classmethod
    def of(cls, series: Series) -> "Motion":
        """Steady and reduce `series`."""
        values, intact = steadied(series)
        axes = leading_subspace(values, _DIMENSIONS)
        return cls(series, (values @ axes).astype(np.float64), axes, intact)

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
