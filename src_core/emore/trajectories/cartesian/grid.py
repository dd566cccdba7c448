"""The grid that images are reconstructed on: readout crop and preview resolution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emore.data.geometry import Geometry
from emore.data.params import Params
from emore.data.scan import Scan
from emore.utils.arrays import central, to_kspace
from emore.utils.errors import InputError


def default_crop(scan: Scan) -> tuple[float, float]:
    """The fractions that remove the readout's oversampling."""
    size = scan.samples
    kept = central(size, max(1, round(size / max(scan.oversampling, 1.0))))
    return kept.start / size, 1 - kept.stop / size


def cropped_planes(scan: Scan, crop: tuple[float, float] | None) -> slice:
    """The x-planes that `crop` keeps."""
    size = scan.samples
    front, back = crop or default_crop(scan)
    planes = slice(round(front * size), size - round(back * size))
    if planes.start >= planes.stop:
        raise InputError(f"crop leaves none of the {size} readout positions. Crop less.")
    return planes


def image_shape(scan: Scan, params: Params) -> tuple[int, int, int]:
    """(x, y, z) of the images that `params` make of a Cartesian or radial `scan`."""
    if scan.is_radial:
        return scan.spokes.coarse_shape(params.resolution)
    return Grid.of(scan, params).shape


@dataclass(frozen=True, eq=False)
class Grid:
    """How a Cartesian scan's k-space maps onto the image grid.

    Attributes:
        shape: (x, y, z) of the images.
        planes: The scan's x-planes that are kept.
        locations: Per readout of the scan, `ky * nz + kz` on this grid; -1 outside it.
        measured: Per sample of the scan, whether it was acquired.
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
        centred, matrix = _centred_lines(scan, params)
        cropped = (planes.stop - planes.start, *matrix)
        nx, ny, nz = (max(1, round(size * params.resolution)) for size in cropped)
        ky, kz = (
            lines - central(size, kept).start
            for lines, size, kept in zip(centred, matrix, (ny, nz), strict=True)
        )
        inside = (ky >= 0) & (ky < ny) & (kz >= 0) & (kz < nz)
        encoded = (scan.shape[0], *matrix)
        geometry = scan.geometry.resampled(scan.shape, encoded)
        geometry = replace(geometry, voxel_mm=params.voxel_mm or geometry.voxel_mm)
        geometry = geometry.cropped(encoded, planes.start, planes.stop)
        return cls(
            shape=(nx, ny, nz),
            planes=planes,
            locations=np.where(inside, ky * nz + kz, -1),
            measured=np.ones(scan.shape[0], bool) if scan.measured is None else scan.measured,
            shrinkage=nx * ny * nz / float(np.prod(cropped)),
            geometry=geometry.resampled(cropped, (nx, ny, nz)),
        )

    @cached_property
    def echo(self) -> tuple[np.ndarray, np.ndarray]:
        """complex64 matrices for the readout direction.

        The first, (sample, x), takes k-space readouts to their least-squares profiles on this
        grid. The second, (m, x), has orthonormal rows that span what the echo did not measure.
        After a crop those are no longer single frequencies, hence the eigenvectors.
        """
        samples, size = len(self.measured), self.planes.stop - self.planes.start
        fine = to_kspace(np.eye(size), (0,))[central(size, self.shape[0])]
        refine = fine.conj().T @ to_kspace(np.eye(self.shape[0]), (0,))
        encode = self.measured[:, None] * to_kspace(np.eye(samples), (0,))[:, self.planes] @ refine
        seen, modes = np.linalg.eigh(encode.conj().T @ encode)
        # One missing sample of a twofold oversampled readout gives exactly one half.
        kept = seen > 0.5 - 1e-9
        solve = (modes[:, kept] / seen[kept]) @ modes[:, kept].conj().T @ encode.conj().T
        return solve.T.astype(np.complex64), modes[:, ~kept].conj().T.astype(np.complex64)

    def profiles(self, readouts: np.ndarray) -> np.ndarray:
        """(..., sample) k-space readouts as (..., x) profiles on this grid."""
        return np.tensordot(readouts, self.echo[0], 1)


def _centred_lines(scan: Scan, params: Params) -> tuple[list[np.ndarray], list[int]]:
    """ky and kz around the user's centre of k-space, and the size of their grid."""
    ny, nz = scan.phase_matrix
    centre = params.kspace_centre or (ny // 2, nz // 2)
    if centre[0] >= ny or centre[1] >= nz:
        raise InputError(f"kspace_centre {centre} lies outside the {ny} × {nz} matrix.")
    centred, sizes = [], []
    for lines, size, origin in zip((scan.ky, scan.kz), (ny, nz), centre, strict=True):
        offsets = lines.astype(np.int64) - origin
        if not _wrapped(offsets[scan.usable_mask], size):
            size = 2 * max(-offsets.min(), offsets.max() + 1)
        centred.append((offsets + size // 2) % size)
        sizes.append(int(size))
    return centred, sizes


def _wrapped(offsets: np.ndarray, size: int) -> bool:
    """Whether the lines that overhang a grid of `size` belong at its other end.

    A wrong centre in the header wraps them round, and then the furthest is the nearest to the
    centre and is read most often. Under partial Fourier they really are that far out.
    """
    overhang = np.abs(offsets[(offsets < -(size // 2)) | (offsets >= size - size // 2)])
    visits = np.unique(overhang, return_counts=True)[1]
    return len(visits) < 2 or bool(visits[-1] > visits[0])
