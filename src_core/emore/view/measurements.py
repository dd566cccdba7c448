"""Rulers, angles and regions. They lie in the patient, so they hold for every image of a scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError
from scipy import ndimage
from skimage.measure import points_in_poly

from emore.data.geometry import Triple, triple
from emore.utils.errors import InputError
from emore.view.cine import Cine, matching_bin, respiratory_name
from emore.view.planes import Plane

Kind = Literal["ruler", "angle", "region"]
# Points along each side of a region's bounding box, at which its statistics are taken.
_SAMPLES_ACROSS = 48
_CIRCLE_POINTS = 48
# An open outline that encloses less than this share of a square on its two ends is a straight line.
_STRAIGHT_AREA = 0.08


@dataclass(frozen=True)
class Frame:
    """One moment of the breath and the beat.

    Attributes:
        respiratory, cardiac: The bin.
        bins: How many of each there were, since another run of the scan may have other counts.
    """

    respiratory: int
    cardiac: int
    bins: tuple[int, int]

    def bin_of(self, cine: Cine) -> tuple[int, int]:
        """The (respiratory, cardiac) bin of `cine` that shows this moment."""
        return self.among(cine.magnitude.shape[:2])

    def among(self, bins: Sequence[int]) -> tuple[int, int]:
        """The (respiratory, cardiac) bin that shows this moment, of so many of each."""
        return matching_bin((self.respiratory, self.cardiac), self.bins, bins)

    def __str__(self) -> str:
        states, phases = self.bins
        if states == phases == 1:
            return "still image"
        return f"{self.cardiac / phases:.0%} of R-R, {respiratory_name(self.respiratory, states)}"


@dataclass(frozen=True)
class Measurement:
    """Marks in one plane.

    Attributes:
        points: LPS mm: a ruler's two ends, an angle's three with the vertex second, or the outline
            of a region.
        plane: The one that it was drawn in.
        frame: The one that it was drawn on. Older results do not record it, and theirs show in all.
    """

    kind: Kind
    points: tuple[Triple, ...]
    plane: Plane
    frame: Frame | None = None

    @property
    def is_complete(self) -> bool:
        """Whether it has enough different points to be measured."""
        if self.kind == "region":
            return len(self.points) > 2 and self.size > 0
        return len(set(self.points)) == len(self.points) == (2 if self.kind == "ruler" else 3)

    @property
    def size(self) -> float:
        """Its length in mm, its angle in degrees, or its area in mm²."""
        points = np.array(self.points)
        if self.kind == "ruler":
            return float(np.linalg.norm(points[1] - points[0]))
        if self.kind == "angle":
            first, second = points[0] - points[1], points[2] - points[1]
            sine = np.linalg.norm(np.cross(first, second))
            return float(np.degrees(np.arctan2(sine, first @ second)))
        spokes = points - points[0]
        return float(np.linalg.norm(np.cross(spokes[:-1], spokes[1:]).sum(axis=0)) / 2)

    def straight_as_circle(self) -> "Measurement":
        """Itself, unless it is a region drawn as a straight line: then the circle around that."""
        if self.kind != "region":
            return self
        points = np.array(self.points)
        centre, diameter = (points[0] + points[-1]) / 2, np.linalg.norm(points[-1] - points[0])
        if self.size >= _STRAIGHT_AREA * diameter**2:
            return self
        angles = np.linspace(0, 2 * np.pi, _CIRCLE_POINTS, endpoint=False)
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ self.plane.axes[:2]
        return replace(self, points=tuple(map(triple, centre + diameter / 2 * directions)))

    def bin_of(self, cine: Cine, otherwise: tuple[int, int]) -> tuple[int, int]:
        """The bin of `cine` that it belongs to, or `otherwise` if its frame is unknown."""
        return self.frame.bin_of(cine) if self.frame else otherwise

    def size_text(self, cine: Cine) -> str:
        """`size` with its unit. Without a voxel size there are no millimetres."""
        if self.kind == "angle":
            return f"{self.size:.1f}°"
        if cine.geometry.voxel_mm is None:
            return f"{self.size:.1f} voxels"
        return f"{self.size:.1f} mm" if self.kind == "ruler" else f"{self.size / 100:.2f} cm²"

    def text(self, cine: Cine, at: tuple[int, int]) -> str:
        """`size_text`, and for a region its mean and deviation in a (respiratory, cardiac) bin."""
        if self.kind != "region":
            return self.size_text(cine)
        values = values_at(cine, at, self.inner_positions())
        return f"{self.size_text(cine)}, mean {values.mean():.3g} ± {values.std():.2g}"

    def curve(self, cine: Cine, respiratory: int) -> np.ndarray:
        """A region's mean in each cardiac bin."""
        inside, phases = self.inner_positions(), range(cine.magnitude.shape[1])
        return np.array([values_at(cine, (respiratory, phase), inside).mean() for phase in phases])

    def inner_positions(self) -> np.ndarray:
        """(n, 3) positions evenly spread within a region; its outline if it is too thin."""
        axes, origin = self.plane.axes[:2], np.array(self.points[0])
        outline = (self.points - origin) @ axes.T
        rows, columns = np.linspace(outline.min(axis=0), outline.max(axis=0), _SAMPLES_ACROSS).T
        grid = np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2)
        inside = grid[points_in_poly(grid, outline)]
        return origin + (inside if len(inside) else outline) @ axes

    def lies_in(self, plane: Plane, through: Triple, tolerance: float) -> bool:
        """Whether all its points are within `tolerance` mm of this `plane` `through` a position."""
        return bool(np.abs(np.subtract(self.points, through) @ plane.axes[2]).max() <= tolerance)


def values_at(cine: Cine, at: tuple[int, int], positions: np.ndarray) -> np.ndarray:
    """The values of the voxels that (n, 3) positions fall in; blending them would hide noise."""
    return ndimage.map_coordinates(
        cine.magnitude[at], cine.index(positions).T, order=0, mode="grid-constant"
    )


def stored_measurements(view: Mapping[str, Any]) -> list[Measurement]:
    """Those that the viewer saved in `Result.view`."""
    stored = view.get("screen", {}).get("measurements", ())
    try:
        return TypeAdapter(list[Measurement]).validate_python(stored)
    except ValidationError as error:
        raise InputError(
            "the stored measurements are damaged. Open the result in the viewer and save it again."
        ) from error
