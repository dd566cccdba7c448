"""The pixels of a DICOM file, however they are compressed."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.encaps import generate_frames

from emore.io.images.dicom.files import opened
from emore.io.source import truncated
from emore.utils.errors import InputError

# pydicom reads these itself, or with Pillow.
_READ_BY_PYDICOM = (
    *uid.UncompressedTransferSyntaxes,
    uid.RLELossless,
    uid.JPEGBaseline8Bit,
    uid.JPEG2000Lossless,
    uid.JPEG2000,
)
# pydicom's own plugins for these are under the GPL, or end the process on a damaged file.
_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
_END_OF_IMAGE = b"\xff\xd9"


def pixels_of(path: Path) -> np.ndarray:
    """(frame, row, column), as stored."""
    with opened(path) as dataset:
        if not any(name in dataset for name in ("PixelData", "FloatPixelData")):
            raise truncated("its image is missing")
        syntax = dataset.file_meta.TransferSyntaxUID
        if syntax in (*_JPEG, *_JPEG_LS):
            pixels = _decoded_jpeg(dataset, syntax)
        elif syntax in _READ_BY_PYDICOM:
            pixels = dataset.pixel_array
        else:
            name = syntax.name if syntax.keyword else "a vendor's own format"
            raise InputError(
                f"its image is compressed as {name}, which is not read. Export it uncompressed."
            )
        return pixels.reshape(-1, dataset.Rows, dataset.Columns)


def _decoded_jpeg(dataset: Any, syntax: str) -> np.ndarray:
    decode = imagecodecs.jpegls_decode if syntax in _JPEG_LS else imagecodecs.jpeg8_decode
    count = int(dataset.get("NumberOfFrames") or 1)
    frames = []
    for encoded in generate_frames(dataset.PixelData, number_of_frames=count):
        # The JPEG decoder would fill the rest of an image that is cut short.
        if not encoded.rstrip(b"\0\xff").endswith(_END_OF_IMAGE):
            raise truncated("the end of its image is missing")
        frames.append(decode(encoded))
    stored = np.array(frames, np.int32).reshape(count, dataset.Rows, dataset.Columns)
    # JPEG has no negative numbers: signed pixels are stored as their two's complement.
    levels = 2 ** int(dataset.BitsStored)
    stored %= levels
    if dataset.PixelRepresentation == 1:
        stored[stored >= levels // 2] -= levels
    return stored
