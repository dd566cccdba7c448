"""Smooth values of a cine near the heart."""

from itertools import product

import numpy as np
from scipy import ndimage

from emore.utils.threads import available_threads, map_threads
from emore.view.cine import Cine


class HeartRegion:
    """The part of a cine within `reach` of `centre`, ready for cubic interpolation.

    Linear interpolation would itself move a curved edge, by as much as a percent of the volume.
    """

    def __init__(self, cine: Cine, centre: np.ndarray, reach: float) -> None:
        corners = cine.index(centre + reach * np.array(list(product((-1, 1), repeat=3))))
        sizes = np.array(cine.magnitude.shape[2:])
        self._first = np.clip(np.floor(corners.min(axis=0)).astype(int), 0, sizes - 1)
        stops = np.maximum(np.ceil(corners.max(axis=0)).astype(int) + 1, self._first + 1)
        x, y, z = map(slice, self._first, stops)
        part = cine.magnitude[:, :, x, y, z]
        self._cine = cine
        self._splines = np.empty(part.shape, np.float32)

        def prefilter(at: tuple[int, ...]) -> None:
            ndimage.spline_filter(part[at], output=self._splines[at], mode="mirror")

        map_threads(prefilter, np.ndindex(part.shape[:2]), available_threads())

    def at(self, which: tuple[int, int | None], positions: np.ndarray) -> np.ndarray:
        """Values at (..., 3) positions in a (respiratory, cardiac) bin; `None` is the mean."""
        state, phase = which
        spline = self._splines[state].mean(axis=0) if phase is None else self._splines[which]
        voxels = np.moveaxis(self._cine.index(positions) - self._first, -1, 0)
        return ndimage.map_coordinates(spline, voxels, order=3, mode="mirror", prefilter=False)
