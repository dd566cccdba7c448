"""The two trained networks. `scripts/train_networks.py` makes their weights."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

SLICES_FILE = Path(__file__).with_name("slices.onnx")
FINDER_FILE = Path(__file__).with_name("finder.onnx")

# Every image is brought to these sizes first, so that its own grid does not matter.
PIXEL_MM, SLICE_MM, FINDER_VOXEL_MM = 1.8, 5.0, 6.0
# Pixels along a slice's side: 115 mm holds a dilated ventricle with its wall.
SIDE = 64
# Arguments of `segment_slices`: the slices as they are, and mirrored; or in every way.
TWO_VIEWS, ALL_VIEWS = (0, 5), range(8)
# Both networks were shown nothing brighter than this multiple of the blood.
_BRIGHTEST = 2.5
# The finder halves an image three times.
_FINDER_MULTIPLE = 8


def segment_slices(slices: np.ndarray, view: int = 0) -> np.ndarray:
    """(3, slice, row, column) shares of each pixel in the pool, the cavity and the wall.

    The pool is the cavity together with the left atrium, into which it opens.

    Args:
        slices: (slice, row, column) short-axis slices from the base to the apex, with the blood
            at about 1. Pixels are `PIXEL_MM` wide, and their number is a multiple of 16.
        view: From 0 to 7, how to turn and mirror the slices before the network sees them. Views
            agree where the image is clear, and differ where the network guesses.
    """
    turned = np.rot90(slices, view // 2, (-2, -1))
    shares = _run(SLICES_FILE, turned[..., ::-1, ::-1].swapaxes(-2, -1) if view % 2 else turned)
    if view % 2:
        shares = shares.swapaxes(-2, -1)[..., ::-1, ::-1]
    return np.rot90(shares, -(view // 2), (-2, -1))


def find_cavity(volume: np.ndarray) -> np.ndarray:
    """(2, x, y, z) shares of each voxel in the left ventricle's cavity, and in its basal half.

    Args:
        volume: (x, y, z) at any angle, in voxels of `FINDER_VOXEL_MM`, with the blood at about 1.
    """
    padded = np.pad(volume, [(0, -size % _FINDER_MULTIPLE) for size in volume.shape])
    x, y, z = volume.shape
    return _run(FINDER_FILE, padded)[:, :x, :y, :z]


def _run(weights: Path, image: np.ndarray) -> np.ndarray:
    batch = np.ascontiguousarray(image.clip(0, _BRIGHTEST), np.float32)[None, None]
    return expit(_session(weights).run(None, {"image": batch})[0][0])


@cache
def _session(weights: Path) -> Any:
    import onnxruntime  # Only here, so that it does not lengthen the start of every program.

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # Callers run frames side by side instead.
    return onnxruntime.InferenceSession(weights.read_bytes(), options, ["CPUExecutionProvider"])
