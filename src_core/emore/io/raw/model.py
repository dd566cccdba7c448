"""A scanner's measurement as parsed, before any judgement of whether it can be reconstructed."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

# One row per acquisition. Its samples are stored from byte `offset` on, coil after coil.
# `echo` counts samples after any reversal, and the discards count them as acquired.
ACQUISITION = np.dtype(
    [
        ("offset", np.int64),
        ("coils", np.int32),
        ("samples", np.int32),
        ("echo", np.int32),
        ("discard_before", np.int32),
        ("discard_after", np.int32),
        ("line", np.int32),
        ("partition", np.int32),
        ("slice", np.int32),
        ("contrast", np.int32),
        ("set", np.int32),
        ("ticks", np.int64),
        ("dwell_us", np.float64),
        ("noise", bool),
        ("imaging", bool),
        ("reversed", bool),
    ]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Protocol:
    """What the header says about the encoding. Zero stands for a number that it does not give.

    Attributes:
        matrix, field_of_view: Of the encoded grid (x, y, z), oversampling included; in mm.
        centre: The line and the partition at the centre of k-space.
        repetition_time: In seconds.
        axes: (3, 3) LPS direction of the image's x, y and z in rows.
        position: LPS mm of the middle of the field of view.
    """

    trajectory: str
    matrix: tuple[int, int, int]
    field_of_view: tuple[float, float, float]
    oversampling: float
    centre: tuple[int, int]
    repetition_time: float
    axes: np.ndarray
    position: np.ndarray
    patient_position: str
    identity: dict[str, str] = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisitions:
    """Where a measurement's samples are.

    Attributes:
        table: `ACQUISITION` rows in file order.
        coil_header_bytes: What is stored in front of each coil's samples.
    """

    path: Path
    table: np.ndarray = field(repr=False)
    coil_header_bytes: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """One run of a sequence.

    Attributes:
        noise_sources: Where to look for noise scans, best first.
        expects_noise: Whether the header refers to a separate noise measurement.
    """

    file_format: str
    protocol: Protocol
    acquisitions: Acquisitions
    noise_sources: tuple[Acquisitions, ...]
    expects_noise: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def imaging(self) -> np.ndarray:
        """The rows of the table that are flagged for imaging."""
        table = self.acquisitions.table
        return table[table["imaging"]]


def commonest(values: np.ndarray) -> np.ndarray:
    """The element, or the row of a 2D array, that occurs most often."""
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    return distinct[counts.argmax()]
