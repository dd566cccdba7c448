"""Array helpers shared by preparation and reconstruction."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

# A NumPy or CuPy array.
Array = Any

# In bytes, which is also the size of one of the kernels' vectors.
_CACHE_LINE = 64


def aligned_zeros(shape: Sequence[int], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def as_floats(array: np.ndarray) -> np.ndarray:
    """A flat float32 view of a contiguous array, as compiled kernels take it."""
    return array.reshape(-1).view(np.float32)


def to_kspace(array: Array, axes: Sequence[int], fft: Any = scipy.fft) -> Array:
    """Centred unitary DFT: index `n // 2` is the origin on both sides.

    Args:
        array: Of any shape.
        axes: Those to transform.
        fft: `scipy.fft`, or CuPy's for its arrays.
    """
    return fft.fftshift(fft.fftn(fft.ifftshift(array, axes), axes=axes, norm="ortho"), axes)


def to_image(array: Array, axes: Sequence[int], fft: Any = scipy.fft) -> Array:
    """The inverse, and adjoint, of `to_kspace`."""
    return fft.fftshift(fft.ifftn(fft.ifftshift(array, axes), axes=axes, norm="ortho"), axes)


def central(size: int, kept: int) -> slice:
    """The `kept` indices around the origin of a centred axis."""
    start = size // 2 - kept // 2
    return slice(start, start + kept)
