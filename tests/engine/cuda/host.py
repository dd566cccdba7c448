"""CUDA C compiled for the host, and launched with arguments packed as CUDA packs them."""

import ctypes
import functools
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

COMPILER = None if sys.platform == "win32" else shutil.which("g++") or shutil.which("clang++")

_POINTEES = {"complex64": "s8", "int16": "s4", "int64": "i8", "float32": "f4", "float64": "f8"}


@functools.cache
def compiled(source, options):
    exports = [f"EXPORT({name})" for name in re.findall(r"^KERNEL (\w+)", source, re.MULTILINE)]
    text = "\n".join([Path(__file__).with_name("host.h").read_text(), source, *exports])
    flags = ["-O1", "-shared", "-fPIC", "-Wall", "-Werror", "-Wno-unknown-pragmas", *options]
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "kernels.so"))
        command = [COMPILER, *flags, "-o", library, "-x", "c++", "-"]
        subprocess.run(command, input=text, text=True, check=True)
        return ctypes.CDLL(library)


def launch(library, name, blocks, threads, arguments):
    """Unlike CUDA, this checks the arguments against the kernel's parameters."""
    codes = getattr(library, f"codes_{name}")
    codes.restype = ctypes.c_char_p
    declared, given = codes().decode().split(), [_code(argument) for argument in arguments]
    if given != declared:
        raise TypeError(f"{name} takes {declared}, not {given}")
    values = [
        np.array(item.ctypes.data, np.uintp) if isinstance(item, np.ndarray) else np.array(item)
        for item in arguments
    ]
    pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
    getattr(library, f"run_{name}")(blocks, threads, pointers)


def _code(argument):
    if isinstance(argument, np.ndarray):
        return "*" + _POINTEES[argument.dtype.name]
    return np.array(argument).dtype.str[1:]
