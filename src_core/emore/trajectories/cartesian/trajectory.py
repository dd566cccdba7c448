"""What the pipeline needs to know of a Cartesian scan."""

from collections.abc import Iterator

import numpy as np

from emore.data.params import Params
from emore.preprocess.planes import sampled_planes
from emore.preprocess.survey import Survey
from emore.preprocess.trajectory import Footprint, Trajectory
from emore.trajectories.cartesian.grid import Grid, line_and_centre
from emore.trajectories.cartesian.preparation import LinePreparation

# So many samples around the echo hold nearly all of a line's energy.
_MIDDLE_SAMPLES = 8
# Eddy currents die away within this many readouts.
_JUMPS = 3


class Cartesian(Trajectory):
    """Lines along x, each at a place (ky, kz) on a grid."""

    on_a_grid = True

    def facts(self) -> Iterator[tuple[str, str]]:
        yield "Oversampling", f"{self.scan.oversampling:.3g} along x"

    def describe_line(self, row: int) -> str:
        line, centre = line_and_centre(self.scan, row)
        place = "the centre" if line == centre else f"but the file's centre is {centre}"
        return f"at (ky, kz) = {line}, {place}"

    def outwardness(self) -> np.ndarray:
        ny, nz = self.scan.phase_matrix
        return np.hypot(self.scan.ky / ny - 0.5, self.scan.kz / nz - 0.5)

    def positions(self, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([self.scan.ky[rows], self.scan.kz[rows]])

    def places(self) -> np.ndarray:
        return self.scan.locations

    def middle_samples(self, *, has_self_gating: bool) -> np.ndarray:
        measured = np.flatnonzero(self.scan.measured_mask)
        return np.sort(measured[np.argsort(np.abs(measured - self.scan.echo))[:_MIDDLE_SAMPLES]])

    def eddy_features(self) -> np.ndarray:
        """The last jumps along y and z, then the lengths and squared lengths of the last two."""
        scan = self.scan
        places = np.column_stack([scan.ky, scan.kz]) / scan.phase_matrix
        jumps = np.diff(places, axis=0, prepend=np.repeat(places[:1], _JUMPS, axis=0))
        recent = [jumps[_JUMPS - 1 - age :][: scan.count] for age in range(_JUMPS)]
        lengths = np.column_stack([np.linalg.norm(jump, axis=1) for jump in recent[:2]])
        return np.hstack([*recent, lengths, lengths**2])

    def image_shape(self, params: Params) -> tuple[int, int, int]:
        return Grid.of(self.scan, params).shape

    def locations(self, params: Params) -> np.ndarray:
        return Grid.of(self.scan, params).locations

    def footprint(self, params: Params) -> Footprint:
        planes = self.image_shape(params)[0]
        return Footprint(samples=planes, proxy_share=1 / sampled_planes(planes).step)

    def preparation(self, survey: Survey, rows: np.ndarray, params: Params) -> LinePreparation:
        return LinePreparation(survey, rows, params)
