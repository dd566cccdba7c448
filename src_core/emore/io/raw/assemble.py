"""From a parsed measurement to a `Scan`, or to the reason why it is not one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emore.data.overrides import Overrides
from emore.data.scan import Scan
from emore.io.limits import check_scan_size
from emore.io.placement import scan_geometry
from emore.io.raw.alternating import without_ghost
from emore.io.raw.clock import scan_clock
from emore.io.raw.counters import centred, from_counters, has_placeholder_header
from emore.io.raw.model import Acquisitions, Measurement, Protocol
from emore.io.raw.samples import Layout, StoredReadouts, read_noise
from emore.io.raw.selection import Selection, select
from emore.io.raw.spokes import is_radial, placed_spokes, with_spokes
from emore.io.suitability import NEEDED, check_volume
from emore.utils.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class _Placed:
    """Where the readouts lie in k-space. `fields` are those of `Scan` that say so."""

    protocol: Protocol
    layout: Layout
    usable: np.ndarray
    shape: tuple[int, int, int]
    field_of_view: tuple[float, float, float]
    fields: dict[str, Any]
    warnings: list[str]


def assemble_scan(
    measurement: Measurement,
    noise: Sequence[Acquisitions] | None = None,
    overrides: Overrides | None = None,
    *,
    still: bool = False,
) -> Scan:
    """The scan that `measurement` holds.

    Args:
        measurement: As its file describes it.
        noise: Where to take noise scans from, in place of the measurement's own.
        overrides: What the user says in place of the header; all but `discard` are applied here.
        still: Accept any scan, with its calibration lines, for a still image.
    """
    overrides = overrides or Overrides()
    _check_has_imaging(measurement)
    if is_radial(measurement, overrides):
        measurement = with_spokes(measurement, overrides, still=still)
    elif measurement.protocol.trajectory != "cartesian":
        raise InputError(f"this scan's trajectory is {measurement.protocol.trajectory}. {NEEDED}")
    acquisitions = _reversed(measurement.acquisitions, overrides.reverse)
    rows = acquisitions.readouts
    chosen = select(acquisitions, overrides, still=still, radial=measurement.trajectory is not None)
    if measurement.trajectory is None:
        placed = _as_lines(measurement, rows, chosen, overrides, still)
    else:
        placed = _as_spokes(measurement.trajectory, measurement.protocol, rows, chosen)
    protocol, layout, usable = placed.protocol, placed.layout, placed.usable
    check_scan_size((len(rows), layout.coils, layout.size), placed.shape[1:])
    timed = chosen.timed & layout.fits(rows) if (chosen.timed & usable).any() else chosen.timed
    clock = scan_clock(measurement, protocol, timed, overrides.tr_ms, still=still)
    axes, position = measurement.placements.get(
        int(rows["slice"][usable.argmax()]), (protocol.axes, protocol.position)
    )
    geometry, about_geometry = scan_geometry(
        placed.field_of_view, placed.shape, axes, position, protocol.patient_position
    )
    dwell_us = float(rows["dwell_us"][usable.argmax()])
    noise_samples, about_noise = _noise(measurement, noise, layout.coils, dwell_us)
    scan = Scan(
        readouts=StoredReadouts(acquisitions, layout, chosen.navigators | chosen.calibration),
        **placed.fields,
        times=clock.times,
        measured=layout.measured(),
        usable=None if usable.all() else usable,
        navigators=chosen.navigators if chosen.navigators.any() else None,
        calibration=chosen.calibration if chosen.calibration.any() else None,
        tr=clock.tr,
        start_clock=clock.start,
        ecg_triggers=clock.ecg_triggers,
        noise=noise_samples,
        oversampling=protocol.oversampling if 1 < protocol.oversampling <= 16 else 1.0,
        geometry=geometry,
        path=acquisitions.path,
        file_format=measurement.file_format,
        warnings=(
            *measurement.warnings,
            *chosen.warnings,
            *_about_odd(chosen.imaging & ~usable),
            *(placed.warnings + clock.warnings + about_geometry + about_noise),
        ),
        identity=protocol.identity,
    )
    return without_ghost(scan, rows["reversed"]) if still and not scan.is_radial else scan


def _as_lines(
    measurement: Measurement, rows: np.ndarray, chosen: Selection, overrides: Overrides, still: bool
) -> _Placed:
    protocol, about_header = _protocol(measurement, rows[chosen.imaging], overrides, still)
    layout = Layout.of(rows[chosen.imaging], protocol.matrix[0])
    usable = chosen.imaging & layout.fits(rows) & np.isin(rows["echo"], (0, layout.echo))
    ky, ny, about_y = _positions(rows["line"], usable, chosen, protocol, 1)
    kz, nz, about_z = _positions(rows["partition"], usable, chosen, protocol, 2)
    about_x = []
    if len(layout.kept) > protocol.matrix[0] > 0:
        about_x.append(
            f"The header's matrix has {protocol.matrix[0]} samples along x, but "
            f"{len(layout.kept)} were acquired. Check the voxel size and the readout crop."
        )
    return _Placed(
        protocol=protocol,
        layout=layout,
        usable=usable,
        shape=(layout.size, ny, nz),
        field_of_view=protocol.field_of_view,
        fields={"ky": ky, "kz": kz, "phase_matrix": (ny, nz)},
        warnings=about_x + about_header + about_y + about_z,
    )


def _as_spokes(
    trajectory: np.ndarray, protocol: Protocol, rows: np.ndarray, chosen: Selection
) -> _Placed:
    layout, placed = placed_spokes(trajectory, rows, chosen.imaging, chosen.navigators)
    return _Placed(
        protocol=protocol,
        layout=layout,
        usable=chosen.imaging & layout.fits(rows),
        shape=protocol.image_matrix,
        field_of_view=protocol.image_field_of_view,
        fields={"trajectory": placed, "matrix": protocol.image_matrix},
        warnings=[],
    )


def _reversed(acquisitions: Acquisitions, parity: str | None) -> Acquisitions:
    if parity is None:
        return acquisitions
    table = acquisitions.table.copy()
    table["reversed"][np.flatnonzero(table["imaging"])[1 if parity == "odd" else 0 :: 2]] ^= True
    return replace(acquisitions, table=table)


def _check_has_imaging(measurement: Measurement) -> None:
    if not len(measurement.imaging):
        if measurement.acquisitions.table["noise"].any():
            raise InputError(
                "this file holds a noise scan and no imaging readouts. Open the scan itself, and "
                "give this file as its noise (--noise)."
            )
        raise InputError(f"this file holds no imaging readouts. {NEEDED}")


def _protocol(
    measurement: Measurement, imaging: np.ndarray, overrides: Overrides, still: bool
) -> tuple[Protocol, list[str]]:
    """The header's protocol, as far as it can be believed, and warnings."""
    protocol, warnings = measurement.protocol, list[str]()
    if measurement.times is None and has_placeholder_header(protocol, imaging):
        protocol, warnings = from_counters(protocol, imaging)
    check_volume(imaging["line"], imaging["partition"], still=still)
    if not np.ptp(imaging["partition"]):
        # A 2D protocol keeps the partitions of the last 3D one.
        protocol = replace(
            protocol, matrix=(*protocol.matrix[:2], 1), centre=(protocol.centre[0], 0)
        )
    if overrides.matrix is not None:
        samples = len(Layout.of(imaging, 0).kept)
        acquired = (samples, np.ptp(imaging["line"]) + 1, np.ptp(imaging["partition"]) + 1)
        if any(size < least for size, least in zip(overrides.matrix, acquired, strict=True)):
            raise InputError(
                f"the matrix {overrides.matrix} cannot hold the {tuple(map(int, acquired))} "
                "samples, lines and partitions that were acquired. Give a larger one."
            )
        protocol = replace(protocol, matrix=overrides.matrix)
    return protocol, warnings


def _positions(
    counter: np.ndarray, usable: np.ndarray, chosen: Selection, protocol: Protocol, axis: int
) -> tuple[np.ndarray, int, list[str]]:
    """Where each readout lies along y (`axis` 1) or z (2); the size of that axis; warnings."""
    positions, size, warnings = centred(
        counter, usable, protocol.matrix[axis], protocol.centre[axis - 1], "xyz"[axis]
    )
    # Other sets' readouts keep their place, since eddy currents follow every jump.
    positions = np.where((usable | chosen.timed) & ~chosen.navigators, positions, size // 2)
    if chosen.calibration.any():
        # A separate calibration scan may count its lines from its own first.
        own = counter[chosen.calibration]
        middle = own.min() + (np.ptp(own) + 1) // 2
        positions[chosen.calibration] = (own - middle + size // 2) % size
    return positions, size, warnings


def _noise(
    measurement: Measurement, chosen: Sequence[Acquisitions] | None, coils: int, dwell_us: float
) -> tuple[np.ndarray | None, list[str]]:
    sources = measurement.noise_sources if chosen is None else chosen
    for source in sources:
        samples = read_noise(source, coils, dwell_us)
        if samples is not None:
            return samples, []
    if chosen is not None:
        raise InputError(
            f"the noise file holds no noise scan with this scan's {coils} coils. "
            "Choose the one recorded with it, or leave it out."
        )
    if any(source.table["noise"].any() for source in sources):
        return None, [f"No noise scan has the {coils} imaging coils, so none is used."]
    if measurement.expects_noise:
        return None, ["The header refers to a noise scan in another file. Give it with --noise."]
    return None, []


def _about_odd(odd: np.ndarray) -> list[str]:
    if not odd.any():
        return []
    return [
        f"{odd.sum():,} imaging readouts differ from the rest in coils, length or echo "
        "position, and are left out."
    ]
