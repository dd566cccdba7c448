"""What a scan holds once the scanner's faults are corrected: its lines, noise and signal."""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from emore.data.evidence import corrections_in
from emore.data.gating import Gating
from emore.data.params import Params
from emore.data.scan import Scan
from emore.preprocess.coils.noise import Noise, noise_in_planes
from emore.preprocess.corrections.instability import (
    Instability,
    find_instability,
    find_instability_in_centres,
    switches,
)
from emore.preprocess.corrections.interference import Interference, finding_interference
from emore.preprocess.corrections.visits import Visits
from emore.preprocess.first_pass import FirstPass, read_through
from emore.preprocess.gating.lines import find_self_gating
from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.pipeline import gate, kept_readouts, line_series, ungated
from emore.preprocess.gating.poses import find_poses, resting
from emore.preprocess.planes import cropped_planes, default_crop
from emore.preprocess.trajectory import Trajectory, TrajectoryCheck
from emore.utils.errors import about
from emore.utils.work import Work, as_part

# Virtual coils that are kept for gating. More would add mostly noise, and take memory.
_GATING_COILS = 8


@dataclass(frozen=True, eq=False)
class _Findings:
    """What it takes a pass over the samples to learn.

    Attributes:
        lines: (line, coil, x), whitened and compressed for gating.
        with_line: Per readout, whether one of them is for its time, if they are made from the
            spokes' centres. `None` if they are self-gating lines.
        visits: Whitened and compressed alike.
        noises: By the first and last plane in which it was measured.
        instability: By the switches that it was made with; only the latest is kept.
    """

    self_gating: np.ndarray
    interference: Interference
    gathered: FirstPass
    lines: np.ndarray
    visits: Visits
    with_line: np.ndarray | None
    check: TrajectoryCheck
    noises: dict[tuple[int, int], Noise] = field(default_factory=dict)
    instability: dict[tuple[object, ...], Instability] = field(default_factory=dict)


# By scan, then by the parameters that change them. They do not refer to their scan, so they go
# when it goes.
_SURVEYED: WeakKeyDictionary[Scan, dict[tuple[bool, ...], _Findings]] = WeakKeyDictionary()


class Survey:
    """What a scan holds, for inspection before a run and for its preparation.

    Attributes:
        scan: As it was given.
        trajectory: Of that scan.
        corrected: The scan without interference. `factors` are still to be applied.
        factors: complex64 per readout, to remove drift and the like; `None` if all are 1.
        left_out: Per readout, whether it is too far from the steady state to be used.
        fading: The change of contrast that is then to be removed, if there is one.
        evidence: For every fault that was found, whether or not it is corrected.
        corrections: What was corrected, in plain words.
        warnings: Faults that stay in the readouts.
        self_gating: Per readout, whether it is a self-gating line.
        lines: complex64 (line, coil, x), corrected and whitened, without oversampling.
        gates_from_centre: Whether there are no such lines, and the spokes' centres stand in.
        sigma: The measured noise level, in the units of the input.
        peak: Largest k-space magnitude, in the units of the input.
        projection: Image magnitude along the whole readout, summed in power over y and z.
        default_crop: The fractions that remove the oversampling.
        check: What the data show of the trajectory, such as gradient delays.
    """

    def __init__(self, trajectory: Trajectory, findings: _Findings, params: Params) -> None:
        interference = findings.interference
        instability = _instability(trajectory, findings, params)
        self.trajectory = trajectory
        self.scan = scan = trajectory.scan
        self.corrected = interference.removed_from(scan)
        self.factors = instability.factors
        self.fading = instability.fading
        self.left_out = instability.left_out
        self.check = findings.check
        self.evidence = (
            *interference.evidence,
            *instability.evidence,
            *self.check.evidence_under(params),
        )
        self.corrections = corrections_in(self.evidence)
        self.warnings = instability.warnings
        self.self_gating = findings.self_gating
        self.lines = instability.lines
        self._with_line = findings.with_line
        self.gates_from_centre = findings.with_line is not None
        self.noise = _noise(self.corrected, findings.gathered, findings.noises, params)
        self.sigma = self.noise.sigma
        self.peak = findings.gathered.peak
        self._covariance = findings.gathered.covariance
        self.projection = np.sqrt(np.einsum("xcc->x", self._covariance).real)
        self.default_crop = default_crop(scan)

    def gate(self, params: Params) -> Gating:
        """Signals and bins for these parameters."""
        with about(self.scan.path):
            if params.still:
                return ungated(self.scan, params)
            lines, left_out = self.lines, self.left_out
            return gate(self.scan, self.self_gating, lines, params, left_out, self._with_line)

    def motion(self, params: Params) -> Motion | None:
        """The self-gating lines over time, to tell poses by; `None` if there are too few."""
        if self.gates_from_centre:
            return None
        kept = kept_readouts(self.scan, params, self.left_out)
        series = line_series(self.scan, self.self_gating, self.lines, kept)
        return None if series is None else Motion.of(series)

    def at_rest(self, params: Params) -> np.ndarray | None:
        """Per readout, whether the lines show the resting pose; `None` if they cannot tell."""
        motion = self.motion(params)
        if motion is None:
            return None
        lines_at_rest = resting(motion, find_poses(motion, params.respiratory_band))
        if not lines_at_rest.any():
            return None
        return np.interp(self.scan.times, motion.series.times, lines_at_rest) == 1

    def mixing(self, planes: slice, coils: int) -> np.ndarray:
        """(virtual coil, coil): whitens, then keeps the strongest combinations in `planes`.

        Whitening correlated noise can raise the signal, and with it the motion left inside a bin,
        above what τ and λ are set for. That gain is taken out again.
        """
        covariance, whitening = self._covariance[planes], self.noise.whitening
        total = covariance.sum(axis=0)
        power = np.trace(whitening @ total @ whitening.conj().T).real / np.trace(total).real
        return _mixing(covariance, self.noise, coils) / max(1.0, self.sigma * np.sqrt(power))


def surveying(trajectory: Trajectory, params: Params) -> Work[Survey]:
    """The survey of the trajectory's scan. The samples are read only if they have not been yet."""
    known = _SURVEYED.setdefault(trajectory.scan, {})
    key = (params.still, params.correct_interference, params.noise_in_crop, params.refine_noise)
    with about(trajectory.scan.path):
        if key not in known:
            known[key] = yield from _finding(trajectory, params)
        return Survey(trajectory, known[key], params)


def _finding(trajectory: Trajectory, params: Params) -> Work[_Findings]:
    scan = trajectory.scan
    self_gating = np.zeros(scan.count, bool)
    if not params.still:
        self_gating = find_self_gating(scan, needed=not trajectory.can_gate_from_centre())
    gathered = yield from as_part(0.0, 0.6, read_through(trajectory, self_gating))
    interference = Interference()
    if params.correct_interference:
        searched = (gathered.rim, gathered.pairs, gathered.spare)
        search = finding_interference(scan, self_gating, *searched)
        interference = yield from as_part(0.6, 0.8, search)
    if corrections_in(interference.evidence):
        scan = interference.removed_from(scan)
        trajectory = trajectory.of(scan)
        gathered.lines.clear()
        gathered = yield from as_part(0.8, 1.0, read_through(trajectory, self_gating))

    # Gating does not depend on the user's crop.
    planes = cropped_planes(scan, None)
    # The rough covariance of the lines themselves holds some breathing. Whitening by it damps the
    # coils that see most of that, and so lets a change of pose stand out in the others.
    noise_scan = None if params.refine_noise else scan.noise
    noise_planes = planes if params.noise_in_crop else cropped_planes(scan, (0, 0))
    noise = noise_in_planes(gathered.repeats, scan.measured_mask, noise_scan, noise_planes, False)
    covariance = gathered.covariance[planes]
    mixing = _mixing(covariance, noise, _GATING_COILS).astype(np.complex64)
    lines = np.concatenate([mixing @ block for block in gathered.lines])
    # With every coil, the lines take several times the memory.
    gathered.lines.clear()
    imaging = scan.usable_mask & ~self_gating
    check = yield from as_part(1.0, 1.0, trajectory.checking(imaging, mixing))
    visits = replace(gathered.visits, values=mixing @ gathered.visits.values)
    with_line = None
    if not params.still and not self_gating.any():
        stand_ins = trajectory.lines_from_centres(gathered.centres @ mixing.T)
        if stand_ins is not None:
            with_line, lines = stand_ins
    return _Findings(self_gating, interference, gathered, lines, visits, with_line, check)


def _noise(
    scan: Scan, gathered: FirstPass, known: dict[tuple[int, int], Noise], params: Params
) -> Noise:
    planes = cropped_planes(scan, params.crop if params.noise_in_crop else (0, 0))
    key = (planes.start, planes.stop)
    if key not in known:
        known[key] = noise_in_planes(
            gathered.repeats, scan.measured_mask, scan.noise, planes, params.refine_noise
        )
    return known[key]


def _instability(trajectory: Trajectory, findings: _Findings, params: Params) -> Instability:
    key = (*switches(params), params.respiratory_band)
    made = findings.instability.get(key)
    if made is None:
        lines, visits = findings.lines, findings.visits
        if findings.with_line is None:
            made = find_instability(trajectory, findings.self_gating, lines, visits, params)
        else:
            made = find_instability_in_centres(
                trajectory.scan, findings.with_line, lines, visits, params
            )
        findings.instability.clear()
        findings.instability[key] = made
    return made


def _mixing(covariance: np.ndarray, noise: Noise, coils: int) -> np.ndarray:
    white = noise.whitening @ covariance.sum(axis=0) @ noise.whitening.conj().T
    mixing = np.linalg.eigh(white)[1][:, ::-1][:, :coils].conj().T @ noise.whitening
    # Eigenvectors have arbitrary phases; fixing them makes the result repeatable to rounding.
    strongest = np.take_along_axis(mixing, np.abs(mixing).argmax(axis=1)[:, None], axis=1)
    return mixing * np.exp(-1j * np.angle(strongest))
