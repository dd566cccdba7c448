"""Checking noted calls against the installed CuPy, which can be imported without a GPU."""

import functools
import inspect
import pkgutil
import re
from pathlib import Path


def check_call(cupy, name, positional, keywords):
    """Raise unless CuPy has `name` and it takes such arguments."""
    if name.startswith("cupy.cuda.cufft."):
        plan_class = cufft_source(cupy).partition("cdef class PlanNd")[2]
        signature = _from_text(name.rpartition(".")[2], plan_class)
    else:
        target = _resolved(name)
        if inspect.isgetsetdescriptor(target) or inspect.ismemberdescriptor(target):
            return
        if isinstance(target, cupy.ufunc):
            assert positional in (target.nin, target.nin + 1), name
            assert set(keywords) <= {"out", "dtype", "casting"}, name
            return
        signature = _signature(target)
    parameters = list(signature.parameters)
    # The stand-in passes `self` only to the methods of arrays.
    unbound = parameters[:1] == ["self"] and not name.startswith("cupy.ndarray.")
    try:
        signature.bind(*[None] * (positional + unbound), **dict.fromkeys(keywords))
    except TypeError as error:
        raise AssertionError(f"{name}{signature}: {error}") from None


def cufft_source(cupy):
    """This module cannot be imported without cuFFT's library, but its source is installed."""
    folder = Path(cupy.__file__).parent / "cuda"
    return "".join((folder / name).read_text("utf-8") for name in ("cufft.pxd", "cufft.pyx"))


@functools.cache
def _resolved(name):
    return pkgutil.resolve_name(name)


def _signature(target):
    """Cython puts the signature of what it compiles into the docstring."""
    if inspect.isfunction(target) or inspect.ismethod(target):
        return inspect.signature(target)
    return _from_text(target.__name__, target.__doc__)


def _from_text(name, text):
    declared = re.search(rf"\b{name}\((.*)\)", text)[1].replace("\\", "")
    without_defaults = re.sub(r"=(\(\)|[^,]*)", "=None", declared)
    without_types = re.sub(r": *[^,=]+", "", without_defaults)
    names = [part.split()[-1] for part in without_types.split(",") if part.strip()]
    return inspect.signature(eval(f"lambda {', '.join(names)}: None"))
