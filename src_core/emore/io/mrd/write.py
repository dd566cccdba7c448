"""Writing a scan as ISMRMRD, with the `ismrmrd` package."""

from collections.abc import Iterator
from pathlib import Path

import ismrmrd
import numpy as np
from ismrmrd import xsd

from emore.data.scan import Scan
from emore.io.atomic import atomic_file
from emore.io.hdf5_output import new_hdf5
from emore.io.protected import OWN_VENDOR

# Time stamps count ticks of so many seconds from midnight, as Siemens' do. A scan starts at noon.
_TICK = 2.5e-3
_NOON_TICKS = 17_280_000
# A usual dwell time, in µs. Noise and readouts share it, so its value has no effect.
_DWELL_US = 2.5
# Per noise acquisition, as scanners record them.
_NOISE_SAMPLES = 256
# The schema demands a field strength, which a `Scan` does not have: that of 3 T is given.
_RESONANCE_HZ = 127_730_000


def write_ismrmrd(path: Path, scan: Scan, *, overwrite: bool = False) -> None:
    """Write `scan` as a scanner would: noise first, unmeasured samples absent, no identifiers."""
    with (
        atomic_file(path, overwrite=overwrite, simulation=True) as partial,
        new_hdf5(partial) as file,
    ):
        dataset = ismrmrd.file.Folder(file)["dataset"]
        dataset.header = ismrmrd_header(scan)
        batches = acquisition_batches(scan)
        dataset.acquisitions = next(batches)
        for batch in batches:
            dataset.acquisitions.extend(batch)


def ismrmrd_header(scan: Scan) -> xsd.ismrmrdHeader:
    """The XML header that describes `scan`."""
    nx, (ny, nz) = scan.samples, scan.phase_matrix
    wanted = scan.shape[0] if scan.is_radial else round(nx / scan.oversampling)
    limits = [xsd.limitType(minimum=0, maximum=size - 1, center=size // 2) for size in (ny, nz)]
    header = xsd.ismrmrdHeader(
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor=OWN_VENDOR, receiverChannels=scan.coils
        ),
        experimentalConditions=xsd.experimentalConditionsType(
            H1resonanceFrequency_Hz=_RESONANCE_HZ
        ),
        encoding=[
            xsd.encodingType(
                encodedSpace=_space(scan, nx),
                reconSpace=_space(scan, wanted),
                encodingLimits=xsd.encodingLimitsType(
                    kspace_encoding_step_1=limits[0], kspace_encoding_step_2=limits[1]
                ),
                trajectory=xsd.trajectoryType("radial" if scan.is_radial else "cartesian"),
            )
        ],
        sequenceParameters=xsd.sequenceParametersType(TR=[round(scan.repetition_time * 1e3, 9)]),
    )
    if scan.geometry.patient_position in {position.value for position in xsd.patientPositionType}:
        header.measurementInformation = xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType(scan.geometry.patient_position)
        )
    return header


def acquisition_batches(scan: Scan) -> Iterator[list[ismrmrd.Acquisition]]:
    """The noise scans and then the readouts, a bounded number of bytes at a time."""
    if scan.noise is not None:
        starts = range(0, scan.noise.shape[1], _NOISE_SAMPLES)
        yield [_noise(scan.noise[:, start : start + _NOISE_SAMPLES]) for start in starts]
    measured = np.flatnonzero(scan.measured_mask)
    kept = slice(int(measured[0]), int(measured[-1]) + 1)
    for rows, block in scan.blocks():
        yield [
            _readout(scan, row, samples[:, kept], kept)
            for row, samples in enumerate(block, rows.start)
        ]


def _space(scan: Scan, samples: int) -> xsd.encodingSpaceType:
    _, ny, nz = scan.shape
    dx, dy, dz = scan.geometry.voxel_mm or (0.0, 0.0, 0.0)
    return xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(x=int(samples), y=int(ny), z=int(nz)),
        fieldOfView_mm=xsd.fieldOfViewMm(x=float(samples * dx), y=float(ny * dy), z=float(nz * dz)),
    )


def _acquisition(samples: np.ndarray, points: np.ndarray | None = None) -> ismrmrd.Acquisition:
    acquisition = ismrmrd.Acquisition.from_array(
        np.ascontiguousarray(samples, np.complex64), points
    )
    acquisition.sample_time_us = _DWELL_US
    return acquisition


def _noise(samples: np.ndarray) -> ismrmrd.Acquisition:
    acquisition = _acquisition(samples)
    acquisition.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    return acquisition


def _readout(scan: Scan, row: int, samples: np.ndarray, kept: slice) -> ismrmrd.Acquisition:
    points = None if scan.trajectory is None else scan.trajectory[row, kept]
    acquisition = _acquisition(samples, points)
    acquisition.scan_counter = row
    acquisition.center_sample = scan.samples // 2 - kept.start
    acquisition.acquisition_time_stamp = _NOON_TICKS + int(scan.times[row] / _TICK + 1e-6)
    acquisition.idx.kspace_encode_step_1 = scan.ky[row]
    acquisition.idx.kspace_encode_step_2 = scan.kz[row]
    acquisition.position = scan.geometry.centre_mm
    if scan.geometry.directions is not None:
        directions = scan.geometry.directions
        acquisition.read_dir, acquisition.phase_dir, acquisition.slice_dir = directions
    if scan.usable is not None and not scan.usable[row]:
        acquisition.set_flag(ismrmrd.ACQ_IS_DUMMYSCAN_DATA)
    return acquisition
