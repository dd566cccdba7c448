"""Siemens' description of a slab's orientation, which twix and the authors' files carry.

Its patient axes (sagittal, coronal, transverse) are LPS however the patient lies. A quaternion
(w, x, y, z) stands for the rotation whose columns are the phase, read and slice directions. The
scanner makes images with a forward DFT, so under our inverse DFT every axis runs the other way.
"""

import numpy as np
from scipy.spatial.transform import Rotation

IMAGE_SIGN = -1.0
_READ_PHASE_SLICE = [1, 0, 2]


def image_axes(quaternion: np.ndarray) -> np.ndarray:
    """(3, 3): the LPS direction of x, y and z in rows; zeros unless the quaternion is a unit."""
    w, x, y, z = (float(value) for value in quaternion)
    if not abs(w * w + x * x + y * y + z * z - 1) < 0.01:
        return np.zeros((3, 3))
    return IMAGE_SIGN * Rotation.from_quat([x, y, z, w]).as_matrix().T[_READ_PHASE_SLICE]


def quaternion_of(axes: np.ndarray) -> np.ndarray:
    """The inverse of `image_axes`, for right-handed axes."""
    return np.roll(Rotation.from_matrix(IMAGE_SIGN * axes[_READ_PHASE_SLICE].T).as_quat(), 1)
