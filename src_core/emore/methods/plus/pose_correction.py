"""EMORe+'s use of motion correction: bring each lasting pose to rest, and keep it if that pays."""

from dataclasses import dataclass, field, replace

import numpy as np

from emore.backends.device import Device
from emore.data.evidence import Evidence, Finding, weigh
from emore.data.geometry import Geometry
from emore.data.params import Params
from emore.engine.first_image import fitting_briefly, regularised_average
from emore.engine.holdout import Holdout
from emore.methods.plus.motion.lasting import lasting_poses
from emore.methods.plus.motion.registration import Alignment
from emore.methods.plus.motion.rigid import Rigid
from emore.methods.plus.motion.transport import Transport
from emore.methods.plus.prior import bin_prior
from emore.methods.plus.regating import Lines
from emore.preprocess.gating.series import runs
from emore.trajectories.cartesian.prepared import PreparedLines
from emore.utils.work import Work, as_part

# A pose, or the rest, with fewer clean readouts gives no image to register.
_FEWEST_READOUTS = 100
# Rigid poses leave about 1 mm, or 3 on a very coarse grid. A body that bends by 12 mm leaves 8.
_MOST_UNEXPLAINED_MM = 5.0
# Each pose is tried on neighbouring planes through the heart: at most so many, over so many mm.
_TRIAL_PLANES, _TRIAL_MM = 8, 60.0
# One pose takes only a few percent off the misfit, which a tenth of the readouts cannot show.
_HELD_OUT_SHARE = 0.3
# Solver steps for the resting image, and for each pose's trial. More take longer for every pose.
_FIRST_STEPS, _TRIAL_STEPS = 14, 10


@dataclass(frozen=True, eq=False)
class CorrectedPoses:
    """What is fitted once the poses that pay are at rest.

    Attributes:
        prepared, lines: With those poses at rest.
        precision: Per readout, the factor on its weights. A corrected one is less exact.
        table: `Reconstruction.corrected`. If it is empty, nothing has changed.
        evidence: One for every pose that was tried.
    """

    prepared: PreparedLines
    lines: Lines
    precision: np.ndarray | None = None
    table: np.ndarray = field(default_factory=lambda: np.empty((0, 8)))
    evidence: tuple[Evidence, ...] = ()


def correcting_poses(
    prepared: PreparedLines, lines: Lines, spiked: np.ndarray, params: Params, cpu: Device
) -> Work[CorrectedPoses]:
    """Try each lasting pose by itself.

    Args:
        prepared: What all methods share.
        lines: Of the same scan.
        spiked: Per readout, whether it is hit by a spike.
        params: Give λ for the trials.
        cpu: Computes them.
    """
    series, times = lines.motion.series, prepared.gating.times[prepared.rows]

    def clean_readouts(mask: np.ndarray) -> np.ndarray:
        return (np.interp(times, series.times, mask) == 1) & ~spiked

    masks = lasting_poses(lines.poses, lines.at_rest | lines.deep, series.interval)
    # Most of a pose may lie in a span that the user has excluded.
    masks = [mask for mask in masks if clean_readouts(mask).sum() >= _FEWEST_READOUTS]
    resting = clean_readouts(lines.at_rest)
    if not masks or resting.sum() < _FEWEST_READOUTS:
        return CorrectedPoses(prepared, lines)
    gated = replace(prepared, gating=lines.with_poses_at_rest(masks).regated(prepared.gating))
    trials = _Trials(gated.recalibrated(resting * 1.0, cpu.threads), resting, params, cpu)
    yield from as_part(0.0, 0.4, trials.starting())

    kept, table, evidence = [], [], []
    for number, mask in enumerate(masks):
        readouts, spans = np.flatnonzero(clean_readouts(mask)), series.times[runs(mask) - (0, 1)]
        alignment = trials.transport.align(readouts)
        finding = _about_pose(spans, len(readouts) / len(times), alignment)
        start, stop = 0.4 + 0.6 * np.array([number, number + 1]) / len(masks)
        evidence.append(
            (yield from as_part(start, stop, trials.trying(finding, readouts, alignment)))
        )
        if evidence[-1].applied:
            kept.append(mask)
            table += [
                (*span, *_in_the_patient(alignment.motion, prepared.geometry)) for span in spans
            ]
    if not kept:
        return CorrectedPoses(prepared, lines, evidence=tuple(evidence))
    return CorrectedPoses(
        prepared=replace(prepared, data=trials.data),
        lines=lines.with_poses_at_rest(kept),
        precision=trials.precision,
        table=np.array(sorted(table)),
        evidence=tuple(evidence),
    )


class _Trials:
    """Asks of each pose whether its readouts help to predict held-out readouts of the resting one.

    Attributes:
        data: The readouts, with those of the poses that were kept brought to rest.
        precision: As in `CorrectedPoses`.
    """

    def __init__(
        self, prepared: PreparedLines, resting: np.ndarray, params: Params, cpu: Device
    ) -> None:
        self._prepared, self._params, self._cpu = prepared, params, cpu
        self._assignment = bin_prior(prepared.gating, prepared.rows, params)
        self._holdout = Holdout.of(prepared, resting, _HELD_OUT_SHARE)
        self.data = prepared.data.copy()
        self.precision = np.ones(len(resting), np.float32)
        self._at_rest = (resting & ~self._holdout.held).astype(np.float32)

    def starting(self) -> Work[None]:
        """Make the first image, from resting readouts alone."""
        cpu, params = self._cpu, self._params
        prepared = self._prepared.recalibrated(self._at_rest, cpu.threads, keep_maps=True)
        weights = self._assignment * self._at_rest[:, None]
        start = regularised_average(prepared, weights, params, cpu)
        solver = yield from fitting_briefly(prepared, start, weights, params, _FIRST_STEPS, cpu)
        self.transport = Transport(prepared, solver.image, self._assignment, cpu.threads)
        self._resting_misfit = self.transport.misfit_at_rest(self._holdout.scored)
        self._planes = self.transport.planes_through_heart(_TRIAL_PLANES, _TRIAL_MM)
        self._start = solver.image[:, :, self._planes].copy()
        del solver
        self._misfits = yield from self._scoring(self.data[self._planes], self._at_rest)

    def trying(
        self, finding: Finding, readouts: np.ndarray, alignment: Alignment
    ) -> Work[Evidence]:
        """Test one pose against rejecting it, and keep it if it passes."""
        if alignment.unexplained > _MOST_UNEXPLAINED_MM:
            return Evidence.untested(finding)
        corrected = self.transport.at_rest(readouts, alignment.motion)
        precision = min(1.0, self._resting_misfit / corrected.misfit)
        data, weights = self._prepared.data[self._planes].copy(), self._at_rest.copy()
        data[:, readouts], weights[readouts] = corrected.readouts[self._planes], precision
        misfits = yield from self._scoring(data, weights)
        holdout = self._holdout
        verdict = weigh(finding, holdout.times, self._misfits, misfits, holdout.importance)
        if verdict.applied:
            self.data[:, readouts], self.precision[readouts] = corrected.readouts, precision
        return verdict

    def _scoring(self, data: np.ndarray, weights: np.ndarray) -> Work[np.ndarray]:
        """The misfit of each held-out readout, once the trial planes are fitted to these `data`."""
        slab = self._prepared.with_planes(self._planes, data)
        in_bins = self._assignment * weights[:, None]
        fitting = fitting_briefly(slab, self._start, in_bins, self._params, _TRIAL_STEPS, self._cpu)
        solver = yield from fitting
        return solver.encoding.residuals_in(solver.image, self._holdout.scored, self._holdout.bins)


def _about_pose(spans: np.ndarray, share: float, alignment: Alignment) -> Finding:
    fault = f"Pose first taken at {spans[0, 0]:.0f} s, with {share:.0%} of the readouts"
    if alignment.unexplained > _MOST_UNEXPLAINED_MM:
        fault += ", which no rigid motion explains"
    return Finding("correct_motion", fault, f"{fault}, brought back to rest")


def _in_the_patient(motion: Rigid, geometry: Geometry) -> np.ndarray:
    """(6,) shift in mm and rotation vector in degrees, along L, P and S if those are known."""
    axes = np.array(geometry.directions or np.eye(3))
    shift = motion.shift @ axes if geometry.voxel_mm else np.full(3, np.nan)
    # A rotation vector changes its sign in a mirrored frame.
    turn = motion.rotation.as_rotvec(degrees=True) @ axes * np.sign(np.linalg.det(axes))
    return np.concatenate([shift, turn])
