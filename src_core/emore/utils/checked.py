"""What a script gives, as arrays of the right kind; or an error that says what is wrong."""

from typing import Any

import numpy as np

from emore.utils.errors import InputError


def numbers(name: str, values: Any, *, complex_allowed: bool = False) -> np.ndarray:
    """`values` as an array of numbers. `name` is for the message."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a regular array.") from None
    if array.dtype.kind not in ("biufc" if complex_allowed else "biuf"):
        wanted = "numbers" if complex_allowed else "real numbers"
        raise InputError(f"{name} should hold {wanted}, but holds {array.dtype.name} values.")
    return array


def whole_numbers(name: str, values: Any) -> np.ndarray:
    """`values` as an array of integers, which may be given as floats such as 3.0."""
    array = numbers(name, values)
    if array.dtype.kind in "iu":
        return array
    if not np.isfinite(array).all() or (array != np.rint(array)).any():
        raise InputError(f"{name} should hold whole numbers.")
    return array.astype(np.int64)


def mask(name: str, values: Any) -> np.ndarray:
    """`values` as a boolean array, which may be given as zeros and ones."""
    array = numbers(name, values)
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError(f"{name} should hold True or False for each item, not indices.")
    return array.astype(bool, copy=False)


def with_shape(name: str, array: np.ndarray, shape: tuple[int | None, ...]) -> np.ndarray:
    """`array` itself, if it has this `shape`, in which `None` stands for any length."""
    fits = array.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join("n" if size is None else str(size) for size in shape)
        raise InputError(f"{name} has shape {array.shape}; ({wanted}) is needed.")
    return array
