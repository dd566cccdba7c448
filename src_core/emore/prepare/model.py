"""The data as the solver sees them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emore.gating.model import Gating
from emore.geometry import Geometry

if TYPE_CHECKING:
    from emore.prepare.survey import Survey


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """The n fitted readouts, sorted by k-space location, whitened to σ = 1 and compressed.

    Attributes:
        data: complex64 (x, n, coil), after the inverse FFT along x.
        rows: (n,) index of each in the scan.
        locations: (n,) `ky * nz + kz`, ascending.
        unmeasured: (m, x) orthonormal rows spanning what an asymmetric echo left out; m may be 0.
        maps: complex64 (x, y, z, coil), of unit norm in every voxel.
        average: complex64 (x, y, z), the time-averaged image.
        unmixing: (scan coil, coil) matrix from these data back to the scan's coils and units.
        sigma: Noise level in the units of the input.
        peak: Largest k-space magnitude, in σ.
        survey: The scan and its self-gating lines, for a method that gates again.
        corrections: The scanner's faults that were removed, in plain words.
    """

    data: np.ndarray
    rows: np.ndarray
    locations: np.ndarray
    unmeasured: np.ndarray
    maps: np.ndarray
    average: np.ndarray
    unmixing: np.ndarray
    sigma: float
    peak: float
    gating: Gating
    geometry: Geometry
    survey: "Survey | None" = None
    scan_checksum: str = ""
    corrections: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def image_shape(self) -> tuple[int, ...]:
        """(respiratory, cardiac, x, y, z)."""
        return (*self.gating.shape, *self.average.shape)

    @property
    def readout_length(self) -> int:
        """L: the measured samples of one readout over all coils."""
        return (len(self.data) - len(self.unmeasured)) * self.data.shape[2]

    def gain(self) -> np.ndarray:
        """float32 (x, y, z) factor from solver images to the input's units and coil shading."""
        gram = (self.unmixing.conj().T @ self.unmixing).T / self.sigma**2
        power = ((self.maps @ gram.astype(np.complex64)) * self.maps.conj()).real.sum(axis=-1)
        return np.float32(self.sigma) * np.sqrt(np.maximum(power, 0))
