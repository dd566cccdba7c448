"""Reading the samples of acquisitions straight from their place in the file."""

from dataclasses import dataclass

import numpy as np

from emore.io.raw.model import Acquisitions, commonest
from emore.io.source import Source, damaged, open_bytes, truncated

_SAMPLE = np.dtype("<c8")
# Per coil. More would not improve the covariance.
_MOST_NOISE_SAMPLES = 2**16


@dataclass(frozen=True)
class Layout:
    """The form that the imaging readouts share, and their place on a grid along x.

    Attributes:
        coils, samples, echo: As stored.
        kept: The stored samples that are not to be discarded, after any reversal.
        size: Of the grid, whose centre `size // 2` takes the echo.
    """

    coils: int
    samples: int
    echo: int
    kept: range
    size: int

    @classmethod
    def of(cls, imaging: np.ndarray, matrix: int) -> "Layout":
        """The commonest form among `imaging` rows, on the header's `matrix` if that holds it."""
        forms = np.stack([imaging[name] for name in ("coils", "samples", "echo")], axis=1)
        coils, samples, echo = map(int, commonest(forms))
        kept = kept_samples(imaging[(forms == (coils, samples, echo)).all(axis=1)])
        if echo == 0:
            # Never filled in. Samples short of the matrix are missing in front, as is usual.
            echo = kept.stop - (max(min(matrix, 2 * len(kept) - 1), len(kept)) + 1) // 2
        if echo not in kept:
            raise damaged(f"the echo is at sample {echo}, outside the {len(kept)} measured")
        return cls(coils, samples, echo, kept, centred_size(kept, echo, matrix))

    def around(self, row: np.void) -> "Layout":
        """The layout that puts an acquisition of another length onto this grid."""
        samples = int(row["samples"])
        echo = int(row["echo"]) if 0 < row["echo"] < samples else samples // 2
        first = echo - self.size // 2
        kept = range(max(0, first), min(samples, first + self.size))
        return Layout(self.coils, samples, echo, kept, self.size)

    @property
    def placed(self) -> slice:
        """Where the kept samples lie on the grid."""
        shift = self.size // 2 - self.echo
        return slice(self.kept.start + shift, self.kept.stop + shift)

    def measured(self) -> np.ndarray | None:
        """Per grid point, whether it was acquired; `None` if all were."""
        mask = np.zeros(self.size, bool)
        mask[self.placed] = True
        return None if mask.all() else mask

    def fits(self, rows: np.ndarray) -> np.ndarray:
        """Which of the table's `rows` store this many coils and samples."""
        return (rows["coils"] == self.coils) & (rows["samples"] == self.samples)


def kept_samples(rows: np.ndarray) -> range:
    """The samples of these equally long readouts that are not discarded, after any reversal."""
    discards = np.stack([rows["discard_before"], rows["discard_after"]], axis=1)
    before, after = map(int, commonest(discards))
    if rows["reversed"].all():
        before, after = after, before
    elif rows["reversed"].any():
        before = after = max(before, after)
    samples = int(rows["samples"][0])
    if before + after >= samples:
        raise damaged(f"{before} and {after} of its {samples} samples are marked to be discarded")
    return range(before, samples - after)


def centred_size(indices: range, centre: int, preferred: int) -> int:
    """`preferred`, or else the even size, whose middle can be `centre` with room for `indices`.

    Args:
        indices: The positions that were acquired.
        centre: The position of the centre of k-space.
        preferred: The size that the header states.
    """
    before, onwards = centre - indices.start, indices.stop - centre
    fits = before <= preferred // 2 and onwards <= preferred - preferred // 2
    return preferred if fits else 2 * max(before, onwards)


class StoredReadouts:
    """(readout, coil, sample) on demand.

    Acquisitions of another form read as zeros. Those that are `wanted` all the same are cut or
    padded to the grid, around their echo.
    """

    def __init__(
        self, acquisitions: Acquisitions, layout: Layout, wanted: np.ndarray | bool = False
    ) -> None:
        self._acquisitions = acquisitions
        self._source = Source.of(acquisitions.path)
        self._layout = layout
        self._other_forms = wanted & ~layout.fits(acquisitions.readouts)
        self.shape: tuple[int, ...] = (len(acquisitions.readouts), layout.coils, layout.size)

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        chosen, others = self._acquisitions.readouts[rows], self._other_forms[rows]
        block = self._on_grid(chosen, self._layout)
        for samples in np.unique(chosen["samples"][others]):
            alike = others & (chosen["samples"] == samples)
            block[alike] = self._on_grid(chosen[alike], self._layout.around(chosen[alike][0]))
        return block

    def _on_grid(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        stored = _read(self._source, rows, layout, self._acquisitions.coil_header_bytes)
        stored[rows["reversed"]] = stored[rows["reversed"], :, ::-1]
        regridding = self._acquisitions.regridding
        if regridding is not None and len(regridding[0]) == layout.samples:
            for matrix, alike in zip(
                regridding, (~rows["reversed"], rows["reversed"]), strict=True
            ):
                stored[alike] = stored[alike] @ matrix
        if len(layout.kept) == layout.samples == layout.size:
            return stored
        block = np.zeros((len(rows), layout.coils, layout.size), np.complex64)
        block[:, :, layout.placed] = stored[:, :, layout.kept.start : layout.kept.stop]
        return block


def read_as_stored(acquisitions: Acquisitions, rows: np.ndarray) -> np.ndarray:
    """(readout, coil, sample) of these `rows` of the table, in the form of the first."""
    coils, samples = int(rows["coils"][0]), int(rows["samples"][0])
    layout = Layout(coils, samples, 0, range(samples), samples)
    return _read(Source.of(acquisitions.path), rows, layout, acquisitions.coil_header_bytes)


def read_noise(acquisitions: Acquisitions, coils: int, dwell_us: float) -> np.ndarray | None:
    """(coil, sample) from the noise scans with this many `coils`, if there are any.

    Noise variance goes as 1 / dwell time, so each is scaled by √(its dwell time / `dwell_us`).

    Args:
        acquisitions: Of any kind; only noise scans are read.
        coils: How many the imaging readouts have.
        dwell_us: Their time per sample, in µs.
    """
    table = acquisitions.table
    rows = table[table["noise"] & (table["coils"] == coils) & (table["samples"] > 0)]
    rows = rows[np.cumsum(rows["samples"]) <= _MOST_NOISE_SAMPLES]
    parts = []
    for row in rows:
        samples = int(row["samples"])
        kept = range(row["discard_before"], max(0, samples - row["discard_after"]))
        stored = read_as_stored(acquisitions, np.array([row]))[0]
        ratio = float(row["dwell_us"]) / dwell_us if dwell_us > 0 else 1.0
        with np.errstate(all="ignore"):
            parts.append(stored[:, kept] * (ratio**0.5 if 1e-4 < ratio < 1e4 else 1.0))
    return np.concatenate(parts, axis=1) if parts else None


def _read(source: Source, rows: np.ndarray, layout: Layout, header_bytes: int) -> np.ndarray:
    skipped = header_bytes // _SAMPLE.itemsize
    block = np.zeros((len(rows), layout.coils, skipped + layout.samples), _SAMPLE)
    with open_bytes(source.unchanged_path()) as file:
        for index in np.flatnonzero(layout.fits(rows)):
            file.seek(rows["offset"][index])
            if file.readinto(block[index]) < block[index].nbytes:
                raise truncated()
    return block[:, :, skipped:]
