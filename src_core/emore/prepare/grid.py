"""The grid that images are reconstructed on: readout crop and preview resolution."""

from dataclasses import dataclass, replace

import numpy as np

from emore.arrays import central, to_image, to_kspace
from emore.errors import InputError
from emore.geometry import Geometry
from emore.params import Params
from emore.scan import Scan


def default_crop(scan: Scan) -> tuple[float, float]:
    """The fractions that remove the readout's oversampling."""
    size = scan.shape[0]
    kept = central(size, max(1, round(size / max(scan.oversampling, 1.0))))
    return kept.start / size, 1 - kept.stop / size


def cropped_planes(scan: Scan, crop: tuple[float, float] | None) -> slice:
    """The x-planes that `crop` keeps."""
    size = scan.shape[0]
    front, back = crop or default_crop(scan)
    planes = slice(round(front * size), size - round(back * size))
    if planes.start >= planes.stop:
        raise InputError(f"crop leaves none of the {size} readout positions. Crop less.")
    return planes


@dataclass(frozen=True, eq=False)
class Grid:
    """How a scan's k-space maps onto the image grid.

    Attributes:
        shape: (x, y, z) of the images.
        planes: The scan's x-planes that are kept.
        locations: Per readout of the scan, `ky * nz + kz` on this grid; -1 outside it.
        measured: Per kx of this grid, whether it was acquired.
        shrinkage: Voxels of this grid per voxel of the cropped scan.
    """

    shape: tuple[int, int, int]
    planes: slice
    locations: np.ndarray
    measured: np.ndarray
    shrinkage: float
    geometry: Geometry

    @classmethod
    def of(cls, scan: Scan, params: Params) -> "Grid":
        """The grid that `params` ask for."""
        planes = cropped_planes(scan, params.crop)
        cropped = (planes.stop - planes.start, *scan.phase_matrix)
        nx, ny, nz = (max(1, round(size * params.resolution)) for size in cropped)
        ky, kz = (
            lines - central(size, kept).start
            for lines, size, kept in zip(
                _centred_lines(scan, params), scan.phase_matrix, (ny, nz), strict=True
            )
        )
        inside = (ky >= 0) & (ky < ny) & (kz >= 0) & (kz < nz)
        geometry = replace(scan.geometry, voxel_mm=params.voxel_mm or scan.geometry.voxel_mm)
        geometry = geometry.cropped(scan.shape, planes.start, planes.stop)
        return cls(
            shape=(nx, ny, nz),
            planes=planes,
            locations=np.where(inside, ky * nz + kz, -1),
            measured=_measured_after_crop(scan, cropped[0])[central(cropped[0], nx)],
            shrinkage=nx * ny * nz / float(np.prod(cropped)),
            geometry=geometry.resampled(cropped, (nx, ny, nz)),
        )

    def unmeasured(self) -> np.ndarray:
        """complex64 (m, x): the rows of the DFT along x that were not acquired."""
        return to_kspace(np.eye(self.shape[0], dtype=np.complex64), (0,))[~self.measured]

    def profiles(self, readouts: np.ndarray) -> np.ndarray:
        """(..., sample) k-space readouts as (..., x) profiles on this grid."""
        profiles = to_image(readouts, (-1,))[..., self.planes]
        size = profiles.shape[-1]
        if size == self.shape[0] and self.measured.all():
            return profiles
        kept = to_kspace(profiles, (-1,))[..., central(size, self.shape[0])]
        return to_image(kept * self.measured, (-1,))


def _centred_lines(scan: Scan, params: Params) -> list[np.ndarray]:
    ny, nz = scan.phase_matrix
    centre = params.kspace_centre or (ny // 2, nz // 2)
    if centre[0] >= ny or centre[1] >= nz:
        raise InputError(f"kspace_centre {centre} lies outside the {ny} × {nz} matrix.")
    return [
        (lines.astype(np.int64) + size // 2 - origin) % size
        for lines, size, origin in zip((scan.ky, scan.kz), (ny, nz), centre, strict=True)
    ]


def _measured_after_crop(scan: Scan, size: int) -> np.ndarray:
    """Cropping spaces the samples wider; one counts as measured if all it mainly draws on were."""
    samples = scan.shape[0]
    if scan.measured is None or size == samples:
        return np.ones(size, bool) if scan.measured is None else scan.measured
    spacing = samples / size
    positions = (np.arange(size) - size // 2) * spacing + samples // 2
    near = np.abs(positions[:, None] - np.arange(samples)) < spacing
    return ~(near & ~scan.measured).any(axis=1)
