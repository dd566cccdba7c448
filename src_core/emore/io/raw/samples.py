"""Reading the samples of acquisitions straight from their place in the file."""

from dataclasses import dataclass

import numpy as np

from emore.io.raw.model import Acquisitions, commonest
from emore.io.source import Source, damaged, open_bytes, truncated

_SAMPLE = np.dtype("<c8")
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
        alike = imaging[(forms == (coils, samples, echo)).all(axis=1)]
        discards = np.stack([alike["discard_before"], alike["discard_after"]], axis=1)
        before, after = map(int, commonest(discards))
        if alike["reversed"].all():
            before, after = after, before
        elif alike["reversed"].any():
            before = after = max(before, after)
        kept = range(before, samples - after)
        if echo == 0:
            # Never filled in. Samples short of the matrix are missing in front, as is usual.
            echo = kept.stop - (max(min(matrix, 2 * len(kept) - 1), len(kept)) + 1) // 2
        if echo not in kept:
            raise damaged(f"the echo is at sample {echo}, outside the {len(kept)} measured")
        return cls(coils, samples, echo, kept, centred_size(kept, echo, matrix))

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


def centred_size(indices: range, centre: int, preferred: int) -> int:
    """`preferred`, or else the even size, whose middle can be `centre` with room for `indices`."""
    before, onwards = centre - indices.start, indices.stop - centre
    fits = before <= preferred // 2 and onwards <= preferred - preferred // 2
    return preferred if fits else 2 * max(before, onwards)


class StoredReadouts:
    """(readout, coil, sample) on demand. Acquisitions of another form read as zeros."""

    def __init__(self, acquisitions: Acquisitions, layout: Layout) -> None:
        self._rows = acquisitions.table[~acquisitions.table["noise"]]
        self._source = Source.of(acquisitions.path)
        self._header_bytes = acquisitions.coil_header_bytes
        self._layout = layout
        self.shape: tuple[int, ...] = (len(self._rows), layout.coils, layout.size)

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        layout, chosen = self._layout, self._rows[rows]
        stored = _read(self._source, chosen, layout, self._header_bytes)
        stored[chosen["reversed"]] = stored[chosen["reversed"], :, ::-1]
        if len(layout.kept) == layout.samples == layout.size:
            return stored
        block = np.zeros((len(chosen), layout.coils, layout.size), np.complex64)
        block[:, :, layout.placed] = stored[:, :, layout.kept.start : layout.kept.stop]
        return block


def read_noise(acquisitions: Acquisitions, coils: int, dwell_us: float) -> np.ndarray | None:
    """(coil, sample) from the noise scans with this many `coils`, if there are any.

    Noise variance goes as 1 / dwell time, so each is scaled by √(its dwell time / `dwell_us`).
    """
    table = acquisitions.table
    rows = table[table["noise"] & (table["coils"] == coils) & (table["samples"] > 0)]
    rows = rows[np.cumsum(rows["samples"]) <= _MOST_NOISE_SAMPLES]
    source, parts = Source.of(acquisitions.path), []
    for row in rows:
        samples = int(row["samples"])
        kept = range(row["discard_before"], max(0, samples - row["discard_after"]))
        layout = Layout(coils, samples, 0, kept, samples)
        stored = _read(source, np.array([row]), layout, acquisitions.coil_header_bytes)[0]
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
