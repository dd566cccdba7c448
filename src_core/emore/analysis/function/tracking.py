"""Following the apex through breathing, and the valve plane through the heartbeat."""

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares
from skimage.feature import match_template

from emore.analysis.function.sampling import HeartRegion

# Sizes are shares of the long axis, which is about 90 mm.
_PATCH = 0.36
_STEP = 1 / 90
_ALONG, _ACROSS = np.arange(-22, 42) * _STEP, np.arange(8, 44) * _STEP
_RING_ALONG, _RING_ACROSS = slice(10, 38), slice(11, 33)
_SECTORS = 12
_HARMONICS = 6


def breathing_shifts(
    region: HeartRegion, place: np.ndarray, length: float, states: int
) -> np.ndarray:
    """(respiratory, 3): how far the tissue around `place` has moved since end-expiration.

    Args:
        region: The heart.
        place: A position at end-expiration.
        length: Of the long axis.
        states: The number of respiratory states.
    """
    grid = np.moveaxis(np.mgrid[-1:1:11j, -1:1:11j, -1:1:11j], 0, -1).reshape(-1, 3)
    points = place + _PATCH * length * grid[np.linalg.norm(grid, axis=1) <= 1]
    template, shifts = _standardised(region.at((0, None), points)), [np.zeros(3)]

    def mismatch(shift: np.ndarray, state: int) -> np.ndarray:
        return _standardised(region.at((state, None), points + shift)) - template

    def slopes(shift: np.ndarray, state: int) -> np.ndarray:
        steps = np.eye(3) * _STEP * length
        changes = [mismatch(shift + step, state) - mismatch(shift - step, state) for step in steps]
        return np.column_stack(changes) / (2 * _STEP * length)

    for state in range(1, states):
        shifts.append(least_squares(mismatch, shifts[-1], slopes, args=(state,), max_nfev=12).x)
    return np.array(shifts)


def valve_descent(
    region: HeartRegion,
    state: int,
    valve: np.ndarray,
    axes: np.ndarray,
    length: float,
    phases: range,
) -> np.ndarray:
    """Per phase, how far the valve plane lies towards the apex from its place in the first.

    The ring in which the wall meets the valve is matched in long-axis half-planes all round. The
    valve itself is left out, since it opens.

    Args:
        region: The heart.
        state: The respiratory state.
        valve: Its middle at end-diastole.
        axes: Unit rows: towards the apex, and two across.
        length: Of the long axis.
        phases: The cardiac bins from end-diastole on; they wrap around.
    """
    angles = np.linspace(0, 2 * np.pi, _SECTORS, endpoint=False)
    outwards = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes[1:]
    points = valve + length * (
        _ALONG[:, None, None] * axes[0] + _ACROSS[:, None] * outwards[:, None, None]
    )
    planes = [region.at((state, phase % len(phases)), points) for phase in phases]
    rings = planes[0][:, _RING_ALONG, _RING_ACROSS]
    descents = []
    for sectors in planes:
        # Each sector may move inwards as it likes, but all descend together.
        matches = [match_template(*pair).max(axis=1) for pair in zip(sectors, rings, strict=True)]
        fine = ndimage.zoom(np.mean(matches, axis=0), 10, order=3)
        best = np.argmax(fine) * (len(matches[0]) - 1) / (len(fine) - 1)
        descents.append((best - _RING_ALONG.start) * _STEP * length)
    spectrum = np.fft.rfft(descents)
    spectrum[_HARMONICS + 1 :] = 0
    smooth = np.fft.irfft(spectrum, len(descents))
    return smooth - smooth[0]


def _standardised(values: np.ndarray) -> np.ndarray:
    values = values.astype(float) - values.mean()
    return values / max(np.linalg.norm(values), 1e-30)
