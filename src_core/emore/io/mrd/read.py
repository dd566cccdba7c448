"""Parsing an ISMRMRD file."""

from pathlib import Path

import h5py
import numpy as np
from ismrmrd import constants

from emore.io import siemens
from emore.io.formats import ismrmrd_groups
from emore.io.hdf5 import open_hdf5
from emore.io.limits import check_scan_size
from emore.io.mrd.header import Header
from emore.io.mrd.records import read_records, read_trajectory, sample_offsets
from emore.io.raw.model import (
    ACQUISITION,
    Acquisitions,
    Measurement,
    Protocol,
    commonest,
    first_of_each_slice,
)
from emore.io.source import damaged
from emore.utils.errors import InputError

_NOT_IMAGING = (
    constants.ACQ_IS_NOISE_MEASUREMENT,
    constants.ACQ_IS_NAVIGATION_DATA,
    constants.ACQ_IS_PHASECORR_DATA,
    constants.ACQ_IS_HPFEEDBACK_DATA,
    constants.ACQ_IS_DUMMYSCAN_DATA,
    constants.ACQ_IS_RTFEEDBACK_DATA,
    constants.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    constants.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
    constants.ACQ_IS_PHASE_STABILIZATION,
)
_NAVIGATORS = (
    constants.ACQ_IS_NAVIGATION_DATA,
    constants.ACQ_IS_PHASECORR_DATA,
    constants.ACQ_IS_HPFEEDBACK_DATA,
    constants.ACQ_IS_RTFEEDBACK_DATA,
    constants.ACQ_IS_PHASE_STABILIZATION,
)
_HEAD_FIELDS = {
    "coils": "active_channels",
    "samples": "number_of_samples",
    "echo": "center_sample",
    "discard_before": "discard_pre",
    "discard_after": "discard_post",
    "ticks": "acquisition_time_stamp",
    "dwell_us": "sample_time_us",
}
_COUNTERS = {
    "line": "kspace_encode_step_1",
    "partition": "kspace_encode_step_2",
    "slice": "slice",
    "contrast": "contrast",
    "set": "set",
    "segment": "segment",
    "repetition": "repetition",
}
_TRAJECTORIES = ("cartesian", "epi", "radial", "goldenangle", "spiral")


def parse_ismrmrd(path: Path, group: str | None = None) -> Measurement:
    """The measurement in `group`, or in the only group that holds a scan."""
    with open_hdf5(path) as file:
        records = _records(path, file)
        name = _chosen(file, records, group)
        heads, header = records[name]["head"], Header.of(file[name])
        protocol = _protocol(header, heads)
        own = _acquisitions(path, file, records[name])
        trajectory = read_trajectory(path, records[name][~own.table["noise"]], file.userblock_size)
        if protocol.trajectory in ("cartesian", "epi") and not _turns(trajectory):
            trajectory = None
        others = [
            _acquisitions(
                path, file, rows[_flagged(rows["head"], constants.ACQ_IS_NOISE_MEASUREMENT)]
            )
            for other, rows in reversed(records.items())
            if other != name and not _is_scan(file[other], rows)
        ]
    needs = header.parts("measurementInformation/measurementDependency")
    return Measurement(
        file_format="ISMRMRD",
        protocol=protocol,
        acquisitions=own,
        noise_sources=(own, *others),
        trajectory=trajectory,
        placements={
            number: _placement(heads[row], protocol.siemens)
            for number, row in first_of_each_slice(own.table).items()
        },
        expects_noise=any(need.text("dependencyType").lower() == "noise" for need in needs),
    )


def ismrmrd_noise(path: Path) -> list[Acquisitions]:
    """The acquisitions of every group, to take noise scans from."""
    with open_hdf5(path) as file:
        return [_acquisitions(path, file, rows) for rows in _records(path, file).values()]


def scan_groups(path: Path) -> list[str]:
    """The groups that hold a scan, for the user to choose from."""
    with open_hdf5(path) as file:
        return [name for name, rows in _records(path, file).items() if _is_scan(file[name], rows)]


def _turns(trajectory: np.ndarray | None) -> bool:
    """Whether the readouts run in many directions, whatever the header calls them."""
    if trajectory is None:
        return False
    travel = np.nan_to_num(trajectory[:, -1, :2] - trajectory[:, 0, :2]).astype(float)
    least, most = np.sort(np.abs(travel).mean(axis=0))
    return bool(least > most / 2 > 0)


def _records(path: Path, file: h5py.File) -> dict[str, np.ndarray]:
    return {name: read_records(path, file[name]["data"]) for name in ismrmrd_groups(file)}


def _chosen(file: h5py.File, records: dict[str, np.ndarray], group: str | None) -> str:
    if group is not None:
        name = group.strip("/") or "/"
        if name not in records:
            choices = ", ".join(map(repr, records))
            raise InputError(f"there is no group {group!r} with readouts. Choose from {choices}.")
        return name
    scans = [name for name, rows in records.items() if _is_scan(file[name], rows)]
    if len(scans) > 1:
        raise InputError(
            f"this file holds several scans, in the groups {', '.join(map(repr, scans))}. "
            "Choose one (--group)."
        )
    return (scans or list(records))[-1]


def _is_scan(group: h5py.Group, records: np.ndarray) -> bool:
    """Siemens' adjustments, such as AdjCoilSens, have imaging readouts too."""
    return bool(_imaging(records["head"]).any()) and not Header.of(group).text(
        "measurementInformation/protocolName"
    ).startswith("Adj")


def _flagged(heads: np.ndarray, *flags: int) -> np.ndarray:
    return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def _calibration_only(heads: np.ndarray) -> np.ndarray:
    return _flagged(heads, constants.ACQ_IS_PARALLEL_CALIBRATION) & ~_flagged(
        heads, constants.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING, *_NOT_IMAGING
    )


def _imaging(heads: np.ndarray) -> np.ndarray:
    imaging = ~_flagged(heads, *_NOT_IMAGING) & ~_calibration_only(heads)
    if imaging.any():
        imaging &= heads["encoding_space_ref"] == commonest(heads["encoding_space_ref"][imaging])
    return imaging


def _acquisitions(path: Path, file: h5py.File, records: np.ndarray) -> Acquisitions:
    heads = records["head"]
    table = np.zeros(len(heads), ACQUISITION)
    with np.errstate(invalid="ignore"):
        for ours, theirs in _HEAD_FIELDS.items():
            table[ours] = heads[theirs]
    for ours, theirs in _COUNTERS.items():
        table[ours] = heads["idx"][theirs]
    check_scan_size((1, table["coils"].max(initial=1), table["samples"].max(initial=1)))
    table["noise"] = _flagged(heads, constants.ACQ_IS_NOISE_MEASUREMENT)
    table["imaging"] = _imaging(heads)
    table["calibration"] = _calibration_only(heads)
    # Unflagged readouts of another encoding space may be self-gating lines too.
    table["navigator"] = ~(table["imaging"] | table["calibration"] | _flagged(heads, *_NOT_IMAGING))
    dummy = _flagged(heads, constants.ACQ_IS_DUMMYSCAN_DATA)
    for number, flag in enumerate(_NAVIGATORS, 2):
        table["navigator"][_flagged(heads, flag) & ~dummy] = number
    table["ecg_ticks"] = heads["physiology_time_stamp"][:, 0]
    table["reversed"] = _flagged(heads, constants.ACQ_IS_REVERSE)
    table["offset"] = sample_offsets(path, records, file.userblock_size)
    return Acquisitions(path=path, table=table)


def _protocol(header: Header, heads: np.ndarray) -> Protocol:
    first = heads[_imaging(heads).argmax()]
    encodings = header.parts("encoding")
    if first["encoding_space_ref"] >= len(encodings):
        raise damaged("the header does not describe the readouts' encoding")
    encoding = encodings[first["encoding_space_ref"]]
    nx, ny, nz = map(int, encoding.vector("encodedSpace/matrixSize"))
    image_x, image_y, image_z = map(int, encoding.vector("reconSpace/matrixSize"))
    trajectory = encoding.text("trajectory").lower() or "cartesian"
    if trajectory == "cartesian":
        check_scan_size((1, 1, nx or 1), (ny or 1, nz or 1))
    from_siemens = "siemens" in header.text("acquisitionSystemInformation/systemVendor").lower()
    axes, position = _placement(first, from_siemens)
    names = (header.text(f"measurementInformation/{name}Name") for name in ("sequence", "protocol"))
    return Protocol(
        trajectory=trajectory if trajectory in _TRAJECTORIES else "not Cartesian",
        matrix=(nx, ny, nz),
        field_of_view=encoding.vector("encodedSpace/fieldOfView_mm"),
        oversampling=_oversampling(encoding),
        centre=(_centre(encoding, 1), _centre(encoding, 2)),
        repetition_time=header.number("sequenceParameters/TR") / 1e3,
        axes=axes,
        position=position,
        patient_position=header.text("measurementInformation/patientPosition"),
        siemens=from_siemens,
        pulseq=from_siemens and any("pulseq" in name.lower() for name in names),
        identity=header.identity(),
        image_matrix=(image_x, image_y, image_z),
        image_field_of_view=encoding.vector("reconSpace/fieldOfView_mm"),
    )


def _placement(head: np.void, from_siemens: bool) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(invalid="ignore"):
        axes = np.array([head[f"{axis}_dir"] for axis in ("read", "phase", "slice")], float)
        return axes * siemens.IMAGE_SIGN if from_siemens else axes, head["position"].astype(float)


def _centre(encoding: Header, step: int) -> int:
    centre = encoding.number(f"encodingLimits/kspace_encoding_step_{step}/center")
    return int(centre) if 0 < centre < 2**16 else 0


def _oversampling(encoding: Header) -> float:
    for measure in ("fieldOfView_mm", "matrixSize"):
        encoded, wanted = (encoding.number(f"{s}Space/{measure}/x") for s in ("encoded", "recon"))
        if encoded > 0 and wanted > 0:
            return encoded / wanted
    return 1.0
