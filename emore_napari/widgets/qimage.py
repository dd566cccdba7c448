"""Grey levels for Qt to paint. It does not import napari, which the blinded reader must not."""

import numpy as np
from qtpy.QtGui import QImage


def to_qimage(levels: np.ndarray) -> QImage:
    """A uint8 (row, column) array as an image that owns its pixels."""
    rows, columns = levels.shape
    return QImage(levels.tobytes(), columns, rows, columns, QImage.Format.Format_Grayscale8).copy()
