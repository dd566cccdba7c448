"""A measurement with the lines, times and field of view of the sequence that it ran."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emore.data.geometry import triple
from emore.io.limits import check_scan_size
from emore.io.pulseq.trajectory import Trajectory, read_trajectory
from emore.io.raw.model import Measurement, commonest
from emore.io.raw.samples import centred_size
from emore.io.suitability import NEEDED
from emore.utils.errors import InputError, about

# In steps of the grid. The file rounds gradient amplitudes to six digits.
_OFF_GRID = 0.1
_MOST_LINES = 4096


def with_sequence(measurement: Measurement, path: Path) -> Measurement:
    """`measurement` as the sequence in `path` describes it, with or without labels."""
    with about(path):
        adcs = read_trajectory(path)
    table = measurement.acquisitions.table.copy()
    slots = _matched(table, adcs)
    rows = table[slots]
    encoded = rows["imaging"] | rows["calibration"]
    imaging = encoded & (adcs.samples == adcs.samples[encoded].max(initial=0))
    if not imaging.any():
        return measurement
    if _turns(adcs, imaging):
        return _with_spokes(measurement, table, adcs, imaging)
    along, *across = _axes(adcs, imaging)

    fields, counters, sizes, centres = [], [], [], []
    for axis in across:
        lines, length = _grid(adcs.first[:, axis], imaging, adcs.field_of_view[axis])
        span = range(lines[imaging].min(), lines[imaging].max() + 1)
        sizes.append(centred_size(span, 0, len(span)))
        centres.append(sizes[-1] // 2)
        counters.append((lines + centres[-1]).clip(0, sizes[-1] - 1))
        fields.append(length)
    rows["line"], rows["partition"] = counters
    step = _place_echoes(rows, adcs, along, imaging)
    # Readouts of one excitation are echoes if they repeat a line, and a train if they do not.
    later = np.flatnonzero(adcs.turn > 0)
    moved = [rows[n][later] != rows[n][later - 1] for n in ("line", "partition")]
    train = (moved[0] | moved[1]) & imaging[later] & imaging[later - 1]
    if not np.ptp(rows["contrast"]) and train.sum() <= len(later) / 2:
        rows["contrast"] = adcs.turn
    table[slots] = rows

    samples, echo = int(adcs.samples[imaging][0]), int(commonest(rows["echo"][imaging]))
    matrix = (centred_size(range(samples), echo, samples), sizes[0], sizes[1])
    check_scan_size((1, 1, matrix[0]), matrix[1:])
    wanted, warnings = adcs.field_of_view[along], []
    protocol = replace(
        measurement.protocol,
        trajectory="cartesian",
        matrix=matrix,
        centre=(centres[0], centres[1]),
        field_of_view=(1e3 / step, 1e3 * fields[0], 1e3 * fields[1]),
        oversampling=round(1 / (step * wanted), 3) if wanted else 1.0,
    )
    placements = measurement.placements
    if along != 0:
        protocol, placements = replace(protocol, axes=np.zeros((3, 3))), {}
        warnings.append("The sequence does not read along its x, as the file's directions assume.")
    return replace(
        _timed(measurement, table, adcs),
        protocol=protocol,
        placements=placements,
        trajectory=None,
        warnings=(*measurement.warnings, *warnings),
    )


def _timed(measurement: Measurement, table: np.ndarray, adcs: Trajectory) -> Measurement:
    acquisitions = replace(measurement.acquisitions, table=table)
    return replace(
        measurement,
        acquisitions=acquisitions,
        noise_sources=(acquisitions, *measurement.noise_sources[1:]),
        times=adcs.times - adcs.times[0],
    )


def _turns(adcs: Trajectory, imaging: np.ndarray) -> bool:
    """Whether the readouts run in many directions."""
    travel = np.sort(np.abs(adcs.last - adcs.first)[imaging].mean(axis=0))
    return bool(travel[1] > travel[2] / 3)


def _with_spokes(
    measurement: Measurement, table: np.ndarray, adcs: Trajectory, imaging: np.ndarray
) -> Measurement:
    """With the trajectory, and the grid that it fills within the sequence's field of view."""
    if adcs.bend[imaging].max() > 0.5:
        raise InputError(f"the sequence's readouts are curved, or sampled on ramps. {NEEDED}")
    if not np.ptp(table["contrast"]):
        table["contrast"][~table["noise"]] = adcs.turn
    shares = np.arange(adcs.samples.max()) / np.maximum(adcs.samples - 1, 1)[:, None]
    travel = adcs.last - adcs.first
    points = adcs.first[:, None] + shares[..., None] * travel[:, None]
    step = np.median(np.linalg.norm(travel[imaging], axis=1) / (adcs.samples[imaging] - 1))
    lengths = np.where(adcs.field_of_view > 0, adcs.field_of_view, 1 / step)
    reach = np.abs(points[imaging][:, [0, -1]]).max(axis=(0, 1))
    # Even, since samples may lie half a step short of the edge.
    matrix = np.maximum(2 * np.ceil(reach * lengths - _OFF_GRID).astype(int), 1)
    points[..., matrix == 1] = 0
    protocol = replace(
        measurement.protocol,
        trajectory="radial",
        image_matrix=tuple(matrix.tolist()),
        image_field_of_view=triple(1e3 * lengths),
    )
    trajectory = (points * lengths / matrix).astype(np.float32)
    return replace(_timed(measurement, table, adcs), protocol=protocol, trajectory=trajectory)


def _matched(table: np.ndarray, adcs: Trajectory) -> np.ndarray:
    """The row of `table` for each ADC. Those before any excitation are marked as noise."""
    slots = np.flatnonzero(~table["noise"])
    if len(slots) == len(adcs.excited):
        table["noise"][slots[~adcs.excited]] = True
        table["imaging"] &= ~table["noise"]
        slots = slots[adcs.excited]
    if len(slots) != len(adcs.times):
        raise InputError(
            f"the scan has {len(slots):,} readouts, but the sequence {len(adcs.times):,}. "
            "Give the sequence file that the scan ran, to its end."
        )
    differing = np.flatnonzero(table["samples"][slots] != adcs.samples)
    if len(differing):
        first = differing[0]
        raise InputError(
            f"readout {first:,} has {table['samples'][slots[first]]} samples, but "
            f"{adcs.samples[first]} in the sequence. Give the sequence file that the scan ran."
        )
    return slots


def _axes(adcs: Trajectory, imaging: np.ndarray) -> list[int]:
    """The sequence's axis that is read along, then the two that are phase-encoded."""
    travel = np.abs(adcs.last - adcs.first)[imaging]
    along = int(travel.sum(axis=0).argmax())
    across = [axis for axis in range(3) if axis != along]
    step = travel[:, along] / np.maximum(adcs.samples[imaging] - 1, 1)
    if not step.all() or (travel[:, across].max(axis=1) > step).any():
        raise InputError(f"the sequence's readouts are not all along one of its axes. {NEEDED}")
    if adcs.bend[imaging].max() > 0.5:
        raise InputError(f"the sequence samples on the gradient's ramps. {NEEDED}")
    # A 2D scan's one encoded axis comes first.
    spread = np.ptp(adcs.first[imaging], axis=0)
    return [along, *(across if spread[across[0]] > step.min() / 10 else across[::-1])]


def _grid(k: np.ndarray, imaging: np.ndarray, field_of_view: float) -> tuple[np.ndarray, float]:
    """Per ADC its line, counted from the centre, and the encoded field of view in m."""
    values = np.unique(k[imaging])
    gaps = np.diff(values)
    gaps = gaps[gaps > max(np.ptp(values) / _MOST_LINES, 0.1)]
    if not len(gaps):
        return np.zeros(len(k), np.int64), field_of_view
    step = np.ptp(values) / round(np.ptp(values) / gaps.min())
    # An undersampled scan skips lines of the grid that its field of view defines.
    skipped = step * field_of_view
    if skipped > 1.5 and abs(skipped - round(skipped)) < _OFF_GRID / 5:
        step /= round(skipped)
    # Lines may straddle the centre, half a step to either side.
    offset = values[np.abs(values).argmin()] / step
    offset -= np.floor(offset + 0.5 - _OFF_GRID)
    lines = np.rint(k / step - offset)
    if np.abs(k / step - offset - lines)[imaging].max() > _OFF_GRID:
        raise InputError(f"the sequence's lines do not lie on a Cartesian grid. {NEEDED}")
    return lines.astype(np.int64), float(1 / step)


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
    rows["echo"] = np.floor(to_centre + 0.5 + _OFF_GRID).clip(0, adcs.samples - 1)
    return float(np.median(np.abs(steps[imaging])))
