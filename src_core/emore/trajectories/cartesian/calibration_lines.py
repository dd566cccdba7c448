"""Coil maps for an undersampled still image, from the fully sampled centre of k-space."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from emore.trajectories.cartesian.averaging import calibrate

# A scan with less than this share of the lines in its ellipse is undersampled. The margin allows
# for a ragged rim.
_FULLY_SAMPLED = 0.9
# The least width of the calibration region along ky and kz. Fewer lines cannot resolve the maps.
_FEWEST_LINES = 6

NO_CALIBRATION = (
    "The scan is undersampled and has no calibration lines at the centre of k-space, so the coil "
    "maps and the image are aliased."
)


def is_undersampled(locations: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether lines are skipped within the ellipse that the acquired ones span."""
    ky, kz = np.divmod(locations, shape[2])
    y, z = np.ogrid[ky.min() : ky.max() + 1, kz.min() : kz.max() + 1]
    inside = np.hypot((y - y.mean()) / y.size, (z - z.mean()) / z.size) < 0.5
    return bool(np.isin(y * shape[2] + z, locations)[inside].mean() < _FULLY_SAMPLED)


def maps_from_centre(
    data: np.ndarray, locations: np.ndarray, shape: tuple[int, ...], threads: int
) -> np.ndarray | None:
    """Maps (x, y, z, coil) from low-resolution coil images; `None` if the centre has gaps.

    Args:
        data: (x, readout, coil), of which only the fully sampled centre is used.
        locations: `ky * nz + kz` of each readout.
        shape: (x, y, z).
        threads: For the maps.
    """
    _, ny, nz = shape
    reach = _sampled_reach(np.isin(np.arange(ny * nz), locations).reshape(ny, nz))
    if any(2 * half + 1 < min(_FEWEST_LINES, n) for half, n in zip(reach, shape[1:], strict=True)):
        return None
    # Tapered, since ringing would show in the maps as stripes.
    window = np.ones(len(locations), np.float32)
    for lines, size, half in zip(np.divmod(locations, nz), (ny, nz), reach, strict=True):
        distance = np.abs(lines - size // 2) / (half + 1)
        window *= np.where(distance < 1, np.cos(np.pi / 2 * distance) ** 2, 0)
    central = window > 0
    # The readout is blurred alike, which keeps its noise out of the maps.
    blurred = gaussian_filter1d(data[:, central] * window[central, None], 1.0, axis=0)
    return calibrate(blurred, locations[central], shape, threads=threads)[0]


def _sampled_reach(sampled: np.ndarray) -> list[int]:
    """How many lines to either side of the centre, along y and z, a fully sampled box holds."""
    centre, reach = [size // 2 for size in sampled.shape], [0, 0]
    growing = True
    while growing:
        growing = False
        for axis in (0, 1):
            wider = reach.copy()
            wider[axis] += 1
            box = tuple(slice(c - h, c + h + 1) for c, h in zip(centre, wider, strict=True))
            if wider[axis] <= (sampled.shape[axis] - 1) // 2 and sampled[box].all():
                reach, growing = wider, True
    return reach
