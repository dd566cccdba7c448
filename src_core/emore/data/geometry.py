"""Where the voxels are."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emore.utils import checked
from emore.utils.errors import InputError

Triple = tuple[float, float, float]


def triple(values: Sequence[float] | np.ndarray) -> Triple:
    """Three plain floats."""
    x, y, z = (float(value) for value in values)
    return x, y, z


def orthonormal(axes: Sequence[Sequence[float]] | np.ndarray) -> tuple[Triple, Triple, Triple]:
    """The nearest exactly orthonormal directions. Files round them, which DICOM does not allow."""
    rows = np.asarray(axes, float)
    if np.abs(rows @ rows.T - np.eye(3)).max() > 1e-12:
        left, _, right = np.linalg.svd(rows)
        rows = left @ right
    return triple(rows[0]), triple(rows[1]), triple(rows[2])


@dataclass(frozen=True)
class Geometry:
    """Size and place of an (x, y, z) grid; `None` marks what the source did not record.

    Patient coordinates are DICOM's LPS in mm: towards the left, posterior and head.

    Attributes:
        voxel_mm: Spacing along x, y and z.
        directions: The unit vector along which each of x, y and z increases.
        centre_mm: Position of the voxel at index `shape // 2`.
        patient_position: DICOM's code, such as "HFS"; empty if unknown.
    """

    voxel_mm: Triple | None = None
    directions: tuple[Triple, Triple, Triple] | None = None
    centre_mm: Triple = (0.0, 0.0, 0.0)
    patient_position: str = ""

    def __post_init__(self) -> None:
        # As tuples of floats, whatever was given, so that geometries compare and store alike.
        object.__setattr__(self, "centre_mm", triple(self._finite("centre_mm", (3,))))
        if self.voxel_mm is not None:
            sizes = self._finite("voxel_mm", (3,))
            if (sizes <= 0).any():
                raise InputError(f"voxel_mm is {triple(sizes)}. Give three sizes above 0.")
            object.__setattr__(self, "voxel_mm", triple(sizes))
        if self.directions is not None:
            axes = self._finite("directions", (3, 3))
            object.__setattr__(self, "directions", tuple(triple(axis) for axis in axes))

    def _finite(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        values = checked.with_shape(name, checked.numbers(name, getattr(self, name)), shape)
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinite values.")
        return values

    @classmethod
    def from_json(cls, text: str) -> "Geometry":
        """Internal: from the JSON form of the fields, as files store it."""
        stored = json.loads(text)
        return cls(
            voxel_mm=stored["voxel_mm"],
            directions=stored["directions"],
            centre_mm=stored["centre_mm"],
            patient_position=stored["patient_position"],
        )

    @property
    def spacing(self) -> Triple:
        """The voxel size, or ones where it is unknown."""
        return self.voxel_mm or (1.0, 1.0, 1.0)

    def affine(self, shape: Sequence[int]) -> np.ndarray:
        """The 4×4 map from voxel index to LPS mm, with unit axes for what is unknown."""
        steps = np.transpose(self.directions or np.eye(3)) * self.spacing
        affine = np.eye(4)
        affine[:3, :3] = steps
        affine[:3, 3] = self.centre_mm - steps @ (np.asarray(shape) // 2)
        return affine

    def cropped(self, shape: Sequence[int], start: int, stop: int) -> "Geometry":
        """Internal: the geometry of the planes `start:stop` along x of a grid of this `shape`.

        Args:
            shape: (x, y, z) before the crop.
            start, stop: The first plane kept, and the one after the last.
        """
        centre = (start + (stop - start) // 2, shape[1] // 2, shape[2] // 2, 1)
        return replace(self, centre_mm=triple((self.affine(shape) @ centre)[:3]))

    def resampled(self, shape: Sequence[int], new_shape: Sequence[int]) -> "Geometry":
        """Internal: the geometry of the same field of view on a grid of `new_shape`."""
        if self.voxel_mm is None:
            return self
        return replace(self, voxel_mm=triple(np.multiply(self.voxel_mm, shape) / new_shape))
