"""What the networks learn from, whether it was scanned or drawn."""

from dataclasses import dataclass

import numpy as np

# The brightest value that is stored, as a multiple of the blood's.
BRIGHTEST = 2.5


@dataclass(frozen=True)
class Example:
    """Slices of one heart at one moment, in 8 bits so that thousands fit into memory.

    Attributes:
        image: (slice, row, column), from 0 to `BRIGHTEST`.
        labels: (label, slice, row, column) shares of each voxel, from 0 to 1.
        spacing: Between slices, rows and columns, in mm.
        is_real: Whether it was scanned. Then the wall has no label.
    """

    image: np.ndarray
    labels: np.ndarray
    spacing: tuple[float, float, float]
    is_real: bool

    @classmethod
    def of(
        cls, image: np.ndarray, labels: np.ndarray, spacing: tuple[float, ...], is_real: bool
    ) -> "Example":
        """From an image with the blood at 1, and labels from 0 to 1."""
        image, labels = (
            np.rint(255 * np.clip(values, 0, 1)).astype(np.uint8)
            for values in (image / BRIGHTEST, labels)
        )
        return cls(image, labels, (spacing[0], spacing[1], spacing[2]), is_real)
