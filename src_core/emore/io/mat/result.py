"""The authors' results: `x_em` and `x_cs`, [x, y, z, cardiac, respiratory], without geometry."""

from collections.abc import Mapping

import numpy as np

from emore.data.method_table import METHOD_TABLE
from emore.data.result import Reconstruction, Result
from emore.io.limits import check_image_size
from emore.io.mat.model import MatFile
from emore.utils.errors import InputError

IMAGE_VARIABLES: Mapping[str, str] = {
    name: info.mat_variable for name, info in METHOD_TABLE.items()
}


def read_mat_result(file: MatFile) -> Result:
    """The images in `file`, by our method names."""
    return Result(
        reconstructions={
            method: Reconstruction(image=_image(file, name), outlier_weight=np.empty(0, np.float32))
            for method, name in IMAGE_VARIABLES.items()
            if name in file.variables
        },
        warnings=("MAT results have no geometry: voxel size, left and right are unknown.",),
    )


def _image(file: MatFile, name: str) -> np.ndarray:
    variable = file.variables[name]
    if not variable.is_numeric or not 3 <= len(variable.shape) <= 5:
        raise InputError(
            f"{name} has size {list(variable.shape)}. "
            "Save it as numbers of size [x, y, z, cardiac, respiratory]."
        )
    # MATLAB drops trailing axes of length 1.
    nx, ny, nz, phases, states = (*variable.shape, 1, 1)[:5]
    check_image_size((states, phases, nx, ny, nz))
    stored = file.samples(name).reshape(states, phases, nz, ny, nx)
    # Each volume is turned within its own memory, so that the image is never held twice.
    image = stored.reshape(states, phases, nx, ny, nz)
    for index in np.ndindex(states, phases):
        image[index] = stored[index].T.copy()
        if not np.isfinite(image[index]).all():
            raise InputError(f"{name} holds NaN or infinite values. Reconstruct it again.")
    return image
