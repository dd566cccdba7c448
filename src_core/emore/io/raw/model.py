"""A scanner's measurement as parsed, before any judgement of whether it can be reconstructed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

# One row per acquisition. Its samples are stored from byte `offset` on, coil after coil.
# `echo` counts samples after any reversal, and the discards count them as acquired.
# `ecg_ticks` count from the last trigger. `navigator` is 0, or which of the flags that can mark a
# self-gating line is set. `calibration` marks lines that are for the coil maps alone.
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
        ("segment", np.int32),
        ("repetition", np.int32),
        ("ticks", np.int64),
        ("ecg_ticks", np.int64),
        ("dwell_us", np.float64),
        ("noise", bool),
        ("imaging", bool),
        ("navigator", np.int8),
        ("calibration", bool),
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
        siemens: Whether it comes from a Siemens scanner, whose ticks are known to be 2.5 ms.
        pulseq: Whether it names Pulseq's interpreter as its sequence.
        image_matrix, image_field_of_view: Of the images that a radial scan is to give; in mm.
        segments: What the header suggests as the spokes per interleave of a phyllotaxis.
        views: The spokes that it plans in all.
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
    siemens: bool
    pulseq: bool
    identity: dict[str, str] = field(repr=False)
    image_matrix: tuple[int, int, int] = (0, 0, 0)
    image_field_of_view: tuple[float, float, float] = (0.0, 0.0, 0.0)
    segments: tuple[int, ...] = ()
    views: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisitions:
    """Where a measurement's samples are.

    Attributes:
        table: `ACQUISITION` rows in file order.
        coil_header_bytes: What is stored in front of each coil's samples.
        regridding: (2, sample, sample) matrices that space samples from a gradient's ramps evenly,
            after any reversal: for readouts that are not reversed, and for those that are.
    """

    path: Path
    table: np.ndarray = field(repr=False)
    coil_header_bytes: int = 0
    regridding: np.ndarray | None = field(default=None, repr=False)

    @cached_property
    def readouts(self) -> np.ndarray:
        """The rows of the table that are not noise scans."""
        return self.table[~self.table["noise"]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """One run of a sequence.

    Attributes:
        noise_sources: Where to look for noise scans, best first.
        expects_noise: Whether the header refers to a separate noise measurement.
        placements: By slice, its `Protocol.axes` and `Protocol.position`.
        times: Of the readouts in seconds, if a sequence file has described the measurement.
        trajectory: (readout, sample, axis) in any unit, if the file or its sequence holds one.
            Readouts that have none, or fewer samples than others, are filled with zeros.
        trajectory_is_scaled: Whether it is already in cycles per voxel of `Protocol.image_matrix`.
    """

    file_format: str
    protocol: Protocol
    acquisitions: Acquisitions
    noise_sources: tuple[Acquisitions, ...]
    expects_noise: bool = False
    placements: Mapping[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    times: np.ndarray | None = field(default=None, repr=False)
    trajectory: np.ndarray | None = field(default=None, repr=False)
    trajectory_is_scaled: bool = False
    warnings: tuple[str, ...] = ()

    def with_readouts(self, rows: np.ndarray) -> "Measurement":
        """A copy with these `rows` in place of `Acquisitions.readouts`."""
        table = self.acquisitions.table.copy()
        table[~table["noise"]] = rows
        return replace(self, acquisitions=replace(self.acquisitions, table=table))

    @property
    def imaging(self) -> np.ndarray:
        """The rows of the table that are flagged for imaging."""
        table = self.acquisitions.table
        return table[table["imaging"]]


def first_of_each_slice(table: np.ndarray) -> dict[int, int]:
    """By slice, the row of its first imaging acquisition."""
    imaging = np.flatnonzero(table["imaging"])
    numbers, first = np.unique(table["slice"][imaging], return_index=True)
    return dict(zip(numbers.tolist(), imaging[first].tolist(), strict=True))


def main_form(rows: np.ndarray) -> tuple[int, int]:
    """The numbers of coils and samples that hold most of the data in these rows of the table."""
    forms, counts = np.unique(rows[["coils", "samples"]], return_counts=True)
    coils, samples = forms[(counts * forms["samples"]).argmax()]
    return int(coils), int(samples)


def commonest(values: np.ndarray) -> np.ndarray:
    """The element, or the row of a 2D array, that occurs most often."""
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    return distinct[counts.argmax()]
