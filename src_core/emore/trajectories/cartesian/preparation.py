"""A Cartesian scan's part of the preparation: the transform along x, fading and coil maps."""

import numpy as np

from emore.data.params import Params
from emore.preprocess.corrections.fading import remove_fading
from emore.preprocess.pipeline import compressing
from emore.preprocess.survey import Survey
from emore.preprocess.trajectory import Compressed, Preparation
from emore.trajectories.cartesian.averaging import calibrate
from emore.trajectories.cartesian.calibration_lines import (
    NO_CALIBRATION,
    is_undersampled,
    maps_from_centre,
)
from emore.trajectories.cartesian.grid import Grid, line_and_centre
from emore.trajectories.cartesian.prepared import PreparedLines
from emore.trajectories.cartesian.spikes import spikes
from emore.utils.work import Work, finish


class LinePreparation(Preparation):
    """Makes `PreparedLines`. The arguments are those of `Trajectory.preparation`."""

    def __init__(self, survey: Survey, rows: np.ndarray, params: Params) -> None:
        self._survey, self._rows, self._params = survey, rows, params
        self._grid = Grid.of(survey.corrected, params)
        self.samples = self._grid.shape[0]

    def transformed(self, readouts: np.ndarray) -> np.ndarray:
        return self._grid.profiles(readouts)

    def calibrating(self, compressed: Compressed, threads: int) -> Work[PreparedLines]:
        survey, rows, grid = self._survey, self._rows, self._grid
        data, locations = compressed.data, grid.locations[rows]
        if survey.fading is not None:
            remove_fading(data, rows, locations, survey.scan.radii[rows], survey.fading)
        calibration_weights = np.ones(len(rows))
        maps, warnings = None, self._centre_warnings()
        if not self._params.still:
            # A still has no repeats, without which the strong central lines pass for spikes.
            calibration_weights[spikes(data, locations, grid.shape[1:])] = 0
        elif is_undersampled(locations, grid.shape):
            maps = self._maps_from_centre(compressed, threads)
            if maps is None:
                warnings.append(NO_CALIBRATION)
        maps, average = calibrate(data, locations, grid.shape, calibration_weights, threads, maps)
        yield 1.0
        return PreparedLines(
            data=data,
            rows=rows,
            locations=locations,
            unmeasured=np.ascontiguousarray(grid.echo[1]),
            maps=maps,
            average=average,
            calibration_weights=calibration_weights,
            # A unitary transform to fewer voxels makes each brighter.
            unmixing=np.linalg.pinv(compressed.mixing) * np.sqrt(grid.shrinkage),
            sigma=compressed.sigma,
            peak=compressed.peak,
            gating=compressed.gating,
            geometry=grid.geometry,
            warnings=tuple(warnings),
        )

    def _maps_from_centre(self, compressed: Compressed, threads: int) -> np.ndarray | None:
        """The coil maps of an undersampled still image, from a calibration scan if it has one."""
        grid, calibration = self._grid, self._survey.scan.calibration
        rows, lines = self._rows, compressed.data
        if calibration is not None:
            rows = np.flatnonzero(calibration & (grid.locations >= 0))
            lines = finish(compressing(self._survey, self, rows, compressed.mixing, threads))
        return maps_from_centre(lines, grid.locations[rows], grid.shape, threads)

    def _centre_warnings(self) -> list[str]:
        scan, self_gating = self._survey.scan, self._survey.self_gating
        if self._params.kspace_centre is not None or not self_gating.any():
            return []
        line, centre = line_and_centre(scan, int(np.argmax(self_gating)))
        if line == centre:
            return []
        return [
            f"The self-gating line is at (ky, kz) = {line}, but the file puts the centre of "
            f"k-space at {centre}. If the file is wrong, set kspace_centre to {line}."
        ]
