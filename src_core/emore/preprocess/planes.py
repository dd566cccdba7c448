"""Choosing x-planes, the positions along the readout: the crop, and an even sample of them."""

from emore.data.scan import Scan
from emore.utils.arrays import central
from emore.utils.errors import InputError

# So many planes estimate a readout's residual well enough to settle its weights.
_SAMPLED_PLANES = 8


def default_crop(scan: Scan) -> tuple[float, float]:
    """The fractions that remove the readout's oversampling."""
    size = scan.samples
    kept = central(size, max(1, round(size / max(scan.oversampling, 1.0))))
    return kept.start / size, 1 - kept.stop / size


def cropped_planes(scan: Scan, crop: tuple[float, float] | None) -> slice:
    """The x-planes that `crop` keeps."""
    size = scan.samples
    front, back = crop or default_crop(scan)
    planes = slice(round(front * size), size - round(back * size))
    if planes.start >= planes.stop:
        raise InputError(f"crop leaves none of the {size} readout positions. Crop less.")
    return planes


def sampled_planes(size: int) -> slice:
    """About eight of `size` planes, evenly spaced. Their middle one is the middle of all."""
    stride = max(1, round(size / _SAMPLED_PLANES))
    count = size // stride
    first = size // 2 - count // 2 * stride
    return slice(first, first + (count - 1) * stride + 1, stride)
