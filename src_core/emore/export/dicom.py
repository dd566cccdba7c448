"""Magnitudes as DICOM MR cine series."""

import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds

import emore
from emore.data.method_table import METHOD_LABELS
from emore.io.atomic import atomic_folder
from emore.utils.errors import InputError
from emore.view.cine import Cine, respiratory_name

# The stored value of the brightest voxel: 12 bits, as is usual for MR images.
_LARGEST = 4095
# In seconds, for the trigger times of a result without a heart rate.
_NOMINAL_RR = 1.0
# Required to be present, and allowed to be empty.
_EMPTY = (
    "AccessionNumber",
    "ReferringPhysicianName",
    "PatientBirthDate",
    "PatientSex",
    "PositionReferenceIndicator",
    "EchoTime",
    "RepetitionTime",
    "EchoTrainLength",
)
_VALID = {
    "PatientName": r"[^\\\x00-\x1f]{1,64}",
    "PatientID": r"[^\\\x00-\x1f]{1,64}",
    "PatientBirthDate": r"(19|20)\d\d[01]\d[0-3]\d",
    "PatientSex": "[MFO]",
}


def write_dicom(
    folder: Path, cines: Mapping[str, Cine], identity: Mapping[str, str] | None = None
) -> None:
    """One study with a series per method and respiratory state, in slices along z.

    Args:
        folder: A new folder.
        cines: By method; they need a voxel size.
        identity: Patient identifiers by DICOM keyword; none by default.
    """
    if any(cine.geometry.voxel_mm is None for cine in cines.values()):
        raise InputError("DICOM needs the voxel size, and this result has none. Give --voxel-mm.")
    dataset = _study(identity or {})
    scale = _LARGEST / (max(float(cine.magnitude.max()) for cine in cines.values()) or 1)
    series = [(method, r) for method, cine in cines.items() for r in range(len(cine.magnitude))]
    with atomic_folder(folder) as partial:
        for number, (method, state) in enumerate(series, start=1):
            _describe_series(dataset, cines[method], method, state, scale)
            dataset.SeriesNumber = number
            _write_series(partial / f"{method}-{state}", dataset, cines[method], state, scale)


def _set(dataset: Dataset, values: Mapping[str, object]) -> None:
    for keyword, value in values.items():
        setattr(dataset, keyword, value)


def _decimals(values: np.ndarray) -> list[str]:
    return [format_number_as_ds(round(float(value), 8)) for value in values]


def _study(identity: Mapping[str, str]) -> Dataset:
    dataset, now = Dataset(), datetime.now().astimezone()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    _set(
        dataset,
        {
            **dict.fromkeys(_EMPTY),
            "SpecificCharacterSet": "ISO_IR 192",
            "SOPClassUID": MRImageStorage,
            "PatientName": "Anonymous^",
            "PatientID": f"emore-{generate_uid()[-10:]}",
            "StudyInstanceUID": generate_uid(),
            "FrameOfReferenceUID": generate_uid(),
            "StudyID": "1",
            "StudyDate": now.strftime("%Y%m%d"),
            "StudyTime": now.strftime("%H%M%S"),
            "StudyDescription": "5D cardiac MRI, for research use only",
            "Modality": "MR",
            "BodyPartExamined": "HEART",
            "Manufacturer": "emore-napari",
            "SoftwareVersions": emore.__version__,
            "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
            "ScanningSequence": "RM",
            "SequenceVariant": "NONE",
            "ScanOptions": "CG",
            "MRAcquisitionType": "3D",
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "BitsAllocated": 16,
            "BitsStored": 16,
            "HighBit": 15,
            "PixelRepresentation": 0,
        },
    )
    _set(dataset, {k: v for k, v in identity.items() if k in _VALID and re.fullmatch(_VALID[k], v)})
    return dataset


def _describe_series(dataset: Dataset, cine: Cine, method: str, state: int, scale: float) -> None:
    states, phases, rows, columns, _ = cine.magnitude.shape
    spacing = np.array(cine.geometry.spacing)
    along_x, along_y, _ = (cine.affine[:3, :3] / spacing).T
    doubts = ["orientation unknown"] if cine.geometry.directions is None else []
    title = f"RESEARCH {METHOD_LABELS.get(method, method)} {respiratory_name(state, states)}"
    notes = ["Not for diagnosis", *doubts]
    if cine.mean_rr is None:
        notes.append("trigger times nominal")
    width = max(1, round(cine.window()[1] * scale))
    _set(
        dataset,
        {
            "SeriesInstanceUID": generate_uid(),
            "SeriesDescription": ", ".join([title, *doubts])[:64],
            "ImageComments": "; ".join(notes),
            "DerivationDescription": f"Stored value = magnitude x {scale:.6g}",
            "PatientPosition": cine.geometry.patient_position,
            "ImageOrientationPatient": _decimals(np.concatenate([along_y, along_x])),
            "PixelSpacing": _decimals(spacing[:2]),
            "SliceThickness": _decimals(spacing)[2],
            "Rows": rows,
            "Columns": columns,
            "CardiacNumberOfImages": phases,
            "NominalInterval": round(1000 * (cine.mean_rr or _NOMINAL_RR)),
            "WindowCenter": width // 2,
            "WindowWidth": width,
        },
    )


def _write_series(folder: Path, dataset: Dataset, cine: Cine, state: int, scale: float) -> None:
    folder.mkdir()
    phases, slices = cine.magnitude.shape[1], cine.magnitude.shape[4]
    for number, (z, phase) in enumerate(np.ndindex(slices, phases), start=1):
        pixels = np.rint(cine.magnitude[state, phase, :, :, z] * scale).astype("<u2")
        dataset.SOPInstanceUID = generate_uid()
        dataset.InstanceNumber = number
        dataset.ImagePositionPatient = _decimals(cine.position((0, 0, z)))
        dataset.TriggerTime = f"{1000 * (cine.mean_rr or _NOMINAL_RR) * phase / phases:.1f}"
        dataset.add_new("PixelData", "OW", pixels.tobytes())
        dataset.save_as(folder / f"{number:05}.dcm", enforce_file_format=True)
