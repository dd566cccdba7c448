"""The CUDA C files of this package as one module, and how its kernels are launched."""

import re
from importlib.resources import files
from typing import Any

import numpy as np

from emore.recon.steps import TV_UNIT

ECHO_ROWS = 8
OPTIONS = ("--std=c++17", f"-DTV_UNIT={float(TV_UNIT)}f", f"-DECHO_ROWS={ECHO_ROWS}")

_FILES = ("common.cu", "variation.cu", "encoding.cu", "echo.cu", "sampling.cu")
_BLOCK = 256
# Several times the threads that any GPU holds at once; the kernels loop over the rest.
_MOST_BLOCKS = 8192


def source() -> str:
    """The code of all kernels, to be compiled with `OPTIONS`."""
    return "\n".join((files("emore.recon.cuda") / name).read_text("ascii") for name in _FILES)


def kernel_names() -> list[str]:
    """The kernels that `source` defines."""
    return re.findall(r"^KERNEL (\w+)", source(), re.MULTILINE)


class Kernels:
    """All kernels, loaded onto the current device at once, so that no launch needs memory."""

    def __init__(self, cupy: Any) -> None:
        module = cupy.RawModule(code=source(), options=OPTIONS)
        self._kernels = {name: module.get_function(name) for name in kernel_names()}

    def launch(self, name: str, threads: int, *arguments: Any) -> None:
        """Queue a kernel that has work for about `threads` threads, and do not wait for it.

        An `int` is passed as an `Index`, a `float` in single precision, an array as a pointer.
        """
        if threads:
            blocks = min(-(-threads // _BLOCK), _MOST_BLOCKS)
            self._kernels[name]((blocks,), (_BLOCK,), tuple(map(_for_kernel, arguments)))


def _for_kernel(argument: Any) -> Any:
    if isinstance(argument, int | np.integer):
        return np.int64(argument)
    if isinstance(argument, float | np.floating):
        return np.float32(argument)
    if not argument.flags.c_contiguous:
        raise ValueError("a kernel would misread an array that is not contiguous")
    return argument
