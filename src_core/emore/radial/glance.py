"""A quick look at a radial scan: its delays, a coarse image, and whether the trajectory fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emore.errors import InputError
from emore.radial.averaging import Averager
from emore.radial.delays import Crossing, delayed, find_crossing
from emore.scan import Scan
from emore.spokes import Shape, Spokes
from emore.threads import available_threads
from emore.work import Work, finish

_MOST_SPOKES = 8000
_SIZE = 24
_ITERATIONS = 4
_DOUBTFUL, _WRONG = 0.3, 0.7
# Of the brightest tissue. Blur takes an edge up to a voxel and a half further than it is.
_FAINTEST_TISSUE = 0.05
_BLUR = 1.5


@dataclass(frozen=True, eq=False)
class Glance:
    """The central samples of some thousand imaging spokes.

    Attributes:
        data: complex64 (sample, spoke, coil).
        spokes: Their nominal places, for a coarse grid over the scan's field of view.
    """

    data: np.ndarray
    spokes: Spokes
    crossing: Crossing | None

    @property
    def delays(self) -> np.ndarray:
        """(3, 3) in samples; zero if there are none, or they cannot be told."""
        if self.crossing is None or self.mismatched:
            return np.zeros((3, 3))
        return self.crossing.delays

    @property
    def mismatched(self) -> bool:
        """Whether the data cannot have been acquired along this trajectory."""
        return self.crossing is not None and self.crossing.unexplained > _WRONG

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the trajectory."""
        if self.crossing is None:
            return ("Too few spokes cross the centre of k-space to measure gradient delays.",)
        if self.crossing.unexplained > _DOUBTFUL:
            return (
                "Spokes that cross in k-space agree poorly there, so the trajectory may be wrong. "
                "Look at the gridded image: emore info --picture, or the Scan and gating tab.",
            )
        return ()

    def check_match(self) -> None:
        """Refuse data that are `mismatched`."""
        if self.mismatched:
            raise InputError(
                "the trajectory does not match the data: spokes that cross in k-space disagree "
                "there. Check --segments or --sequence, or the order of the trajectory's readouts."
            )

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
        """The smallest grid that holds all tissue, around the scan's grid of this `shape`."""
        tissue, sizes = np.argwhere(self.image > _FAINTEST_TISSUE * self.image.max()), []
        reach = np.abs(tissue - np.array(self.image.shape) // 2).max(axis=0, initial=0)
        for size, coarse, wide, half in zip(
            shape, self.spokes.shape, self._wide, reach, strict=True
        ):
            beyond = min(half + _BLUR, wide / 2) - coarse / 2 if half > coarse / 2 else 0
            sizes.append(size + 2 * round(beyond * size / coarse))
        return sizes[0], sizes[1], sizes[2]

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


def glancing(scan: Scan, imaging: np.ndarray, mixing: np.ndarray) -> Work[Glance]:
    """Read the scan once more.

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
    return Glance(data, spokes, find_crossing(data, spokes))
