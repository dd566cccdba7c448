"""The authors' scan layout: `kspc_ds`, `Lin`, `Par`, `sqzSize`, `samp` and `param`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emore.data.scan import Readouts, Scan
from emore.io import siemens
from emore.io.limits import MAX_HEADER_BYTES, MAX_MATRIX, check_count, check_scan_size
from emore.io.mat.model import MatFile
from emore.io.placement import scan_geometry
from emore.io.protected import OWN_MAT_FIELD
from emore.io.raw.model import commonest
from emore.io.raw.samples import centred_size
from emore.io.suitability import check_volume
from emore.utils.errors import InputError

# Additions of our own writer, for what the authors' layout cannot say.
NOISE_VARIABLE = "emore_noise"
OVERSAMPLING_FIELD = OWN_MAT_FIELD

_REQUIRED = ("kspc_ds", "Lin", "Par", "param")
# Readouts from the middle of the scan that are read to see which samples are always zero.
_PROBED_READOUTS = 64
# The readout's field of view over that along y. Below this ratio it is taken as not oversampled.
_LEAST_OVERSAMPLED_ASPECT = 1.2
_ALREADY_CROPPED = (
    "The readout is shorter than sqzSize says, so it was cropped before: all is kept."
)


def read_mat_scan(
    path: Path, file: MatFile, *, tr_ms: float | None = None, still: bool = False
) -> Scan:
    """The scan in `file`, with the user's TR if there is one. A `still` scan may be 2D.

    Args:
        path: Where `file` was opened from.
        file: Holds `kspc_ds` and its companions.
        tr_ms: In place of the file's TR.
        still: Whether it is meant for a still image.
    """
    missing = [name for name in _REQUIRED if name not in file.variables]
    if missing:
        raise InputError(
            f"this MAT file lacks {', '.join(missing)}. Save {', '.join(_REQUIRED)} and sqzSize."
        )
    shape = _readout_shape(file)
    ky, kz = (_lines(file, name, shape[0]) for name in ("Lin", "Par"))
    param = file.value("param")
    if not isinstance(param, dict):
        raise InputError("param is not a struct. Save a struct with at least the field TR.")
    ny, nz, about_matrix = _matrix(file, ky, kz)
    check_volume(ky, kz, still=still)
    ky, ny, about_centre = _centred(ky, ny, _number(param, "cRow"))
    check_scan_size(shape, (ny, nz))
    times = np.arange(shape[0]) * (tr_ms / 1e3 if tr_ms else _repetition_time(param))

    readouts = file.readouts("kspc_ds", shape)
    measured, usable, about_sampling = _sampling(file, readouts)
    field_of_view = _field_of_view(param)
    oversampling, about_oversampling = _oversampling(param, field_of_view)
    if oversampling > 1 and _was_cropped(file, param, shape[2]):
        oversampling, about_oversampling = 1.0, [_ALREADY_CROPPED]
    if _number(param, "slThck") and nz > 1 and OVERSAMPLING_FIELD not in param:
        about_oversampling.append(_slab_doubt(field_of_view[2], nz))
    slab = _slab(param)
    position = param.get("patPos")
    geometry, about_geometry = scan_geometry(
        field_of_view,
        (shape[2], ny, nz),
        siemens.image_axes(slab[3:]),
        slab[:3],
        position if isinstance(position, str) else "",
    )
    return Scan(
        readouts=readouts,
        ky=ky,
        kz=kz,
        phase_matrix=(ny, nz),
        times=times,
        measured=None if measured.all() else measured,
        usable=None if usable.all() else usable,
        noise=_noise(file),
        oversampling=oversampling,
        geometry=geometry,
        path=path,
        file_format=f"MAT v{file.version}",
        warnings=tuple(
            about_matrix + about_centre + about_sampling + about_oversampling + about_geometry
        ),
    )


def _readout_shape(file: MatFile) -> tuple[int, int, int]:
    variable = file.variables["kspc_ds"]
    size = variable.shape
    if len(size) == 2 and size[1] == math.prod(file.variables["Lin"].shape):
        size = (size[0], 1, size[1])
    if not variable.is_numeric or len(size) < 3 or math.prod(size[3:]) != 1:
        raise InputError(
            f"kspc_ds has size {list(size)}. Save it as numbers of size [readout, coil, N]."
        )
    shape = (size[2], size[1], size[0])
    if shape[0] == math.prod(file.variables["Lin"].shape):
        check_scan_size(shape)
    if not variable.is_complex:
        raise InputError("kspc_ds is real, not complex. Save the raw samples with their phase.")
    return shape


def _array(file: MatFile, name: str, most: int) -> np.ndarray:
    variable = file.variables[name]
    if not variable.is_numeric or variable.is_complex:
        raise InputError(f"{name} does not hold real numbers. Save it as a numeric array.")
    check_count(f"values in {name}", math.prod(variable.shape), most)
    return file.value(name)


def _lines(file: MatFile, name: str, count: int) -> np.ndarray:
    size = file.variables[name].shape
    if math.prod(size) != count or max(size, default=0) != count:
        raise InputError(
            f"{name} has size {list(size)}, but kspc_ds holds {count:,} readouts. "
            "Save kspc_ds as [readout, coil, N], with one line number for each of the N."
        )
    with np.errstate(invalid="ignore"):
        lines = _array(file, name, count).ravel().astype(float)
    if not (np.isfinite(lines).all() and lines.min() >= 1 and (lines == lines.round()).all()):
        raise InputError(
            f"{name} runs from {lines.min():g} to {lines.max():g}. "
            "Save whole numbers counted from 1, as MATLAB counts."
        )
    check_count(f"lines in {name}", int(lines.max()), MAX_MATRIX)
    return lines.astype(np.int64) - 1


def _matrix(file: MatFile, ky: np.ndarray, kz: np.ndarray) -> tuple[int, int, list[str]]:
    least = [int(ky.max()) + 1, int(kz.max()) + 1]
    if "sqzSize" not in file.variables:
        return least[0], least[1], ["There is no sqzSize; the matrix is taken from Lin and Par."]
    sizes = _numbers(_array(file, "sqzSize", 32))
    # Its name means "squeezed": a single coil or partition has no entry.
    if file.variables["kspc_ds"].shape[1:-1] in ((), (1,)) and sizes[1:2] != [1]:
        sizes.insert(1, 1)
    ny, nz = (int(size) for size in [*sizes, 1, 1, 1, 1][2:4])
    check_scan_size((1, 1, 1), (ny, nz))
    if ny < least[0] or nz < least[1]:
        raise InputError(
            f"Lin and Par reach {least[0]} and {least[1]}, outside the {ny} × {nz} matrix of "
            "sqzSize. Save sqzSize as [columns, coils, NLin, NPar]."
        )
    return ny, nz, []


def _centred(ky: np.ndarray, size: int, stated: float) -> tuple[np.ndarray, int, list[str]]:
    """Under partial Fourier, NLin counts the lines acquired and cRow is off their middle."""
    centre = round(stated) - 1
    if not 0 < centre < size or centre == size // 2:
        return ky, size, []
    if commonest(ky) == size // 2:
        warning = (
            f"param.cRow puts the centre of k-space at line {centre + 1}, but the self-gating line "
            f"is the middle one, {size // 2 + 1}. That is used; kspace_centre overrides it."
        )
        return ky, size, [warning]
    size = centred_size(range(ky.min(), ky.max() + 1), centre, size)
    return ky + size // 2 - centre, size, []


def _repetition_time(param: Mapping[str, Any]) -> float:
    """One of the authors' readers writes µs and another ms; this gives seconds from either."""
    stated = _number(param, "TR")
    if not 0 < stated < 1e6:
        raise InputError(
            "param.TR is missing or not a time. Set it to the time per readout, in ms or µs, "
            "or give --tr-ms."
        )
    # A TR lies between 0.2 and 200 ms, so the number's size gives its unit: µs, ms or s.
    if stated > 200:
        return stated / 1e6
    if stated > 0.2:
        return stated / 1e3
    return stated


def _sampling(file: MatFile, readouts: Readouts) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Which samples were measured, and which readouts have all of those."""
    count, _, samples = readouts.shape
    middle = slice(count // 2, min(count // 2 + _PROBED_READOUTS, count))
    with np.errstate(invalid="ignore"):
        measured = (readouts[middle] != 0).any(axis=(0, 1))
    if not measured.any():
        measured[:] = True
    usable = np.ones(count, bool)
    size = file.variables["samp"].shape if "samp" in file.variables else (0,)
    if 0 in size:
        return measured, usable, []
    if size[0] != samples or math.prod(size) not in (samples, samples * count):
        raise InputError(f"samp has size {list(size)}. Save it as [{samples}, 1, {count}].")
    masks = _array(file, "samp", samples * count).reshape(samples, -1).astype(bool)
    measured &= 2 * masks.sum(axis=1) > masks.any(axis=0).sum()
    if not measured.any():
        raise InputError("samp marks no sample as measured. Correct it, or leave it out.")
    usable &= masks[measured].all(axis=0)
    if usable.all():
        return measured, usable, []
    return measured, usable, [f"samp marks {(~usable).sum():,} readouts as incomplete: left out."]


def _field_of_view(param: Mapping[str, Any]) -> tuple[float, float, float]:
    x, y, z = [*_numbers(param.get("FOV")), 0.0, 0.0, 0.0][:3]
    return x, y, _number(param, "slThck") or z


def _oversampling(
    param: Mapping[str, Any], field_of_view: tuple[float, float, float]
) -> tuple[float, list[str]]:
    stated = _number(param, OVERSAMPLING_FIELD)
    if 1 <= stated <= 16:
        return stated, []
    if field_of_view[0] <= 0:
        return 1.0, []
    if field_of_view[0] < _LEAST_OVERSAMPLED_ASPECT * field_of_view[1]:
        return 1.0, ["The readout's field of view is too short to be oversampled: not cropped."]
    return 2.0, []


def _was_cropped(file: MatFile, param: Mapping[str, Any], samples: int) -> bool:
    """Whether the readout is shorter than its columns once they were padded around the echo."""
    if "sqzSize" not in file.variables or OVERSAMPLING_FIELD in param:
        return False
    columns = _numbers(_array(file, "sqzSize", 32))[0]
    after_echo = columns - _number(param, "cCol") + 1
    padded = max(columns, 2 * after_echo) if 0 < after_echo < columns else columns
    return samples < padded - 2


def _slab_doubt(thickness: float, partitions: int) -> str:
    return (
        f"Slices of {thickness / partitions:.3g} mm follow from slThck, which leaves out any slice "
        "oversampling. If the protocol had some, they are thicker by that share: set voxel_mm."
    )


def _slab(param: Mapping[str, Any]) -> np.ndarray:
    """Position and quaternion: the first column of slPos."""
    stored = param.get("slPos")
    if isinstance(stored, np.ndarray) and stored.ndim == 2 and len(stored) != 7:
        stored = stored.T
    values = _numbers(stored)[:7]
    return np.array(values) if len(values) == 7 else np.zeros(7)


def _noise(file: MatFile) -> np.ndarray | None:
    variable = file.variables.get(NOISE_VARIABLE)
    if variable is None or not variable.is_complex:
        return None
    check_count("noise samples", math.prod(variable.shape), MAX_HEADER_BYTES)
    return file.samples(NOISE_VARIABLE)


def _numbers(value: Any) -> list[float]:
    """The first numbers of an array or cell in MATLAB's order, with 0 for NaN."""
    if isinstance(value, list):
        return [number for item in value for number in _numbers(item)]
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        return []
    return [float(item) if math.isfinite(item) else 0.0 for item in value.T.flat[:32].tolist()]


def _number(param: Mapping[str, Any], name: str) -> float:
    return next(iter(_numbers(param.get(name))), 0.0)
