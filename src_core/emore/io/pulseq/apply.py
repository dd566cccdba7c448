"""A measurement with the lines, times and field of view of the sequence that it ran."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emore.io.pulseq.lines import with_lines
from emore.io.pulseq.matching import matched
from emore.io.pulseq.spokes import are_spokes, with_spokes
from emore.io.pulseq.trajectory import Player, Trajectory
from emore.io.raw.model import Measurement, main_form
from emore.io.suitability import NEEDED
from emore.utils.errors import InputError, about

# An ADC that covers less than this share of the longest one's way through k-space is an FID.
_FID_TRAVEL = 0.02
# In steps between samples: how far a readout may stray from a straight line.
_LARGEST_BEND = 0.5


def with_sequence(measurement: Measurement, path: Path) -> Measurement:
    """`measurement` as the sequence in `path` describes it, with or without labels."""
    with about(path):
        player = Player(path)
    measurement, adcs = matched(measurement, player)
    rows = measurement.acquisitions.readouts.copy()
    encoded = rows["imaging"] | rows["calibration"]
    if not encoded.any():
        return measurement
    travel = np.linalg.norm(adcs.last - adcs.first, axis=1)
    fids = encoded & (travel <= _FID_TRAVEL * travel[encoded].max()) & (adcs.bend <= _LARGEST_BEND)
    encoded &= ~fids
    if not encoded.any():
        raise InputError(f"the sequence has no readout gradient, so it makes no image. {NEEDED}")
    imaging = encoded & (adcs.samples == main_form(rows[encoded])[1])
    if adcs.bend[imaging].max() > _LARGEST_BEND:
        raise InputError(
            "the sequence's readouts are curved, as in a spiral or a whole EPI train in one ADC. "
            f"{NEEDED}"
        )

    radial = are_spokes(adcs, imaging)
    rows["imaging"][fids] = rows["calibration"][fids] = False
    # Every spoke holds the centre of k-space itself, so only lines need an FID to gate with.
    rows["navigator"][fids] = not radial
    field_of_view = player.file.field_of_view.copy()
    offsets, slices = np.unique(adcs.slice_offset[encoded], return_inverse=True)
    if len(offsets) > 1:
        # The definition then spans all slices.
        field_of_view[2] = player.file.slice_thickness or field_of_view[2] / len(offsets)
        if not np.ptp(rows["slice"]):
            rows["slice"][encoded] = slices
    describe = with_spokes if radial else with_lines
    measurement = describe(measurement.with_readouts(rows), adcs, imaging, field_of_view)
    measurement = _with_echoes(measurement, adcs, encoded, radial)
    sources = (measurement.acquisitions, *measurement.noise_sources[1:])
    return replace(measurement, noise_sources=sources)


def _with_echoes(
    measurement: Measurement, adcs: Trajectory, encoded: np.ndarray, radial: bool
) -> Measurement:
    """With the readouts of each excitation counted as echoes, unless they are a train."""
    rows, members = measurement.acquisitions.readouts.copy(), np.flatnonzero(encoded)
    if np.ptp(rows["contrast"][members]):
        return measurement
    excitations = adcs.excitation[members]
    turns = np.arange(len(members)) - np.searchsorted(excitations, excitations)
    later, before = members[turns > 0], members[np.flatnonzero(turns > 0) - 1]
    # Echoes repeat a line or a spoke, and a train goes on to others.
    if radial:
        one, other = ((adcs.last - adcs.first)[part] for part in (later, before))
        cross = np.linalg.norm(np.cross(one, other), axis=1)
        moved = cross > 1e-3 * np.abs((one * other).sum(axis=1))
    else:
        moved = rows[["line", "partition"]][later] != rows[["line", "partition"]][before]
    train = moved & (adcs.samples[later] == adcs.samples[before])
    if train.sum() <= len(later) / 2:
        rows["contrast"][members] = turns
    return measurement.with_readouts(rows)
