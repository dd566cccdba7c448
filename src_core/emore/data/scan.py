"""A free-running Cartesian or radial scan, whatever file it came from."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from emore.data.geometry import Geometry
from emore.data.spokes import Spokes, check_spokes, checked_trajectory
from emore.utils import checked
from emore.utils.errors import InputError

# Readouts are read so many bytes at a time: large enough for the disk, and small beside a scan.
_BLOCK_BYTES = 32 * 2**20


class Readouts(Protocol):
    """Samples as (readout, coil, sample): a NumPy array, or a view that reads a file on demand."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        """Consecutive readouts as complex64. The caller does not write to them."""
        ...


@dataclass(frozen=True, eq=False)
class ExternalGating:
    """Motion information from outside the scan. Each part given replaces self-gating's.

    Attributes:
        triggers: Cardiac trigger times, in seconds from the first readout.
        respiration: (n, 2) rows of time in seconds and amplitude.
        bins: (readouts, 2) rows of 0-based respiratory and cardiac bin, -1 where unknown.
        warnings: What was doubtful in the files that they came from.
    """

    triggers: np.ndarray | None = None
    respiration: np.ndarray | None = None
    bins: np.ndarray | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, convert, shape in (
            ("triggers", checked.numbers, (None,)),
            ("respiration", checked.numbers, (None, 2)),
            ("bins", checked.whole_numbers, (None, 2)),
        ):
            if getattr(self, name) is not None:
                array = checked.with_shape(name, convert(name, getattr(self, name)), shape)
                object.__setattr__(self, name, array)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """Raw readouts in acquisition order, with self-gating lines and without noise scans.

    A Cartesian scan has `ky`, `kz` and `phase_matrix`; a radial one has `trajectory` and `matrix`.
    Arrays may be given as lists. Anything unusable raises an `InputError` that names it.

    Attributes:
        readouts: (readout, coil, sample), with the echo at `samples // 2` if Cartesian.
        ky, kz: 0-based position of each readout; the centre of k-space is `phase_matrix // 2`.
        phase_matrix: Grid size along y and z.
        trajectory: (readout, sample, 3) position of each sample along x, y and z, in cycles per
            voxel: from −0.5 to 0.5. A sample is Σ image · exp(−2πi · position · voxel index), with
            the index counted from `matrix // 2`.
        matrix: The image grid (x, y, z) of a radial scan.
        times: Start of each readout, in seconds from the first (float64).
        measured: Per sample, whether it was acquired (asymmetric echo). `None` means all.
        usable: Per readout, False for dummy, navigator and like scans. `None` means all.
        navigators: Per readout, whether it is set apart for self-gating. These are not `usable`,
            and serve if no usable line is repeated. `None` means none.
        calibration: Per readout, whether it belongs to a separate scan for the coil maps. These
            are not `usable`, and serve a still image. `None` means none.
        tr: Seconds between excitations, if one can have several readouts or `times` has gaps.
        start_clock: The first readout's time on the scanner's clock, in seconds since midnight.
        ecg_triggers: The scanner's own ECG triggers, in seconds from the first readout.
        noise: (coil, sample) noise-only data, scaled to the readouts' bandwidth.
        oversampling: How many times larger the readout's field of view is than was asked for.
            A radial scan takes it from its trajectory.
        geometry: Of the whole encoded grid, oversampling included; of `matrix` if radial.
        external: Gating from other sensors.
        path, file_format: Where the scan was read from, if anywhere.
        overrides: What the reader was told in place of the file's own values.
        warnings: What the reader doubted or had to assume.
        identity: Patient identifiers by DICOM keyword. Only an export that asks may read them.
    """

    readouts: Readouts = field(repr=False)
    ky: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    kz: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    phase_matrix: tuple[int, int] = (1, 1)
    trajectory: np.ndarray | None = field(default=None, repr=False)
    matrix: tuple[int, int, int] | None = None
    times: np.ndarray = field(repr=False)
    measured: np.ndarray | None = field(default=None, repr=False)
    usable: np.ndarray | None = field(default=None, repr=False)
    navigators: np.ndarray | None = field(default=None, repr=False)
    calibration: np.ndarray | None = field(default=None, repr=False)
    tr: float | None = None
    start_clock: float | None = field(default=None, repr=False)
    ecg_triggers: np.ndarray | None = field(default=None, repr=False)
    noise: np.ndarray | None = field(default=None, repr=False)
    oversampling: float = 1.0
    geometry: Geometry = field(default_factory=Geometry)
    external: ExternalGating = field(default_factory=ExternalGating, repr=False)
    path: Path | None = field(default=None, repr=False)
    file_format: str = "memory"
    overrides: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    identity: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self._convert()
        if len(self.readouts.shape) != 3 or 0 in self.readouts.shape:
            raise InputError(
                f"the readouts have shape {self.readouts.shape}; (readout, coil, sample) is needed."
            )
        if self.is_radial:
            self._take_trajectory()
        elif not self.ky.size or self.matrix is not None:
            raise InputError(
                "the readouts' places in k-space are missing. Give ky, kz and phase_matrix for a "
                "Cartesian scan, or trajectory and matrix for a radial one."
            )
        self._check_lengths()
        if self.trajectory is not None:
            check_spokes(self.spokes.points)
            object.__setattr__(self, "oversampling", round(self.spokes.oversampling, 3))
        for name, lines, size in zip(
            ("ky", "kz"), (self.ky, self.kz), self.phase_matrix, strict=True
        ):
            if lines.min() < 0 or lines.max() >= size:
                raise InputError(
                    f"{name} runs from {lines.min()} to {lines.max()}, but the matrix needs "
                    f"whole numbers from 0 to {size - 1}. Check the line indices and matrix size."
                )
        if not np.isfinite(self.times).all() or (np.diff(self.times) <= 0).any():
            raise InputError("the readout times do not increase. Check TR and the time stamps.")

    def _convert(self) -> None:
        """Replace lists and the like by arrays of the documented kinds."""
        converted: dict[str, Any] = {
            "ky": checked.whole_numbers("ky", self.ky),
            "kz": checked.whole_numbers("kz", self.kz),
            "times": checked.numbers("times", self.times).astype(np.float64, copy=False),
        }
        matrix = checked.whole_numbers("phase_matrix", self.phase_matrix)
        converted["phase_matrix"] = tuple(checked.with_shape("phase_matrix", matrix, (2,)).tolist())
        if isinstance(self.readouts, np.ndarray) or not hasattr(self.readouts, "shape"):
            converted["readouts"] = checked.numbers("readouts", self.readouts, complex_allowed=True)
        for name in ("measured", "usable", "navigators", "calibration"):
            if getattr(self, name) is not None:
                converted[name] = checked.mask(name, getattr(self, name))
        if self.noise is not None:
            converted["noise"] = checked.numbers("noise", self.noise, complex_allowed=True)
        if self.ecg_triggers is not None:
            converted["ecg_triggers"] = checked.numbers("ecg_triggers", self.ecg_triggers)
        for name, kind in (("geometry", Geometry), ("external", ExternalGating)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} should be an emore.{kind.__name__}.")
        for name, value in converted.items():
            object.__setattr__(self, name, value)

    def _take_trajectory(self) -> None:
        """Convert a radial scan's fields, and put every readout on the only Cartesian line."""
        if self.matrix is None:
            raise InputError("a trajectory needs the image grid too. Give matrix=(x, y, z).")
        matrix = checked.with_shape("matrix", checked.whole_numbers("matrix", self.matrix), (3,))
        if matrix.min() < 1:
            raise InputError(f"matrix is {tuple(matrix.tolist())}. Give three sizes from 1.")
        converted = {
            "trajectory": checked_trajectory(self.trajectory, self.count, self.samples),
            "matrix": tuple(matrix.tolist()),
            "ky": np.zeros(self.count, np.int64),
            "kz": np.zeros(self.count, np.int64),
            "phase_matrix": (1, 1),
        }
        for name, value in converted.items():
            object.__setattr__(self, name, value)

    def with_gating(self, external: ExternalGating) -> "Scan":
        """A copy that takes its triggers, respiration or bins from `external`."""
        return replace(self, external=external)

    def _check_lengths(self) -> None:
        for name, values, expected in (
            ("ky", self.ky, self.count),
            ("kz", self.kz, self.count),
            ("times", self.times, self.count),
            ("usable", self.usable, self.count),
            ("navigators", self.navigators, self.count),
            ("calibration", self.calibration, self.count),
            ("measured", self.measured, self.samples),
        ):
            if values is not None and values.shape != (expected,):
                raise InputError(f"{name} has shape {values.shape}; {expected} values are needed.")
        if self.noise is not None and (self.noise.ndim != 2 or len(self.noise) != self.coils):
            raise InputError(f"the noise scan does not have the readouts' {self.coils} coils.")

    @property
    def count(self) -> int:
        """Number of readouts."""
        return self.readouts.shape[0]

    @property
    def coils(self) -> int:
        """Number of receive channels."""
        return self.readouts.shape[1]

    @property
    def samples(self) -> int:
        """Length of a readout."""
        return self.readouts.shape[2]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The encoded grid (x, y, z), before any crop; `matrix` for a radial scan."""
        return self.matrix or (self.samples, *self.phase_matrix)

    @property
    def is_radial(self) -> bool:
        """Whether the scan has a trajectory."""
        return self.trajectory is not None

    @cached_property
    def spokes(self) -> Spokes:
        """Internal: the measured samples of a radial scan's trajectory."""
        assert self.trajectory is not None
        points = self.trajectory.swapaxes(0, 1)
        return Spokes(points if self.measured is None else points[self.measured], self.shape)

    @property
    def repetition_time(self) -> float:
        """Seconds from one excitation to the next, pauses aside."""
        if self.tr is not None:
            return self.tr
        return float(np.median(np.diff(self.times))) if self.count > 1 else 0.0

    @property
    def usable_mask(self) -> np.ndarray:
        """`usable` as an array."""
        return np.ones(self.count, bool) if self.usable is None else self.usable

    @property
    def measured_mask(self) -> np.ndarray:
        """`measured` as an array."""
        return np.ones(self.samples, bool) if self.measured is None else self.measured

    @property
    def echo(self) -> int:
        """Internal: the sample that is nearest to the centre of k-space."""
        if self.is_radial:
            return int(np.flatnonzero(self.measured_mask)[np.abs(self.spokes.along).argmin()])
        return self.samples // 2

    @property
    def locations(self) -> np.ndarray:
        """Internal: per readout, one number for its (ky, kz) or its spoke."""
        if self.is_radial:
            return self.spokes.locations
        return self.ky.astype(np.int64) * self.phase_matrix[1] + self.kz

    @property
    def radii(self) -> np.ndarray:
        """Per readout, its distance from the centre of k-space; 0.5 at the edge of an axis."""
        if self.is_radial:
            return self.spokes.distances
        ny, nz = self.phase_matrix
        return np.hypot(self.ky / ny - ny // 2 / ny, self.kz / nz - nz // 2 / nz)

    def direction_of(self, row: int) -> np.ndarray:
        """Internal: the unit vector along which the readout with this index runs."""
        return self.spokes.directions[row] if self.is_radial else np.array([1.0, 0.0, 0.0])

    def place_of(self, row: int) -> str:
        """Internal: where the readout with this index lies, for a message."""
        return "a spoke" if self.is_radial else f"(ky, kz) = ({self.ky[row]}, {self.kz[row]})"

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """All readouts in order, a bounded number of bytes at a time."""
        step = max(1, _BLOCK_BYTES // (8 * self.coils * self.samples))
        for start in range(0, self.count, step):
            rows = slice(start, min(start + step, self.count))
            yield rows, np.asarray(self.readouts[rows], dtype=np.complex64)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the file; of samples, lines and times for a scan made in memory."""
        if self.path is not None:
            return file_checksum(self.path)
        digest = hashlib.sha256()
        for _, block in self.blocks():
            digest.update(np.ascontiguousarray(block).data)
        for values in (self.ky, self.kz, self.times):
            digest.update(values.astype(np.float64).data)
        if self.trajectory is not None:
            digest.update(np.ascontiguousarray(self.trajectory).data)
            digest.update(repr(self.matrix).encode())
        return digest.hexdigest()


def file_checksum(path: Path) -> str:
    """SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
