"""EMORe+ as a method of the EM loop."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from emore.backends.device import Device
from emore.data.params import Params
from emore.engine.e_step import prior
from emore.engine.method import Method
from emore.methods.plus.episodes import EpisodeModel, lone_outlier
from emore.methods.plus.misfit import Repeats, with_scaled_lambdas
from emore.methods.plus.pose_correction import correcting_poses
from emore.methods.plus.prior import bin_prior
from emore.methods.plus.regating import Lines
from emore.preprocess.gating.series import runs
from emore.preprocess.prepared import Prepared
from emore.trajectories.cartesian.prepared import PreparedLines
from emore.utils.arrays import Array
from emore.utils.work import Work

# In seconds. Shorter runs of rejected readouts are single outliers, and are not listed.
_SHORTEST_EPISODE = 0.1
# In seconds. Episodes with a shorter gap between them are listed as one.
_LONGEST_GAP = 0.3
# A bin with less than this part of an even share of the readouts is mostly interpolated.
_SPARSE_BIN_SHARE = 0.25
# Losing this share of the readouts costs about 0.7 dB in the heart.
_MUCH_REJECTED = 0.35


class EmorePlus(Method):
    """Starts from the resting pose alone, and judges each readout with its neighbours in time."""

    name = "emore-plus"
    usual_regulariser = "low-rank"

    def preparing(self) -> Work[None]:
        prepared, params, threads = self.prepared, self._first_params, self._threads
        self._times = prepared.gating.times[prepared.rows]
        self._corrected = np.empty((0, 8))
        spiked = prepared.spiked()
        suspicion, lines = np.full(len(self._times), np.nan), Lines.of(prepared, params)
        yield 0.1
        if lines is not None:
            if params.correct_motion and isinstance(prepared, PreparedLines):
                prepared, lines = yield from self._correcting(prepared, lines, spiked)
            prepared = replace(prepared, gating=lines.regated(prepared.gating))
            suspicion = lines.suspicion(self._times)
        self._suspect = (suspicion > 0) | spiked
        # The preparation has already left the spikes out of its maps.
        if (suspicion > 0).any() or len(self._corrected):
            precision = 1.0 if self.precision is None else self.precision
            prepared = prepared.recalibrated(np.where(self._suspect, 0.0, precision), threads)
        yield 0.9
        self.prepared = prepared
        self._episodes = EpisodeModel.of(self._times, prepared.radii, suspicion)
        self._assignment = bin_prior(prepared.gating, prepared.rows, params)
        self._repeats = Repeats.of(prepared, self._assignment, threads)

    def _correcting(
        self, prepared: PreparedLines, lines: Lines, spiked: np.ndarray
    ) -> Work[tuple[Prepared, Lines]]:
        params, cpu = self._first_params, Device(self._threads)
        if params.follow_misfit:
            params = with_scaled_lambdas(params, prepared.brightness, prepared.signal)
        try:
            poses = yield from correcting_poses(prepared, lines, spiked, params, cpu)
        finally:
            cpu.release()
        self._corrected, self.precision = poses.table, poses.precision
        self.evidence = poses.evidence
        return poses.prepared, poses.lines

    @cached_property
    def initial_weights(self) -> np.ndarray:
        weights = np.pad(self._assignment, ((0, 0), (0, 1)))
        weights[self._suspect] = 0
        weights[self._suspect, -1] = 1
        return weights

    def weights(self, residuals: Array, initial: Array, params: Params, device: Device) -> Array:
        xp = device.xp
        # The chain is sequential, so one number per readout goes to the host and back.
        misfit = device.to_host(residuals.min(axis=1))
        usual = self._episodes.usual_misfit(misfit)
        excess = misfit / usual
        in_episode = self._episodes.episode_probability(excess)
        kept = (1 - in_episode) * (1 - lone_outlier(excess, params))
        kept = device.from_host(kept.astype(np.float32))[:, None]
        usual = device.from_host(usual.astype(np.float32))[:, None]

        assignment = device.from_host(self._assignment)

        def weigh(rows: slice) -> Array:
            shares = xp.log(prior(assignment[rows], params) + 1e-30) - residuals[rows] / usual[rows]
            shares = xp.exp(shares - shares.max(axis=1, keepdims=True))
            shares *= kept[rows] / shares.sum(axis=1, keepdims=True)
            return xp.concatenate([shares, 1 - kept[rows]], axis=1)

        return xp.concatenate(device.each(weigh, device.blocks(len(residuals))))

    def lambda_scale(self, weights: Array | None, device: Device) -> float:
        if weights is not None:
            return self._repeats.lambda_scale(1 - device.to_host(weights[:, -1]))
        if np.isnan(self._episodes.suspicion).all():
            # Without lines, bulk motion is unknown as yet and would pass for physiology.
            return 1.0
        return self._repeats.lambda_scale(1 - self.initial_weights[:, -1])

    def scaled_lambdas(self, params: Params, scale: float) -> Params:
        if not params.follow_misfit:
            return params
        return with_scaled_lambdas(params, scale, self.prepared.signal)

    def episodes(self, weights: np.ndarray) -> np.ndarray:
        order = self._episodes.order
        spans = self._times[order][runs(weights[order, -1] > 0.5) - np.array([0, 1])]
        spans = spans[spans[:, 1] - spans[:, 0] >= _SHORTEST_EPISODE / 2]
        if not len(spans):
            return np.empty((0, 2))
        apart = spans[1:, 0] - spans[:-1, 1] > _LONGEST_GAP
        starts, ends = spans[[True, *apart], 0], spans[[*apart, True], 1]
        spans = np.column_stack([starts, ends])
        return spans[spans[:, 1] - spans[:, 0] >= _SHORTEST_EPISODE]

    def corrected(self) -> np.ndarray:
        return self._corrected

    def warnings(self, weights: np.ndarray) -> tuple[str, ...]:
        bins, rejected, warnings = self.prepared.gating.bin_count, weights[:, -1].mean(), []
        if rejected > _MUCH_REJECTED:
            warnings.append(
                f"EMORe+ rejected {rejected:.0%} of the scan as motion that it could not correct. "
                "The images come from the rest, and are less sharp. The respiratory plot shows "
                "what was left out."
            )
        least = _SPARSE_BIN_SHARE * len(weights) / bins
        sparse_bins = int((weights[:, :-1].sum(axis=0) < least).sum())
        if sparse_bins:
            warnings.append(
                f"Too little clean data is left in {sparse_bins} of {bins} bins: under "
                f"{_SPARSE_BIN_SHARE:.0%} of an even share. Their frames are mostly filled in from "
                "neighbours; use fewer bins."
            )
        return tuple(warnings)
