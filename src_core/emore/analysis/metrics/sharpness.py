"""Blood–myocardium edge sharpness: the mean slope of sigmoids fitted across the border.

The border is found on the mean of all the images compared, so that none is favoured, and every
image is sampled at the same positions. Positions are LPS mm, as `Cine.position` gives them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from emore.analysis.metrics import border
from emore.analysis.metrics.border import STEP, Picture
from emore.analysis.metrics.sigmoid import EdgeFit, fit_edge
from emore.utils.errors import InputError
from emore.view.cine import Cine
from emore.view.planes import STANDARD_PLANES, Plane

# The order of interpolation. Linear interpolation would itself blur a sharp edge by a tenth.
_SPLINE = 5
# A profile's sample positions, in pixels from the border.
_ACROSS = np.arange(-5, 5 + STEP, STEP)
# How far from the click the wall is looked for, and how far it may move between respiratory bins.
_POOL_MM, _BREATH_MM = 60.0, 8.0
# Assumed for those two distances if the voxel size is unknown.
_USUAL_VOXEL_MM = 2.0
# A share of a profile's range. Where it turns back by more, the next structure begins.
_RISE = 0.2


@dataclass(frozen=True, eq=False)
class Sharpness:
    """One image's edge.

    Attributes:
        fits: By respiratory state and border point.
        used: bool (state, point): where the fit succeeded in every image compared.
        borders: (state, point, 3) positions; the same for every image compared.
        pixel_mm: The smallest side of a voxel, which is the slopes' pixel; NaN if unknown.
    """

    fits: list[list[EdgeFit]] = field(repr=False)
    used: np.ndarray = field(repr=False)
    borders: np.ndarray = field(repr=False)
    pixel_mm: float

    @property
    def by_state(self) -> np.ndarray:
        """Mean slope per pixel in each respiratory state; NaN where no fit is used."""
        slopes = np.array([[fit.slope for fit in fits] for fits in self.fits])
        counts = self.used.sum(axis=1)
        return np.where(self.used, slopes, 0).sum(axis=1) / np.where(counts, counts, np.nan)

    @property
    def per_pixel(self) -> float:
        """The paper's figure: the mean over respiratory states."""
        return float(np.nanmean(self.by_state)) if self.used.any() else np.nan

    @property
    def per_mm(self) -> float:
        """NaN if the voxel size is unknown."""
        return self.per_pixel / self.pixel_mm

    @property
    def failed(self) -> int:
        """How many of this image's `used.size` fits failed."""
        return sum(not fit.ok for fits in self.fits for fit in fits)


def sharpness_at(
    cines: Mapping[str, Cine],
    click: ArrayLike,
    plane: Plane = STANDARD_PLANES["sagittal"],
    *,
    respiratory: int = 0,
    cardiac: int = 0,
) -> dict[str, Sharpness]:
    """Around the blood pool that holds `click` in the given bin.

    Args:
        cines: The images to compare, by any keys.
        click: (3,) position in mm.
        plane: The plane through `click` in which the border is traced.
        respiratory, cardiac: The bin.
    """
    cut = _Cut(cines, np.asarray(click, float), plane, respiratory, cardiac)
    traced = border.trace(cut.shared(respiratory), np.zeros(2), _POOL_MM / cut.voxel_mm)
    return cut.measure(traced)


def sharpness_along(
    cines: Mapping[str, Cine],
    contour: ArrayLike,
    plane: Plane = STANDARD_PLANES["sagittal"],
    *,
    respiratory: int = 0,
    cardiac: int = 0,
) -> dict[str, Sharpness]:
    """Across (n, 3) positions drawn in the given bin; a contour whose ends are near is closed.

    Args:
        cines: The images to compare, by any keys.
        contour: In mm.
        plane: The plane that it was drawn in.
        respiratory, cardiac: The bin.
    """
    positions = np.asarray(contour, float)
    cut = _Cut(cines, positions.mean(axis=0), plane, respiratory, cardiac)
    points = (positions - cut.origin) @ plane.axes.T / cut.lead.voxel
    if np.ptp(points[:, 2]) > 1:
        raise InputError("The contour does not lie in one slice. Draw it again in one plane.")
    gaps = np.linalg.norm(np.diff(points, axis=0, append=points[:1]), axis=1)
    closed = len(points) > 3 and gaps[-1] <= 1.5 * gaps[:-1].max()
    return cut.measure(border.evenly_spaced(points[:, :2], closed=closed))


class _Cut:
    """One plane through several images, in pixels from `origin`."""

    def __init__(
        self, cines: Mapping[str, Cine], origin: np.ndarray, plane: Plane, state: int, phase: int
    ) -> None:
        self.cines, self.origin, self.state, self.phase = cines, origin, state, phase
        self.lead = next(iter(cines.values()))
        self.steps = plane.axes[:2] * self.lead.voxel
        self.pixel_mm = self.lead.voxel if self.lead.geometry.voxel_mm else np.nan
        self.voxel_mm = self.lead.voxel if self.lead.geometry.voxel_mm else _USUAL_VOXEL_MM
        self.states, phases = self.lead.magnitude.shape[:2]
        if any(c.magnitude.shape[:2] != (self.states, phases) for c in cines.values()):
            raise InputError("These images have different bins. Measure them one at a time.")
        if not (0 <= state < self.states and 0 <= phase < phases):
            raise InputError(
                f"There are {self.states} respiratory and {phases} cardiac bins. Choose among them."
            )
        if not np.linalg.norm(self.lead.inside(origin) - origin) <= self.lead.voxel:
            raise InputError("This point is outside the image. Choose one in the blood pool.")

    def shared(self, state: int) -> Picture:
        """The mean of the images, each relative to its own brightness."""
        pictures = []
        for cine in self.cines.values():
            volume = cine.magnitude[state, self.phase]
            pictures.append(partial(self._sample, cine, volume / (volume.mean() or 1), 1))
        return lambda points: np.mean([picture(points) for picture in pictures], axis=0)

    def measure(self, drawn: np.ndarray) -> dict[str, Sharpness]:
        """Follow the border from its own state through the others, and fit every profile."""
        normals = border.outward_normals(self.shared(self.state), drawn)
        borders = {self.state: drawn}
        for state in sorted(range(self.states), key=lambda other: abs(other - self.state))[1:]:
            before = borders[state - 1 if state > self.state else state + 1]
            reach = max(1.0, _BREATH_MM / self.voxel_mm)
            borders[state] = border.follow(self.shared(state), before, normals, reach)
        fits: dict[str, list[list[EdgeFit]]] = {name: [] for name in self.cines}
        for state in range(self.states):
            borders[state], points, keep = _profiles(self.shared(state), borders[state], normals)
            for name, cine in self.cines.items():
                volume = cine.magnitude[state, self.phase]
                values = np.where(keep, self._sample(cine, volume, _SPLINE, points), np.nan)
                fits[name].append([fit_edge(_ACROSS, profile) for profile in values])
        used = np.all([[[fit.ok for fit in row] for row in own] for own in fits.values()], axis=0)
        positions = self.origin + np.array([borders[s] for s in range(self.states)]) @ self.steps
        return {name: Sharpness(own, used, positions, self.pixel_mm) for name, own in fits.items()}

    def _sample(self, cine: Cine, volume: np.ndarray, order: int, points: np.ndarray) -> np.ndarray:
        voxels = cine.index(self.origin + points @ self.steps)
        inside = ((voxels >= -0.5) & (voxels <= np.subtract(volume.shape, 0.5))).all(axis=-1)
        at = np.moveaxis(voxels, -1, 0)
        values = ndimage.map_coordinates(volume, at, float, order=order, mode="mirror")
        return np.where(inside, values, np.nan)


def _profiles(
    picture: Picture, near: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edge's points, (point, sample, 2) lines centred on them, and which samples to fit."""

    def across(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines = centres[:, None] + _ACROSS[:, None] * normals[:, None]
        return lines, border.smoothed(picture(lines))

    # Each profile is centred on the steepest fall within 1.5 pixels of the border.
    falls = np.where(np.abs(_ACROSS) <= 1.5, np.gradient(across(near)[1], axis=1), np.inf)
    edge = near + _ACROSS[falls.argmin(axis=1), None] * normals
    lines, values = across(edge)
    middle = len(_ACROSS) // 2
    rise = _RISE * np.ptp(values, axis=1, keepdims=True)
    inward = _before_turn(-values[:, middle::-1], rise)
    outward = _before_turn(values[:, middle:], rise)
    return edge, lines, np.hstack([inward[:, :0:-1], outward])


def _before_turn(values: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Which samples come before the next structure: fat beyond the wall, or the far wall."""
    turned = np.maximum.accumulate(values - np.minimum.accumulate(values, axis=1) > rise, axis=1)
    lowest = np.where(turned, np.inf, values).argmin(axis=1)[:, None]
    return ~turned[:, -1:] | (np.arange(values.shape[1]) <= lowest)
