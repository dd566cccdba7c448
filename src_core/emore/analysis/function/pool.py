"""The left ventricle's cavity in a single short-axis image."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from emore.analysis.function.cavity import main_part
from emore.analysis.function.networks import ALL_VIEWS, PIXEL_MM, SIDE, segment_slices
from emore.utils import checked
from emore.utils.errors import InputError

# The blood's brightness is this quantile of the pixels within so many mm of the point.
_BLOOD_QUANTILE, _CORE_MM = 0.95, 12.0
# The network expects neighbouring slices, so it is given copies.
_COPIES = 3


def segment_pool(image: ArrayLike, point: ArrayLike, pixel_mm: float = 1.4) -> np.ndarray:
    """The left ventricle's cavity in one bright-blood short-axis image, as a boolean mask.

    Args:
        image: (row, column) magnitudes.
        point: The row and column of any point in the blood pool.
        pixel_mm: The side of a pixel; a rough value will do.
    """
    picture = checked.with_shape("image", checked.numbers("image", image), (None, None))
    start = checked.with_shape("point", checked.numbers("point", point), (2,))
    if not ((start >= 0) & (start < picture.shape)).all():
        raise InputError(f"The point {start.tolist()} is outside the image. Give row and column.")
    if not 0 < pixel_mm < np.inf:
        raise InputError(f"pixel_mm is {pixel_mm}. Give the side of a pixel, above 0.")
    zoom = PIXEL_MM / pixel_mm
    corner = start - zoom * (SIDE // 2)
    part = ndimage.affine_transform(
        np.nan_to_num(picture), (zoom, zoom), corner, (SIDE, SIDE), float
    )
    from_point = PIXEL_MM * np.hypot(*(np.indices(part.shape) - SIDE // 2))
    part /= np.quantile(part[from_point < _CORE_MM], _BLOOD_QUANTILE) or 1
    slices = np.array([part] * _COPIES)
    pool = np.mean([segment_slices(slices, view)[0, _COPIES // 2] for view in ALL_VIEWS], axis=0)
    pool *= main_part(pool[None], from_point < _CORE_MM)[0]
    back = ndimage.affine_transform(pool, (1 / zoom, 1 / zoom), -corner / zoom, picture.shape)
    return np.asarray(back > 0.5)
