"""The data as the solver sees them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from emore.backends.device import Device
from emore.data.evidence import Evidence
from emore.data.gating import Gating
from emore.data.geometry import Geometry
from emore.data.params import Params
from emore.utils.arrays import Array
from emore.utils.errors import InputError
from emore.utils.threads import available_threads

if TYPE_CHECKING:
    from emore.engine.encoding import Encoding
    from emore.preprocess.survey import Survey

# The root mean square, in σ, of the images that the step sizes were tuned on.
_USUAL_SIGNAL = 85.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared(ABC):
    """A scan that is gated, corrected, whitened to σ = 1 and compressed, with its coil maps.

    `prepare_scan` makes one, and `reconstruct` and `Run` take it in place of the scan.

    Attributes:
        rows: (n,) index in the scan of each fitted readout, in the order of the encoding's.
        gating: The signals, and the bin of every readout of the scan.
        geometry: Of the images.
        params: What it was prepared with.
        sigma: Noise level in the units of the input.
        corrections: The scanner's faults that were removed, in plain words.
        evidence: For each fault that was found, how its correction did on held-out readouts.
        warnings: Reasons for doubt, in plain words.
        data: Internal: complex64 (sample, n, coil), as the encoding predicts them.
        locations: Internal: (n,) a number that the repeats of a readout share; ascending.
        maps: Internal: complex64 (x, y, z, coil), of unit norm in every voxel.
        maps_given: Internal: whether they are the user's, which no method may replace.
        average: Internal: complex64 (x, y, z), the time-averaged image.
        calibration_weights: Internal: (n,) how much each readout counts in the maps and average.
        unmixing: Internal: (scan coil, coil) matrix back to the scan's coils and units.
        plane_stride: Internal: above 1 if only a sample of the x-planes is held.
        peak: Internal: the largest k-space magnitude, in σ.
        survey: Internal: the scan and its self-gating lines, for a method that gates again.
        settling_tolerance: Internal: a floor on η while the weights converge on the proxy.
    """

    settling_tolerance: ClassVar[float] = 0.0

    data: np.ndarray = field(repr=False)
    rows: np.ndarray = field(repr=False)
    locations: np.ndarray = field(repr=False)
    maps: np.ndarray = field(repr=False)
    maps_given: bool = False
    average: np.ndarray = field(repr=False)
    calibration_weights: np.ndarray | float = field(default=1.0, repr=False)
    unmixing: np.ndarray = field(repr=False)
    plane_stride: int = 1
    sigma: float
    peak: float
    gating: Gating = field(repr=False)
    geometry: Geometry
    params: Params = field(default_factory=Params, repr=False)
    survey: "Survey | None" = field(default=None, repr=False)
    scan_checksum: str = ""
    corrections: tuple[str, ...] = ()
    evidence: tuple[Evidence, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def image_shape(self) -> tuple[int, ...]:
        """(respiratory, cardiac, x, y, z)."""
        return (*self.gating.shape, *self.average.shape)

    @property
    def readout_length(self) -> int:
        """L: the measured samples of one readout over all virtual coils."""
        return len(self.data) * self.data.shape[2]

    @cached_property
    def signal(self) -> float:
        """Internal: the root mean square of the time-averaged image, in σ."""
        return float(np.sqrt(np.mean(np.abs(self.average) ** 2)))

    @property
    def sound(self) -> np.ndarray | float:
        """Internal: the earlier name of `calibration_weights`."""
        return self.calibration_weights

    @property
    def brightness(self) -> float:
        """Internal: how many times the signal exceeds that which the solver's steps suit."""
        return max(1.0, self.signal / _USUAL_SIGNAL)

    @cached_property
    def at_rest(self) -> np.ndarray | None:
        """Internal: (n,) whether the self-gating lines show the resting pose, if there are any."""
        found = None if self.survey is None else self.survey.at_rest(self.params)
        return None if found is None else found[self.rows]

    @cached_property
    def gain(self) -> np.ndarray:
        """float32 (x, y, z): a result's image is the encoding's image times this.

        It restores the input's units, and the shading of the coils' root sum of squares.
        """
        gram = (self.unmixing.conj().T @ self.unmixing).T / self.sigma**2
        power = ((self.maps @ gram.astype(np.complex64)) * self.maps.conj()).real.sum(axis=-1)
        return np.float32(self.sigma) * np.sqrt(np.maximum(power, 0))

    def coil_maps(self) -> np.ndarray:
        """complex64 (x, y, z, coil) sensitivities of the scan's own coils, of unit norm."""
        return of_unit_norm(self.maps @ self.unmixing.T)

    def with_coil_maps(self, maps: ArrayLike) -> "Prepared":
        """A copy that every method reconstructs with these maps.

        Args:
            maps: Complex (x, y, z, coil), on the images' grid and in the scan's own coils. Only
                their direction in each voxel matters. Where they are zero, so is the image.
        """
        given, needed = np.asarray(maps), (*self.average.shape, len(self.unmixing))
        if given.shape != needed:
            raise InputError(
                f"The coil maps have shape {given.shape}; (x, y, z, coil) = {needed} is needed."
            )
        if given.dtype.kind not in "fc" or not np.isfinite(given).all() or not given.any():
            raise InputError("The coil maps should be finite complex numbers, and not all zero.")
        compressed = of_unit_norm(given @ np.linalg.pinv(self.unmixing).T)
        own = replace(self, maps=compressed, maps_given=True)
        return own.recalibrated(1.0, available_threads())

    def recalibrated(
        self, trust: np.ndarray | float, threads: int, *, keep_maps: bool = False
    ) -> Self:
        """Internal: with the maps and the average made again from the readouts that are trusted.

        Args:
            trust: Per readout, from 0 to 1. It multiplies `calibration_weights`.
            threads: CPU threads to use.
            keep_maps: Make only the average again.
        """
        calibration_weights = self.calibration_weights * trust * np.ones(len(self.rows))
        known_maps = self.maps if keep_maps or self.maps_given else None
        maps, average = self._calibrated(calibration_weights, threads, known_maps)
        if known_maps is not None:
            maps = known_maps
        return replace(self, maps=maps, average=average, calibration_weights=calibration_weights)

    # The rest depends on the trajectory.

    @property
    @abstractmethod
    def radii(self) -> np.ndarray:
        """Internal: per readout, its distance in grid steps from the centre of k-space."""

    @property
    @abstractmethod
    def has_unvisited_lines(self) -> bool:
        """Internal: whether the image shows parts of k-space that no readout has visited."""

    @abstractmethod
    def spiked(self) -> np.ndarray:
        """Internal: per readout, whether it is plainly hit by a spike."""

    @abstractmethod
    def encoding(self, device: Device) -> "Encoding":
        """Internal: the fastest operator A for these readouts on `device`."""

    @abstractmethod
    def proxy(self, threads: int) -> Self:
        """Internal: a small problem with the same readouts, which behaves as the whole does."""

    @abstractmethod
    def proxy_grid(self) -> tuple[Geometry, int]:
        """Internal: the `geometry` and the `plane_stride` of the `proxy`."""

    def finished(self, volume: np.ndarray) -> np.ndarray:
        """Internal: a fitted (x, y, z) volume as it is to be shown, but for the `gain`."""
        return volume

    def finished_magnitude(self, volume: Array, device: Device) -> np.ndarray:
        """Internal: the magnitude of `finished`, in main memory, of a volume on the `device`."""
        # Taken there, since that halves the transfer.
        return device.to_host(device.xp.abs(volume))

    @abstractmethod
    def _calibrated(
        self, calibration_weights: np.ndarray, threads: int, known_maps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`maps` and `average`, from readouts that count this much; see `maps_and_image`."""


def of_unit_norm(maps: np.ndarray) -> np.ndarray:
    """complex64 (..., coil) `maps` with a root sum of squares of 1, where they are not zero."""
    norms = np.linalg.norm(maps, axis=-1, keepdims=True)
    return (maps / np.where(norms > 0, norms, 1)).astype(np.complex64)
