"""Cines as scanners store them. Every pixel says which slice, stack and moment it is of."""

from functools import partial

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate
from scipy.spatial.transform import Rotation

# A short axis: LPS directions down the columns, along the rows, and through the slices.
DOWN, ALONG, _ = Rotation.from_euler("zyx", (20, 50, 35), degrees=True).as_matrix()
THROUGH = np.cross(DOWN, ALONG)
SHAPE, PIXEL_MM, SPACING_MM, PHASES = (10, 12), 1.5, 8.0, 6
ENCODERS = {
    uid.JPEGLosslessSV1: imagecodecs.ljpeg_encode,
    uid.JPEGLossless: lambda pixels: imagecodecs.jpeg8_encode(
        pixels, lossless=True, predictor=6, bitspersample=16
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
}


def picture(z, moment, level=0, column=0):
    """(row, column) of slice `z` at a share of the heartbeat, from `column` of the usual image."""
    rows, columns = np.indices(SHAPE)
    beat = 100 * (1 + np.cos(2 * np.pi * moment))
    return np.rint(1000 * z + 300 * level + beat + 3 * rows + 5 * (columns + column))


def expected(slices, level=0):
    """(cardiac, row, column, slice)."""
    frames = [[picture(z, phase / PHASES, level) for z in slices] for phase in range(PHASES)]
    return np.moveaxis(frames, 1, -1)


def save(path, pixels, syntax=uid.ExplicitVRLittleEndian, **values):
    made = Dataset()
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = syntax
    usual = {
        "SOPClassUID": uid.MRImageStorage,
        "SOPInstanceUID": uid.generate_uid(),
        "StudyInstanceUID": uid.generate_uid(entropy_srcs=[str(path.parent)]),
        "PatientName": "Secret^Name",
        "Rows": pixels.shape[-2],
        "Columns": pixels.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 0,
        "PixelSpacing": [PIXEL_MM, PIXEL_MM],
        "SliceThickness": SPACING_MM,
        "ImageOrientationPatient": np.r_[ALONG, DOWN].round(6).tolist(),
        "ImagePositionPatient": [0, 0, 0],
    }
    stored = pixels.astype("<i2").view("<u2")
    usual["PixelData"] = (
        encapsulate([bytes(ENCODERS[syntax](stored))]) if syntax in ENCODERS else stored.tobytes()
    )
    for keyword, value in (usual | values).items():
        setattr(made, keyword, value)
    path.parent.mkdir(parents=True, exist_ok=True)
    made.save_as(path, enforce_file_format=True)
    return path


def write_slice(folder, series, z, level=0, *, phases=PHASES, beat=900, moved=(0, 0), **values):
    """One breath-hold, numbered after the folder's other files. `moved` is columns and mm up."""
    first = len(list(folder.glob("*")))
    position = (SPACING_MM * z + moved[1]) * THROUGH + moved[0] * PIXEL_MM * ALONG
    described = {
        "SeriesInstanceUID": f"1.2.3.{series}",
        "SeriesNumber": series,
        "SeriesDescription": "cine_sax",
        "ImagePositionPatient": position.round(4).tolist(),
    }
    return [
        save(
            folder / f"IM{first + phase}",
            picture(z, phase / phases, level, moved[0]),
            **described
            | {"InstanceNumber": first + phase, "TriggerTime": round(beat * phase / phases, 1)}
            | values,
        )
        for phase in range(phases)
    ]


def write_study(folder):
    """A localiser, a four-chamber cine, and three short-axis slices: each in its own folder."""
    write = partial(write_slice, StudyInstanceUID=uid.generate_uid())
    write(folder / "1", 1, 0, phases=1, SeriesDescription="localiser")
    upright = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "SeriesDescription": "4ch Secret <b>"}
    write(folder / "2", 2, 5, **upright)
    for z in range(3):
        write(folder / f"{3 + z}", 3 + z, z, SeriesDescription=f"cine_sax_b{z + 1}")
    return folder
