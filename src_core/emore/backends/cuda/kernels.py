"""The CUDA C files of this package as one module, and how its kernels are launched."""

import math
import re
from importlib.resources import files
from typing import Any

import numpy as np

from emore.backends.fixed_point import TV_UNIT

# Rows that one thread of echo.cu computes, so that each value that it loads serves that many.
ECHO_ROWS = 8
OPTIONS = ("--std=c++17", f"-DTV_UNIT={float(TV_UNIT)}f", f"-DECHO_ROWS={ECHO_ROWS}")

_FILES = ("common.cu", "variation.cu", "cartesian.cu", "echo.cu", "sampling.cu")
# Threads per block: a multiple of the warp's 32.
_BLOCK = 256
# Several times the threads that any GPU holds at once; the kernels loop over the rest.
_MOST_BLOCKS = 8192


def source() -> str:
    """The code of all kernels, to be compiled with `OPTIONS`."""
    return "\n".join((files("emore.backends.cuda") / name).read_text("ascii") for name in _FILES)


def kernel_parameters() -> dict[str, list[str]]:
    """The kernels that `source` defines, each with the names of its parameters in order."""
    declarations = re.findall(r"^KERNEL (\w+)\(([^)]*)\)", source(), re.MULTILINE)
    return {name: re.findall(r"(\w+)\s*(?:,|$)", listed) for name, listed in declarations}


class Kernels:
    """All kernels, loaded onto the current device at once, so that no launch needs memory."""

    def __init__(self, cupy: Any) -> None:
        module = cupy.RawModule(code=source(), options=OPTIONS)
        self._parameters = kernel_parameters()
        self._kernels = {name: module.get_function(name) for name in self._parameters}

    def launch(self, name: str, threads: int, /, **arguments: Any) -> None:
        """Queue a kernel, and do not wait for it.

        Args:
            name: The kernel.
            threads: About how many threads it has work for.
            arguments: By the names in its declaration. An `int` is passed as an `Index`, a
                `float` in single precision, and an array as a pointer.
        """
        if arguments.keys() != set(self._parameters[name]):
            raise TypeError(f"{name} takes {', '.join(self._parameters[name])}")
        ordered = tuple(_for_kernel(arguments[parameter]) for parameter in self._parameters[name])
        if threads:
            blocks = min(math.ceil(threads / _BLOCK), _MOST_BLOCKS)
            self._kernels[name]((blocks,), (_BLOCK,), ordered)


def _for_kernel(argument: Any) -> Any:
    if isinstance(argument, int | np.integer):
        return np.int64(argument)
    if isinstance(argument, float | np.floating):
        return np.float32(argument)
    if not argument.flags.c_contiguous:
        raise ValueError("a kernel would misread an array that is not contiguous")
    return argument
