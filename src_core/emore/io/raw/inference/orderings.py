"""The orders of spokes that sequences are known to use. Each turns numbers into directions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from emore.data.spokes import phyllotaxis_directions

_GOLDEN_RATIO = (1 + np.sqrt(5)) / 2
# The golden angle of 111.25° is the first of the tiny golden angles, and 15.3° the last in use.
_TINY_GOLDEN_ANGLES = 11


def _pole_to_pole(share: np.ndarray) -> np.ndarray:
    from_nearer_pole = np.pi / 2 * np.sqrt(2 * np.minimum(share, 1 - share))
    return np.where(share <= 0.5, from_nearer_pole, np.pi - from_nearer_pole)


def _there_and_back(share: np.ndarray) -> np.ndarray:
    back = share > 0.5
    return np.pi * back + _pole_to_pole(2 * share - back)


STANDARD = "standard"
# The polar angle in radians, for the share of the spiral that has been passed.
POLAR_ANGLES: Mapping[str, Callable[[np.ndarray], np.ndarray]] = {
    STANDARD: lambda share: np.pi / 2 * np.sqrt(share),
    "uniform": lambda share: np.arccos(1 - share),
    "pole-to-pole": _pole_to_pole,
    "uniform pole-to-pole": lambda share: np.arccos(1 - 2 * share),
    "square-root pole-to-pole": lambda share: np.pi * np.sqrt(share),
    "continuous": _there_and_back,
}


@dataclass(frozen=True)
class Spiral:
    """A spiral phyllotaxis.

    Attributes:
        kind: A key of `POLAR_ANGLES`.
        interleaves: As many as were planned.
        segments: Spokes per interleave.
        navigator: Whether the first of those runs along z, outside the spiral.
    """

    kind: str
    interleaves: int
    segments: int
    navigator: bool

    def directions(self, numbers: np.ndarray) -> np.ndarray:
        """(spoke, 3) unit vectors of the spokes with these `numbers`, counted from 0."""
        return phyllotaxis_directions(
            numbers, self.interleaves, self.segments, POLAR_ANGLES[self.kind], self.navigator
        )

    def __str__(self) -> str:
        without = "" if self.navigator else ", without a spoke along z"
        return (
            f"a {self.kind} spiral phyllotaxis of {self.interleaves:,} interleaves of "
            f"{self.segments} spokes{without}"
        )


@dataclass(frozen=True)
class Star:
    """Spokes in the plane of x and y, each turned from the last by the `angle` in radians."""

    angle: float

    def directions(self, numbers: np.ndarray) -> np.ndarray:
        """(spoke, 3) unit vectors of the spokes with these `numbers`, counted from 0."""
        azimuth = numbers * self.angle
        return np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(len(numbers))])

    def __str__(self) -> str:
        return f"spokes that start along x and turn towards y by {np.degrees(self.angle):.5g}°"


def stars(counts: set[int]) -> list[Star]:
    """Golden angles, and even steps for any of these `counts`, over half a turn or a whole one."""
    golden = [np.pi / (_GOLDEN_RATIO + number) for number in range(_TINY_GOLDEN_ANGLES)]
    half_turn = [*golden, *(np.pi / count for count in sorted(counts) if count > 0)]
    # Twice the first golden angle is the mirror image of twice the second, 137.5°.
    return [Star(angle) for angle in (*half_turn, *(2 * angle for angle in half_turn[1:]))]
