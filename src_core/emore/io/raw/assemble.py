"""From a parsed measurement to a `Scan`, or to the reason why it is not one."""

from collections.abc import Sequence

import numpy as np

from emore.errors import InputError
from emore.io.limits import check_scan_size
from emore.io.placement import scan_geometry
from emore.io.raw.model import Acquisitions, Measurement
from emore.io.raw.samples import Layout, StoredReadouts, centred_size, read_noise
from emore.io.raw.timing import readout_times
from emore.io.source import damaged
from emore.io.suitability import NEEDED, check_volume
from emore.scan import Scan


def assemble_scan(measurement: Measurement, noise: Sequence[Acquisitions] | None = None) -> Scan:
    """The scan, with the `noise` that the user chose or else the measurement's own."""
    _check_suitable(measurement)
    protocol, acquisitions = measurement.protocol, measurement.acquisitions
    rows = acquisitions.table[~acquisitions.table["noise"]]
    layout = Layout.of(measurement.imaging, protocol.matrix[0])
    usable = rows["imaging"] & layout.fits(rows) & np.isin(rows["echo"], (0, layout.echo))
    ky, ny, about_y = _centred(rows["line"], usable, protocol.matrix[1], protocol.centre[0], "y")
    kz, nz, about_z = _centred(
        rows["partition"], usable, protocol.matrix[2], protocol.centre[1], "z"
    )
    check_scan_size((len(rows), layout.coils, layout.size), (ny, nz))
    times, about_times = readout_times(rows["ticks"], usable, protocol.repetition_time)
    geometry, about_geometry = scan_geometry(
        protocol.field_of_view,
        (layout.size, ny, nz),
        protocol.axes,
        protocol.position,
        protocol.patient_position,
    )
    dwell_us = float(rows["dwell_us"][usable.argmax()])
    noise_samples, about_noise = _noise(measurement, noise, layout.coils, dwell_us)
    return Scan(
        readouts=StoredReadouts(acquisitions, layout),
        ky=ky,
        kz=kz,
        phase_matrix=(ny, nz),
        times=times,
        measured=layout.measured(),
        usable=None if usable.all() else usable,
        noise=noise_samples,
        oversampling=protocol.oversampling if 1 < protocol.oversampling <= 16 else 1.0,
        geometry=geometry,
        path=acquisitions.path,
        file_format=measurement.file_format,
        warnings=(
            *measurement.warnings,
            *_doubts(rows, usable, layout, protocol.matrix[0]),
            *(about_y + about_z + about_times + about_geometry + about_noise),
        ),
        identity=protocol.identity,
    )


def _check_suitable(measurement: Measurement) -> None:
    imaging, protocol = measurement.imaging, measurement.protocol
    if not len(imaging):
        if measurement.acquisitions.table["noise"].any():
            raise InputError(
                "this file holds a noise scan and no imaging readouts. Open the scan itself, and "
                "give this file as its noise (--noise)."
            )
        raise InputError(f"this file holds no imaging readouts. {NEEDED}")
    if protocol.trajectory != "cartesian":
        raise InputError(f"this scan's trajectory is {protocol.trajectory}. {NEEDED}")
    check_volume(imaging["line"], imaging["partition"])
    for counter, parts in (("slice", "slabs"), ("contrast", "echoes")):
        count = len(np.unique(imaging[counter]))
        if count > 1:
            raise InputError(
                f"this scan has {count} {parts}, and only one can be reconstructed. "
                "Export each to a file of its own."
            )


def _centred(
    lines: np.ndarray, usable: np.ndarray, matrix: int, centre: int, axis: str
) -> tuple[np.ndarray, int, list[str]]:
    """Line counters as positions on a grid with the centre in its middle; its size; warnings."""
    distinct = np.unique(lines[usable])
    span, size, warnings = range(distinct[0], distinct[-1] + 1), matrix, []
    if len(span) > matrix:
        if matrix and len(distinct) < len(span):
            raise damaged(
                f"k{axis} runs from {span[0]} to {span[-1]}, outside the matrix of {matrix}"
            )
        size = centred_size(span, centre, len(span)) if centre in span[1:] else span.stop
        warnings.append(
            f"The header's matrix has {matrix} lines along {axis}, but {len(span)} were acquired. "
            f"{size} are used; check the voxel size."
        )
    positions = lines.astype(np.int64) + (size // 2 - centre if centre else 0)
    if ((positions < 0) | (positions >= size))[usable].any():
        warnings.append(
            f"With the header's centre of k-space, some lines along {axis} fall outside the "
            "matrix and wrap around. That centre is probably wrong; kspace_centre overrides it."
        )
    return np.where(usable, positions % size, size // 2), size, warnings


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


def _doubts(rows: np.ndarray, usable: np.ndarray, layout: Layout, matrix: int) -> list[str]:
    doubts = []
    if odd := np.count_nonzero(rows["imaging"] & ~usable):
        doubts.append(
            f"{odd:,} imaging readouts differ from the rest in coils, length or echo position, "
            "and are left out."
        )
    if len(layout.kept) > matrix > 0:
        doubts.append(
            f"The header's matrix has {matrix} samples along x, but {len(layout.kept)} were "
            "acquired. Check the voxel size and the readout crop."
        )
    if (sets := len(np.unique(rows["set"][usable]))) > 1:
        doubts.append(
            f"The scan has {sets} sets, which are reconstructed together. If they are flow "
            "encodings or other contrasts, export each to a file of its own."
        )
    return doubts
