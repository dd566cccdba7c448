"""A radial scan's part of the preparation: delays, the outer thorax and the coil maps."""

from dataclasses import replace

import numpy as np

from emore.data.gating import Gating
from emore.data.params import Params
from emore.data.spokes import Spokes
from emore.preprocess.survey import Survey
from emore.preprocess.trajectory import Compressed, Preparation
from emore.trajectories.radial.averaging import calibrating
from emore.trajectories.radial.check import SpokeCheck
from emore.trajectories.radial.delays import delayed
from emore.trajectories.radial.prepared import PreparedSpokes
from emore.trajectories.radial.surroundings import removing_surroundings
from emore.utils.work import Work, as_part

# The typical power is taken in shells of half a sample, since it falls steeply near the centre.
_SHELLS_PER_STEP = 2
# A spike has this many times the power of the samples beside it, and of those at its radius.
_SPIKE_RATIO = 30.0
# A sample's power counts up to this many times that which is typical at its radius.
_LARGEST_POWER_RATIO = 10.0


class SpokePreparation(Preparation):
    """Makes `PreparedSpokes`. The arguments are those of `Trajectory.preparation`."""

    def __init__(self, survey: Survey, rows: np.ndarray, params: Params) -> None:
        assert isinstance(survey.check, SpokeCheck)
        self._survey, self._check, self._rows, self._params = survey, survey.check, rows, params
        spokes = survey.corrected.spokes.chosen(rows)
        if params.correct_delays:
            spokes = delayed(spokes, self._check.delays)
        samples, self._spokes = spokes.coarsened(params.resolution)
        self._kept = np.flatnonzero(survey.corrected.measured_mask)[samples]
        self.samples = len(self._kept)

    def transformed(self, readouts: np.ndarray) -> np.ndarray:
        return readouts[:, :, self._kept]

    def calibrating(self, compressed: Compressed, threads: int) -> Work[PreparedSpokes]:
        scan, params, spokes = self._survey.corrected, self._params, self._spokes
        data = compressed.data
        power, usual = _power(data, spokes)
        spikes = _spikes(power, usual)
        calibration_weights = np.where(spikes, 0.0, 1.0)
        yield from as_part(
            0.0, 0.8, self._removing_surroundings(compressed, calibration_weights, threads)
        )
        maps, average = yield from as_part(
            0.8, 1.0, calibrating(data, spokes, calibration_weights, threads)
        )

        geometry = scan.geometry
        if params.voxel_mm is not None:
            geometry = replace(geometry, voxel_mm=params.voxel_mm)
        # Some directions hold far more signal than others, and may miss by more. The upper limit
        # keeps a spike from raising the misfit that is allowed to it.
        signal = power.clip(usual, _LARGEST_POWER_RATIO * usual)
        # A unitary transform to fewer voxels makes each brighter.
        shrinkage = np.prod(spokes.shape) / np.prod(scan.shape)
        return PreparedSpokes(
            data=data,
            rows=self._rows,
            locations=np.unique(scan.locations[self._rows], return_inverse=True)[1],
            spokes=spokes,
            inverse_variance=1 / (1 + np.float32(params.spoke_tolerance**2) * signal),
            spikes=spikes,
            maps=maps,
            average=average,
            calibration_weights=calibration_weights,
            unmixing=np.linalg.pinv(compressed.mixing) * np.sqrt(shrinkage),
            gating=compressed.gating,
            geometry=geometry.resampled(scan.shape, spokes.shape),
            sigma=compressed.sigma,
            peak=compressed.peak,
        )

    def _removing_surroundings(
        self, compressed: Compressed, trust: np.ndarray, threads: int
    ) -> Work[None]:
        """Subtract tissue outside the grid and fading contrast from the data, if there is any."""
        survey, rows, grid = self._survey, self._rows, self._spokes.shape
        body = self._check.body_shape(grid) if self._params.correct_outside else grid
        if body == grid and survey.fading is None:
            return
        at_rest = survey.at_rest(self._params)
        if at_rest is not None and at_rest[rows].any():
            trust = trust * at_rest[rows]
        yield from removing_surroundings(
            compressed.data,
            self._spokes,
            body,
            trust=trust,
            breathing=_breathing(compressed.gating, rows),
            fading=None if survey.fading is None else survey.fading.course[rows],
            threads=threads,
        )


def _power(data: np.ndarray, spokes: Spokes) -> tuple[np.ndarray, np.ndarray]:
    """float32 (sample, spoke): each sample's power per coil, and what is usual at its radius."""
    parts = data.view(np.float32)
    power = np.einsum("snc,snc->sn", parts, parts) / np.float32(data.shape[2])
    radii = np.sqrt(np.einsum("sna,sna->sn", spokes.points, spokes.points))
    shells = np.rint(radii * (_SHELLS_PER_STEP / spokes.step)).astype(np.intp)
    # A geometric mean, which spikes hardly move.
    logarithms = np.bincount(shells.ravel(), np.log(power + 1e-12).ravel())
    usual = np.exp(logarithms / np.bincount(shells.ravel()).clip(1))
    return power, usual.astype(np.float32)[shells]


def _spikes(power: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Per spoke, whether a sample is far stronger than its neighbours, and than is usual there."""
    padded = np.pad(power, ((2, 2), (0, 0)))
    around = np.maximum(np.maximum(padded[:-4], padded[4:]), usual)
    return np.any(power > _SPIKE_RATIO * around, axis=0)


def _breathing(gating: Gating, rows: np.ndarray) -> np.ndarray:
    """Per fitted spoke, the respiratory signal, or else its bin."""
    signal = gating.respiratory
    if len(gating.respiratory_thresholds):
        return np.interp(gating.times[rows], signal.times, signal.values)
    return gating.respiratory_bin[rows].clip(0).astype(float)
