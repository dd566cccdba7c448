"""What the pipeline needs to know of a radial scan.

The modules that grid spokes are imported only when they are needed, because Numba is slow to load.
"""

import math
from collections.abc import Iterator

import numpy as np

from emore.data.params import Params
from emore.preprocess.survey import Survey
from emore.preprocess.trajectory import Footprint, Preparation, Trajectory, TrajectoryCheck
from emore.trajectories.radial.centre_lines import centre_lines, crossing_spokes
from emore.trajectories.radial.prepared import proxy_share
from emore.utils.errors import InputError
from emore.utils.threads import available_threads
from emore.utils.work import Work

# Delays make the centre's value depend on a spoke's direction, so spokes count as visits to one
# place only if their unit vectors agree when rounded to this. With few spokes the step is
# longer, so that a place has about so many.
_DIRECTION_STEP = 0.4
_SPOKES_PER_PLACE = 40
# In steps between samples. Just under a half, so that an even spacing gives one central sample.
_CENTRE_RADIUS = 0.47
# Eddy currents are a smooth function of the previous spoke's angle, with so many harmonics.
_HARMONICS = 5
# The trajectory before and after the delays, and the samples' weights in the E- and the M-step.
_BYTES_PER_SAMPLE = 32
# Each thread's upsampled grid: twice the voxels, of eight complex64 coils.
_GRID_BYTES_PER_VOXEL = 2 * 8 * 8


class Radial(Trajectory):
    """Straight spokes: through the centre of k-space, or as a stack of stars."""

    on_a_grid = False

    def facts(self) -> Iterator[tuple[str, str]]:
        scan, kind = self.scan, "3D radial"
        if not scan.spokes.radial_axes.all():
            kind = "stack of stars" if min(scan.shape) > 1 else "2D radial"
        distinct = len(np.unique(scan.locations[scan.usable_mask]))
        yield "Trajectory", f"{kind}, {distinct} different spokes of {scan.samples} samples"
        yield "Oversampling", f"{scan.oversampling:.3g} along the spokes"

    def describe_line(self, row: int) -> str:
        # Adding zero turns -0.0 into 0.0.
        along = self.scan.spokes.directions[row].round(2) + 0
        return f"along (x, y, z) = {tuple(along.tolist())}"

    def outwardness(self) -> np.ndarray:
        return self.scan.radii

    def positions(self, rows: np.ndarray) -> np.ndarray:
        return self.scan.spokes.points[-1, rows]

    def places(self) -> np.ndarray:
        spokes, count = self.scan.spokes, self.scan.usable_mask.sum()
        step = max(_DIRECTION_STEP, np.sqrt(4 * np.pi * _SPOKES_PER_PLACE / count))
        cells = np.hstack([spokes.nearest_points / spokes.step, spokes.directions / step])
        return np.unique(np.rint(cells).astype(np.int64), axis=0, return_inverse=True)[1].ravel()

    def middle_samples(self, *, has_self_gating: bool) -> np.ndarray:
        measured = np.flatnonzero(self.scan.measured_mask)
        by_distance = measured[np.argsort(np.abs(measured - self.scan.echo), kind="stable")]
        if has_self_gating:
            return by_distance[:1]
        # Faults are then found in the centres, so they are tested beside them.
        return by_distance[~np.isin(by_distance, self.centre_samples())][:1]

    def eddy_features(self) -> np.ndarray:
        """Harmonics of the previous spoke's angle about the self-gating one."""
        spokes = self.scan.spokes
        repeated = np.argmax(spokes.locations == np.bincount(spokes.locations).argmax())
        across = np.linalg.svd(spokes.directions[None, repeated])[2][1:]
        previous = np.roll(spokes.directions, 1, axis=0) @ across.T
        angles = np.outer(np.arctan2(previous[:, 1], previous[:, 0]), np.arange(1, _HARMONICS + 1))
        return np.hstack([np.cos(angles), np.sin(angles)])

    def centre_samples(self) -> np.ndarray:
        """The sample at the echo, and any that crowd around it on the gradient's ramp."""
        spokes = self.scan.spokes
        distances = np.abs(spokes.along) / spokes.step
        central = distances <= max(distances.min(), _CENTRE_RADIUS)
        return np.flatnonzero(self.scan.measured_mask)[central]

    def can_gate_from_centre(self) -> bool:
        return len(crossing_spokes(self.scan)) > 0

    def lines_from_centres(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        return centre_lines(self.scan, centres) if self.can_gate_from_centre() else None

    def checking(self, imaging: np.ndarray, mixing: np.ndarray) -> Work[TrajectoryCheck]:
        from emore.trajectories.radial.check import checking_spokes

        return checking_spokes(self.scan, imaging, mixing)

    def image_shape(self, params: Params) -> tuple[int, int, int]:
        return self.scan.spokes.coarse_shape(params.resolution)

    def locations(self, params: Params) -> np.ndarray:
        for name in ("crop", "kspace_centre"):
            if getattr(params, name) is not None:
                raise InputError(
                    f"{name} is for Cartesian scans. Unset it; --matrix sets a radial scan's grid."
                )
        return self.scan.locations

    def footprint(self, params: Params) -> Footprint:
        return Footprint(
            samples=math.ceil(self.scan.samples * params.resolution),
            proxy_share=proxy_share(self.scan.spokes.size) ** 2,
            bytes_per_sample=_BYTES_PER_SAMPLE,
            bytes_per_voxel=available_threads() * _GRID_BYTES_PER_VOXEL,
            keeps_means=True,
        )

    def preparation(self, survey: Survey, rows: np.ndarray, params: Params) -> Preparation:
        from emore.trajectories.radial.preparation import SpokePreparation

        return SpokePreparation(survey, rows, params)
