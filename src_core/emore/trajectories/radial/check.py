"""Checking a radial trajectory against the data: its match, its delays, and the body's extent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_opening

from emore.data.evidence import Evidence, Finding, held_out, weigh
from emore.data.params import Params
from emore.data.scan import Scan
from emore.data.spokes import Shape, Spokes
from emore.preprocess.trajectory import TrajectoryCheck
from emore.trajectories.radial.averaging import Averager
from emore.trajectories.radial.delays import Crossing, delayed, find_crossing
from emore.trajectories.radial.moments import FEWEST_SPOKES, Misfit, Moments
from emore.utils.errors import InputError
from emore.utils.threads import available_threads
from emore.utils.work import Work, finish

# The checks use at most so many spokes, on a grid of so many voxels a side, to take seconds.
_MOST_SPOKES = 8000
_SIZE = 24
# Of conjugate gradients: enough to show the body's outline.
_ITERATIONS = 4
# With so many spokes, the moments show directions that are 2° off.
_MOMENT_SPOKES = 4000
# Shares of the differences between crossing spokes that the trajectory leaves unexplained.
_DOUBTFUL, _WRONG = 0.3, 0.7
# Of the brightest tissue. Blur takes an edge up to a voxel and a half further than it is.
_FAINTEST_TISSUE = 0.05
_BLUR = 1.5
# A correction is tested on this share of the spokes, with an image of at most this size that is
# fitted to the others. The fit must come close to its minimum, or its speed would decide.
_HELD_OUT_SHARE = 0.2
_TEST_SIZE = 16
_TEST_ITERATIONS = 10


@dataclass(frozen=True, eq=False)
class SpokeCheck(TrajectoryCheck):
    """The central samples of some thousand imaging spokes.

    Attributes:
        data: complex64 (sample, spoke, coil).
        spokes: Their nominal places, for a coarse grid over the scan's field of view.
        times: Of the spokes, in seconds.
        delays: (3, 3) in samples; zero unless correcting them has passed its test.
        crossing: What the search for them found; `None` if too few spokes meet at the centre.
        moments: How well the projections agree with the directions; `None` likewise.
        body: The smallest coarse grid that holds all tissue, if subtracting what lies outside the
            field of view has passed its test.
        evidence: For both, where they were found.
    """

    data: np.ndarray
    spokes: Spokes
    times: np.ndarray
    delays: np.ndarray
    crossing: Crossing | None = None
    moments: Misfit | None = None
    body: Shape | None = None
    evidence: tuple[Evidence, ...] = ()

    @property
    def held(self) -> np.ndarray:
        """Per spoke, whether it is kept for testing the corrections."""
        return held_out(len(self.times), _HELD_OUT_SHARE)

    @property
    def mismatched(self) -> bool:
        """Whether the data cannot have been acquired along this trajectory."""
        if self.moments is not None and self.moments.wrong:
            return True
        return self.crossing is not None and self.crossing.unexplained > _WRONG

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the trajectory."""
        poor_crossing = self.crossing is not None and self.crossing.unexplained > _DOUBTFUL
        if poor_crossing or (self.moments is not None and self.moments.doubtful):
            return (
                "Spokes that cross in k-space agree poorly there, so the trajectory may be wrong. "
                "Look at the gridded image: emore info --picture, or the Scan and gating tab.",
            )
        if self.crossing is None:
            return (
                "Too few spokes cross the centre of k-space to check the trajectory or to measure "
                "gradient delays.",
            )
        if not self.crossing.settled:
            return (
                "The spokes do not show whether the gradients are delayed, so the trajectory is "
                "used as it is. A delay would shade the image.",
            )
        return ()

    def check_match(self) -> None:
        """Refuse data that are `mismatched`."""
        if self.mismatched:
            raise InputError(
                "the trajectory does not match the data: spokes that cross in k-space disagree "
                "there. Check --segments, --sequence or --trajectory, and the order of the "
                "trajectory's readouts."
            )

    def evidence_under(self, params: Params) -> tuple[Evidence, ...]:
        """The `evidence` of the steps that `params` leave on."""
        return tuple(item for item in self.evidence if getattr(params, item.step))

    @cached_property
    def image(self) -> np.ndarray:
        """float32 (x, y, z): the time-averaged magnitude, as far out as the spokes can see."""
        spokes = delayed(self.spokes, self.delays)
        averager = Averager(spokes, np.ones(self.data.shape[1]), available_threads(), self._wide)
        # Tapered, since ringing would pass for tissue.
        taper = np.cos(np.pi * spokes.along.clip(-0.5, 0.5) * 0.9).astype(np.float32)
        images = finish(averager.fitting(self.data * taper[:, None, None], _ITERATIONS))
        return np.linalg.norm(images, axis=-1)

    def body_shape(self, shape: Shape) -> Shape:
        """`body` for the scan's grid of this `shape`; that shape itself if nothing lies outside."""
        return _scaled(self.body or self.spokes.shape, self.spokes.shape, shape)

    def tissue_shape(self) -> Shape:
        """The coarse grid, widened along each axis on which `image` has tissue beyond it."""
        bright = self.image > _FAINTEST_TISSUE * self.image.max()
        # Streaks and noise are thinner than tissue.
        tissue, sizes = (
            np.argwhere(binary_opening(bright, np.ones(np.minimum(bright.shape, 2)))),
            [],
        )
        reach = np.abs(tissue - np.array(self.image.shape) // 2).max(axis=0, initial=0)
        for coarse, wide, half in zip(self.spokes.shape, self._wide, reach, strict=True):
            sizes.append(min(2 * round(half + _BLUR), wide) if half > coarse / 2 else coarse)
        return sizes[0], sizes[1], sizes[2]

    def held_out_misfits(self, delays: np.ndarray, grid: Shape) -> np.ndarray:
        """(sample, held-out spoke): squared distances from an image fitted to the other spokes.

        Args:
            delays: (3, 3) in samples, to move the spokes by.
            grid: Of the image, in coarse voxels.
        """
        share = min(1.0, _TEST_SIZE / self.spokes.size)
        # Tissue that ends at the border of the field of view must not count as lying outside. To
        # show that edge, the image needs finer voxels than the data, and one on either border.
        samples, coarse = self.spokes.coarsened(share, filled=0.75)
        sizes = np.add(_scaled(grid, self.spokes.shape, coarse.shape), coarse.radial_axes)
        spokes, data = delayed(coarse, delays), self.data[samples]
        averager = Averager(spokes, 1.0 - self.held, available_threads(), tuple(sizes.tolist()))
        misfit = averager.predicted(finish(averager.fitting(data, _TEST_ITERATIONS))) - data
        return np.linalg.norm(misfit[:, self.held], axis=2) ** 2

    def test(self, finding: Finding, without: np.ndarray, with_it: np.ndarray) -> Evidence:
        """Weigh two `held_out_misfits`, with each distance from the centre counting alike."""
        usual = np.median(without + with_it, axis=1, keepdims=True) + 1e-30
        times = self.times[self.held]
        return weigh(finding, times, (without / usual).sum(axis=0), (with_it / usual).sum(axis=0))

    @property
    def _wide(self) -> Shape:
        spokes = self.spokes
        seen = round(min(spokes.oversampling, 2) * spokes.size)
        sizes = np.where(spokes.radial_axes, seen, 0)
        for axis in np.flatnonzero(~spokes.radial_axes):
            # A stack's partitions see further than its grid if the slab is oversampled.
            gaps = np.diff(np.unique(spokes.points[0, :, axis].round(4)))
            if len(gaps):
                sizes[axis] = min(round(1 / np.median(gaps)), 2 * spokes.shape[axis])
        nx, ny, nz = np.maximum(sizes, spokes.shape).tolist()
        return nx, ny, nz


def checking_spokes(scan: Scan, imaging: np.ndarray, mixing: np.ndarray) -> Work[SpokeCheck]:
    """Read the scan once more, and look for gradient delays and for tissue outside the grid.

    Args:
        scan: A radial one.
        imaging: Per readout, whether it is for the image.
        mixing: (virtual coil, coil).
    """
    rows = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(imaging))[:_MOST_SPOKES])
    samples, spokes = scan.spokes.chosen(rows).coarsened(_SIZE / scan.spokes.size)
    kept, parts = np.flatnonzero(scan.measured_mask)[samples], []
    for span, block in scan.blocks():
        here = rows[(rows >= span.start) & (rows < span.stop)] - span.start
        parts.append(mixing @ block[here][:, :, kept])
        yield span.stop / scan.count
    data = np.ascontiguousarray(np.concatenate(parts).transpose(2, 0, 1))
    moments = _moment_misfit(data, spokes)
    check = SpokeCheck(data, spokes, scan.times[rows], delays=np.zeros((3, 3)), moments=moments)
    # Delays put a halo around the body, and the search for them must know how far the body goes.
    # So the body is sought with the delays as they first appear, and again if those do not hold.
    first = _crossing(check)
    trial = replace(check, crossing=first, delays=check.delays if first is None else first.delays)
    if trial.mismatched:
        return replace(check, crossing=first)
    yield 1.0
    trial = _with_body(trial, scan.shape)
    yield 1.0
    crossing = _crossing(trial) if first and not first.whole and trial.body else first
    if crossing is None or not (crossing.delays.any() or trial.delays.any()):
        return trial
    delays, evidence = check.delays, tuple[Evidence, ...]()
    if crossing.delays.any():
        evidence = (_test_delays(trial, crossing.delays),)
        delays = crossing.delays if evidence[0].applied else delays
    if not np.array_equal(delays, trial.delays):
        trial = _with_body(replace(check, delays=delays), scan.shape)
    return replace(trial, crossing=crossing, evidence=(*evidence, *trial.evidence))


def _moment_misfit(data: np.ndarray, spokes: Spokes) -> Misfit | None:
    """How well the (sample, spoke, coil) `data` at the centre agree with the spokes' directions."""
    crossing = np.flatnonzero(spokes.distances < spokes.step / 2)
    chosen = np.sort(np.random.default_rng(0).permutation(crossing)[:_MOMENT_SPOKES])
    if len(chosen) < FEWEST_SPOKES or len(data) < 4:
        return None
    spokes = spokes.chosen(chosen)
    moments = Moments(data[:, chosen], spokes)
    if len(moments.kept) < FEWEST_SPOKES:
        return None
    # On a grid whose voxels are not cubes, the spokes differ in length.
    travel = (spokes.points[-1] - spokes.points[0])[moments.kept].astype(float)
    return moments.misfit(travel / (spokes.along[-1] - spokes.along[0]))


def _crossing(check: SpokeCheck) -> Crossing | None:
    """The delays that the spokes suggest which are not held out."""
    fitted = np.flatnonzero(~check.held)
    body = check.body or check.spokes.shape
    return find_crossing(check.data[:, fitted], check.spokes.chosen(fitted), body)


def _test_delays(check: SpokeCheck, delays: np.ndarray) -> Evidence:
    x, y, z = np.diag(delays)
    fault = f"Gradient delays of {x:+.2f}, {y:+.2f} and {z:+.2f} samples along x, y and z"
    grid = check.body or check.spokes.shape
    misfits = (check.held_out_misfits(one, grid) for one in (np.zeros((3, 3)), delays))
    return check.test(Finding("correct_delays", fault, fault), *misfits)


def _with_body(check: SpokeCheck, shape: Shape) -> SpokeCheck:
    """`check` with any tissue outside its grid, for a scan whose own grid has this `shape`."""
    body, grid = check.tissue_shape(), check.spokes.shape
    if body == grid:
        return check
    reach = f"out to {' x '.join(map(str, _scaled(body, grid, shape)))} voxels"
    finding = Finding(
        "correct_outside",
        f"Signal outside the field of view, {reach}",
        f"Tissue outside the field of view subtracted, {reach}",
    )
    misfits = (check.held_out_misfits(check.delays, one) for one in (grid, body))
    verdict = check.test(finding, *misfits)
    return replace(check, body=body if verdict.applied else None, evidence=(verdict,))


def _scaled(grid: Shape, old: Shape, new: Shape) -> Shape:
    """A `grid` around the field of view, when that has `new` voxels in place of `old` ones."""
    margins = np.rint(np.subtract(grid, old) / 2 * np.divide(new, old)).astype(int)
    nx, ny, nz = (new + 2 * margins).tolist()
    return nx, ny, nz
