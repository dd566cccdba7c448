"""A Cartesian sequence's lines, echoes and field of view."""

from dataclasses import replace

import numpy as np

from emore.io.limits import check_scan_size
from emore.io.pulseq.trajectory import Trajectory
from emore.io.raw.model import Measurement, commonest
from emore.io.raw.samples import centred_size, kept_samples
from emore.io.suitability import NEEDED
from emore.utils.errors import InputError

# In steps of the grid. The file rounds gradient amplitudes to six digits.
OFF_GRID = 0.1
# Values of k that are closer than the range over this, or than 0.1 per metre, are one line.
_MOST_LINES = 4096
# In steps between samples. Readouts that stray less from even steps are not regridded.
_UNEVEN = 0.1
# Relative to the largest singular value. It limits the noise that regridding adds at the edges.
_REGRIDDING_CUTOFF = 0.05


def with_lines(
    measurement: Measurement, adcs: Trajectory, imaging: np.ndarray, field_of_view: np.ndarray
) -> Measurement:
    """`measurement` with the counters and the protocol that the sequence's gradients give.

    Args:
        measurement: Whose readouts are the `adcs`.
        adcs: From the sequence.
        imaging: Which of them make the image.
        field_of_view: (3,) in m, from the sequence's definitions; or zeros.
    """
    rows = measurement.acquisitions.readouts.copy()
    along, *across = _axes(adcs, imaging)
    fields, counters, sizes = [], [], []
    for axis, counter in zip(across, ("line", "partition"), strict=True):
        k = adcs.first[:, axis]
        # Sequences that mark every readout as reversed do so to suit the scanner's directions.
        # To the same end, they count their lines against the gradient.
        counted = rows[counter][imaging]
        if rows["reversed"].all() and (counted - counted.mean()) @ k[imaging] < 0:
            k = -k
        grid = grid_of(k, imaging, field_of_view[axis])
        if grid is None:
            raise InputError(f"the sequence's lines do not lie on a Cartesian grid. {NEEDED}")
        lines, length, size = grid
        counters.append((lines + size // 2).clip(0, size - 1))
        fields.append(length)
        sizes.append(size)
    rows["line"], rows["partition"] = counters
    step = _place_echoes(rows, adcs, along, imaging)
    regridding, kept = None, range(int(adcs.samples[imaging][0]))
    if _on_ramps(adcs.points(int(imaging.argmax()))[:, along]):
        regridding, step = _place_ramp_samples(rows, adcs, along, imaging)
        kept = kept_samples(rows[imaging])

    echo = int(commonest(rows["echo"][imaging]))
    matrix = (centred_size(kept, echo, len(kept)), sizes[0], sizes[1])
    check_scan_size((1, 1, matrix[0]), matrix[1:])
    wanted, warnings = field_of_view[along], []
    protocol = replace(
        measurement.protocol,
        trajectory="cartesian",
        matrix=matrix,
        centre=(sizes[0] // 2, sizes[1] // 2),
        field_of_view=(1e3 / step, 1e3 * fields[0], 1e3 * fields[1]),
        oversampling=round(1 / (step * wanted), 3) if wanted else 1.0,
    )
    placements = measurement.placements
    if along != 0:
        protocol, placements = replace(protocol, axes=np.zeros((3, 3))), {}
        warnings.append("The sequence does not read along its x, as the file's directions assume.")
    return replace(
        measurement,
        acquisitions=replace(measurement.with_readouts(rows).acquisitions, regridding=regridding),
        protocol=protocol,
        placements=placements,
        trajectory=None,
        warnings=(*measurement.warnings, *warnings),
    )


def grid_of(
    k: np.ndarray, imaging: np.ndarray, field_of_view: float
) -> tuple[np.ndarray, float, int] | None:
    """Per ADC its line from the centre; the encoded field of view in m; the number of lines.

    `None` if the `imaging` values of `k`, in 1/m along one axis, lie on no grid.
    """
    values = np.unique(k[imaging])
    gaps = np.diff(values)
    gaps = gaps[gaps > max(np.ptp(values) / _MOST_LINES, 0.1)]
    if not len(gaps):
        return np.zeros(len(k), np.int64), field_of_view, 1
    step = np.ptp(values) / round(np.ptp(values) / gaps.min())
    # An undersampled scan skips lines of the grid that its field of view defines.
    skipped = step * field_of_view
    if skipped > 1.5 and abs(skipped - round(skipped)) < OFF_GRID / 5:
        step /= round(skipped)
    # Lines may straddle the centre, half a step to either side.
    offset = values[np.abs(values).argmin()] / step
    offset -= np.floor(offset + 0.5 - OFF_GRID)
    lines = np.rint(k / step - offset).astype(np.int64)
    if np.abs(k / step - offset - lines)[imaging].max() > OFF_GRID:
        return None
    span = range(lines[imaging].min(), lines[imaging].max() + 1)
    return lines, float(1 / step), centred_size(span, 0, len(span))


def _axes(adcs: Trajectory, imaging: np.ndarray) -> list[int]:
    """The sequence's axis that is read along, then the two that are phase-encoded."""
    travel = np.abs(adcs.last - adcs.first)[imaging]
    along = int(travel.sum(axis=0).argmax())
    across = [axis for axis in range(3) if axis != along]
    step = travel[:, along] / np.maximum(adcs.samples[imaging] - 1, 1)
    if not step.all() or (travel[:, across].max(axis=1) > step).any():
        raise InputError(f"the sequence's readouts are not all along one of its axes. {NEEDED}")
    # A 2D scan's one encoded axis comes first.
    spread = np.ptp(adcs.first[imaging], axis=0)
    return [along, *(across if spread[across[0]] > step.min() / 10 else across[::-1])]


def _place_echoes(rows: np.ndarray, adcs: Trajectory, along: int, imaging: np.ndarray) -> float:
    """Set each readout's direction and echo in `rows`; return the imaging step in 1/m."""
    first, last = adcs.first[:, along], adcs.last[:, along]
    steps = (last - first) / np.maximum(adcs.samples - 1, 1)
    # Some interpreters flag every readout as reversed, to turn the image round.
    rows["reversed"] = (steps < 0) ^ rows["reversed"].all()
    moving = np.abs(steps) > 1e-6
    start = np.where(rows["reversed"], last, first)
    to_centre = np.abs(start) / np.where(moving, np.abs(steps), np.inf)
    # Of two samples that straddle the centre, the later is the echo.
    rows["echo"] = np.floor(to_centre + 0.5 + OFF_GRID).clip(0, adcs.samples - 1)
    return float(np.median(np.abs(steps[imaging])))


def _on_ramps(k: np.ndarray) -> bool:
    return bool(np.abs(k - np.linspace(k[0], k[-1], len(k))).max() > _UNEVEN * np.ptp(k) / len(k))


def _place_ramp_samples(
    rows: np.ndarray, adcs: Trajectory, along: int, imaging: np.ndarray
) -> tuple[np.ndarray, float]:
    """`Acquisitions.regridding` onto the steps of the gradient's plateau, and that step in 1/m.

    The ramps cover fewer steps than they have samples, so `rows` gets discards, and its echo.
    """
    places = []
    for turned in (False, True):
        alike = imaging & (rows["reversed"] == turned)
        alike = alike if alike.any() else imaging
        k = adcs.points(int(alike.argmax()))[:, along]
        if np.ptp(adcs.first[alike, along]) > np.abs(np.diff(k)).max():
            raise InputError(f"the sequence samples on ramps that differ between lines. {NEEDED}")
        k = k[::-1] if rows["reversed"][alike.argmax()] else k
        places.append(k * np.sign(k[-1] - k[0]))
    samples, step = len(places[0]), float(np.diff(places[0]).max())
    # The grid passes through the sample that is nearest to the centre.
    centre = places[0][np.abs(places[0] - OFF_GRID * step).argmin()]
    steps = (np.array(places) - centre) / step
    lowest, highest = int(np.ceil(steps.min() - 0.5)), int(np.floor(steps.max() + 0.5))
    discarded = max(0, -(-(samples - (highest - lowest + 1)) // 2))
    alike = rows["samples"] == samples
    rows["echo"][alike] = discarded - lowest
    rows["discard_before"][alike] = rows["discard_after"][alike] = discarded

    kept = np.arange(discarded, samples - discarded)
    matrices = np.zeros((2, samples, samples), np.float32)
    for matrix, own in zip(matrices, steps, strict=True):
        # Samples are sinc interpolations of the grid, which goes on a little beyond what is kept.
        grid = np.arange(lowest - 1, highest + 2)
        to_grid = np.linalg.pinv(np.sinc(own[:, None] - grid), _REGRIDDING_CUTOFF)
        matrix[:, kept] = to_grid[1 : 1 + len(kept)].T
    return matrices, step
