"""Keeping a finished result when the place that it was meant for cannot take it."""

import math
import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from platformdirs import user_data_path

from emore.data.method_table import reweights
from emore.data.params import Params
from emore.data.result import Result
from emore.data.scan import Scan
from emore.trajectories.cartesian.grid import image_shape
from emore.utils.errors import InputError


def result_bytes(scan: Scan, params: Params, methods: Sequence[str]) -> int:
    """About how large the result file of this run will be.

    Args:
        scan, params, methods: As for `Run`.
    """
    bins = 1 if params.still else params.respiratory_bins * params.cardiac_bins
    image = 8 * bins * math.prod(image_shape(scan, params))
    weights_and_residuals = 8 * bins * scan.count
    reweighting = [method for method in methods if reweights(method)]
    return len(methods) * image + len(reweighting) * weights_and_residuals + 32 * scan.count


def save_or_rescue(result: Result, path: Path, *, overwrite: bool = False) -> None:
    """Save `result`. If that fails, save it elsewhere, and say where in the `InputError`."""
    try:
        result.save(path, overwrite=overwrite)
    except InputError as error:
        raise InputError(f"{error} {_rescued(result)}") from error


def _rescued(result: Result) -> str:
    name = f"emore-rescued-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}-{id(result) % 9973}.h5"
    for folder in (user_data_path("emore-napari"), Path(tempfile.gettempdir()), Path.cwd()):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            result.save(folder / name)
        except (InputError, OSError):
            continue
        return f"The result is kept in {folder / name}"
    return "No other place had room for the result either."
