"""Overrides that are applied to a `Scan`, and doubts about it, whatever its format."""

from dataclasses import replace

import numpy as np

from emore.data.geometry import triple
from emore.data.overrides import Overrides
from emore.data.scan import Scan
from emore.io.raw.timing import PLAUSIBLE_TR
from emore.utils.errors import InputError


def with_header_overrides(scan: Scan, overrides: Overrides) -> Scan:
    """For formats without counters and time stamps, whose readers take no overrides."""
    for name in ("set", "echo", "slice"):
        if getattr(overrides, name) not in (None, 0, "all"):
            raise InputError(f"this format holds only one {name}. Leave --{name} out.")
    if overrides.reverse:
        raise InputError(
            "this format stores every readout the same way round. Leave --reverse out."
        )
    if overrides.segments:
        raise InputError("this format says itself where its readouts lie. Leave --segments out.")
    if overrides.tr_ms and scan.repetition_time:
        stretch = overrides.tr_ms / 1e3 / scan.repetition_time
        triggers = None if scan.ecg_triggers is None else scan.ecg_triggers * stretch
        scan = replace(
            scan, times=scan.times * stretch, tr=overrides.tr_ms / 1e3, ecg_triggers=triggers
        )
    return _on_matrix(scan, overrides.matrix) if overrides.matrix else scan


def with_discards(scan: Scan, discard: tuple[int, int] | None) -> Scan:
    """`scan` without this many of the first and the last measured samples."""
    if discard is None:
        return scan
    samples = np.flatnonzero(scan.measured_mask)
    kept = samples[discard[0] : max(0, len(samples) - discard[1])]
    if scan.samples // 2 not in kept:
        raise InputError(
            f"discarding {discard[0]} and {discard[1]} of the {len(samples)} measured samples "
            "removes the echo. Discard fewer."
        )
    return replace(scan, measured=np.isin(np.arange(scan.samples), kept))


def tr_doubts(scan: Scan) -> tuple[str, ...]:
    """A warning if no free-running scan would have this TR."""
    if PLAUSIBLE_TR[0] <= scan.repetition_time <= PLAUSIBLE_TR[1]:
        return ()
    return (
        f"A TR of {scan.repetition_time * 1e3:.3g} ms is implausible for a free-running scan, and "
        "gating depends on it. If it is wrong, give the right one (--tr-ms).",
    )


def _on_matrix(scan: Scan, matrix: tuple[int, int, int]) -> Scan:
    if scan.is_radial:
        return replace(scan, matrix=matrix)
    nx, ny, nz = matrix
    if nx != scan.shape[0]:
        raise InputError(
            f"this format stores the whole readout, so the matrix must start with {scan.shape[0]}."
        )
    ky = scan.ky.astype(np.int64) + ny // 2 - scan.phase_matrix[0] // 2
    kz = scan.kz.astype(np.int64) + nz // 2 - scan.phase_matrix[1] // 2
    if min(ky.min(), kz.min()) < 0 or ky.max() >= ny or kz.max() >= nz:
        raise InputError(f"the matrix {matrix} cannot hold the lines acquired. Give a larger one.")
    geometry = scan.geometry
    if geometry.voxel_mm is not None:
        voxel = np.multiply(geometry.voxel_mm, scan.shape) / matrix
        geometry = replace(geometry, voxel_mm=triple(voxel))
    return replace(scan, ky=ky, kz=kz, phase_matrix=(ny, nz), geometry=geometry)
