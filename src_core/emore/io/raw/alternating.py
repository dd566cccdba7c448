"""Still scans whose lines are read in alternating directions, as in EPI, and their ghost."""

from dataclasses import dataclass, replace

import numpy as np

from emore.data.scan import Readouts, Scan
from emore.utils.arrays import to_image, to_kspace

# The ghost is measured on the first readouts, which hold a whole EPI image.
_MOST_READOUTS = 1024
# With fewer lines between two neighbours, noise would decide.
_FEWEST_READOUTS = 16
# The shift between the two directions is found to one part in so many of a sample.
_FINER = 32
# The factor by which lines must agree better when turned round, to rule out chance.
_CLEARLY_BETTER = 1.15

_LOOKS_ALTERNATING = (
    "Every other line seems to be read backwards, as in EPI, and leaves a ghost half a field of "
    "view away. The file does not say which, and the choice decides left and right: give "
    "--reverse odd (usual) or even, or the sequence file."
)


@dataclass(frozen=True, eq=False)
class _Aligned:
    """Readouts of which those `backwards` get the (x,) `phase` in image space."""

    raw: Readouts
    backwards: np.ndarray
    phase: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        block, backwards = self.raw[rows].copy(), self.backwards[rows]
        block[backwards] = to_kspace(to_image(block[backwards], (2,)) * self.phase, (2,))
        return block


def without_ghost(scan: Scan, backwards: np.ndarray) -> Scan:
    """`scan` with both directions aligned, or with a warning if they seem to be unmarked.

    Args:
        scan: For a still image, with its reversed readouts already turned round.
        backwards: Per readout, whether it was.
    """
    # Lines that are acquired between their two neighbours in k-space can be compared with those.
    rows = np.arange(1, min(scan.count, _MOST_READOUTS) - 1)
    steps = np.diff(scan.ky)
    between = (steps[rows - 1] == steps[rows]) & (np.abs(steps[rows]) == 1)
    rows = rows[between & scan.usable_mask[rows - 1] & scan.usable_mask[rows + 1]]
    if len(rows) < _FEWEST_READOUTS:
        return scan
    block = np.nan_to_num(scan.readouts[0 : rows[-1] + 2].astype(np.complex128))
    turning = (backwards[rows - 1] != backwards[rows]) & (backwards[rows + 1] != backwards[rows])
    if turning.sum() >= _FEWEST_READOUTS:
        rows = rows[turning]
        phase = _mismatch(block, rows, backwards[rows])[1]
        return replace(scan, readouts=_Aligned(scan.readouts, backwards, phase.conj()))

    odd = rows % 2 == 1
    as_stored = _mismatch(block, rows, odd)[0]
    block[1::2] = block[1::2, :, ::-1]
    if _mismatch(block, rows, odd)[0] > _CLEARLY_BETTER * as_stored:
        return replace(scan, warnings=(*scan.warnings, _LOOKS_ALTERNATING))
    return scan


def _mismatch(
    block: np.ndarray, rows: np.ndarray, backwards: np.ndarray
) -> tuple[float, np.ndarray]:
    """How well `rows` agree with their neighbours, and the linear phase by which they then differ.

    A delay of the gradients shifts the two directions apart, which is a linear phase along x.
    """
    profiles = to_image(block, (2,))
    products = (profiles[rows] * (profiles[rows - 1] + profiles[rows + 1]).conj()).sum(axis=1)
    along_x = np.where(backwards[:, None], products, products.conj()).sum(axis=0)
    by_slope = np.fft.fft(along_x, _FINER * len(along_x))
    best = int(np.abs(by_slope).argmax())
    angles = np.angle(by_slope[best]) + 2 * np.pi * best * np.arange(len(along_x)) / len(by_slope)
    return float(np.abs(by_slope[best])), np.exp(1j * angles)
