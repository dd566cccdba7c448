"""A real cine and recorded physiology in place of the made-up ones."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from emore.data.geometry import triple
from emore.io.external_gating import read_respiration, read_triggers
from emore.io.limits import check_fits_memory
from emore.phantom.body import Body, Volume
from emore.phantom.spec import PhantomSpec
from emore.utils.errors import InputError, about

# Cardiac phases. Fewer cannot show a heartbeat.
_LEAST_FRAMES = 4
# Room for breathing and bulk motion, so that the body does not wrap.
_MARGIN_MM = 25.0
# A cine has no labels, so the heart is a sphere of this radius around the strongest motion.
_HEART_RADIUS_MM = 55.0
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}


def recorded_beats(path: Path, duration: float) -> np.ndarray:
    """R waves from just before the scan to just after it."""
    beats = np.unique(read_triggers(path))
    beats = beats - beats[0] - 0.1
    _check_length(path, beats[-1], duration)
    return beats[: np.searchsorted(beats, duration) + 1]


def recorded_breathing(path: Path, times: np.ndarray) -> np.ndarray:
    """Depth at `times`, from a trace that rises with inspiration; 0 to 1 for usual breaths."""
    moments, amplitude = read_respiration(path).T
    _check_length(path, np.ptp(moments), times[-1])
    depth = np.interp(times, moments - moments[0], amplitude)
    rest, full = np.quantile(depth, [0.05, 0.97])
    if full <= rest:
        raise InputError(f"{path}: the trace is constant. Give a recording of breathing.")
    return ((depth - rest) / (full - rest)).clip(-0.5, 3)


def recorded_body(path: Path, spec: PhantomSpec, *, blood_only: bool = False) -> Body:
    """A cine whose first frame is end-diastole. Its first axis becomes the readout.

    Args:
        path: A NIfTI cine.
        spec: The scan.
        blood_only: Leave out all other tissue.
    """
    cine, voxel = _read_cine(path)
    cine = np.ascontiguousarray(cine.transpose(1, 2, 0, 3)[:, ::-1, ::-1])
    voxel = voxel[[1, 2, 0]]
    cine /= np.quantile(cine, 0.995)
    extent = voxel * cine.shape[:3]
    field = (extent + 2 * _MARGIN_MM)[[2, 0, 1]]
    # Smoothed to what the simulation's grid can hold, with air around it.
    fine = (field / spec.shape / spec.fineness)[[1, 2, 0]]
    cine = np.pad(cine, [(2, 2)] * 3 + [(0, 0)])
    cine = ndimage.gaussian_filter(cine, (*(0.4 * fine / voxel), 0))
    origin = -extent / 2 - 1.5 * voxel

    motion = ndimage.gaussian_filter(cine.std(axis=-1), 15 / voxel)
    centre = np.unravel_index(motion.argmax(), motion.shape)
    offsets = (np.moveaxis(np.indices(motion.shape), 0, -1) - centre) * voxel
    heart = (np.linalg.norm(offsets, axis=-1) < _HEART_RADIUS_MM) & (cine[..., 0] > 0)
    if blood_only:
        # There are no labels, so the blood is what is bright in the heart.
        dark, bright = np.quantile(cine[heart], [0.5, 0.8])
        cine = cine * heart[..., None] * ((cine - dark) / (bright - dark + 1e-9)).clip(0, 1)
        cine = cine.astype(np.float32)
    return Body(
        still=Volume(cine[..., :1].copy(), origin, voxel),
        beat=Volume(cine - cine[..., :1], origin, voxel),
        heart=Volume(heart[..., None].astype(np.float32), origin, voxel),
        field_of_view=triple(field),
        oriented=False,
    )


def _read_cine(path: Path) -> tuple[np.ndarray, np.ndarray]:
    import nibabel

    with about(path):
        try:
            file: Any = nibabel.load(path)
            check_fits_memory("the cine", 16 * int(np.prod(file.shape, dtype=float)))
            cine = np.abs(np.asarray(file.dataobj)).astype(np.float32)
            unit = _MM_PER_UNIT.get(file.header.get_xyzt_units()[0], 1.0)
            voxel = unit * np.array(file.header.get_zooms()[:3], float)
        except InputError:
            raise
        except Exception as error:  # nibabel, gzip and zlib share no base class
            raise InputError(
                f"cannot be read as NIfTI ({error}). Give a .nii or .nii.gz."
            ) from error
        if cine.ndim != 4 or cine.shape[3] < _LEAST_FRAMES:
            raise InputError(
                f"the image has shape {cine.shape}. Give a cine: x, y, slice and at least "
                f"{_LEAST_FRAMES} cardiac phases."
            )
        if not (np.isfinite(cine).all() and np.quantile(cine, 0.995) > 0 and (voxel > 0).all()):
            raise InputError("the cine is empty, holds NaN or has no voxel size. Export it again.")
    return cine, voxel


def _check_length(path: Path, length: float, duration: float) -> None:
    if length < duration:
        raise InputError(
            f"{path}: the recording lasts {length:.0f} s, but the scan {duration:.0f} s. "
            "Give a longer recording, or simulate fewer readouts."
        )
