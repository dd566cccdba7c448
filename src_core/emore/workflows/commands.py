"""Parameters as the words of a command line."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from emore.data.method_table import DEFAULT_METHODS
from emore.data.params import Params


def command_line(
    scan_path: Path, params: Params, methods: Sequence[str], extra: Sequence[str] = ()
) -> str:
    """The `emore recon` command that makes this run, quoted for this system's shell.

    Args:
        scan_path: The result is named after it.
        params, methods: Only what differs from the defaults is written.
        extra: Further words, such as the flags for reading.
    """
    output = scan_path.with_name(f"{scan_path.stem}_result.h5")
    words = ["emore", "recon", str(scan_path), "-o", str(output), *extra]
    if tuple(methods) != DEFAULT_METHODS:
        words += [word for method in methods for word in ("--method", method)]
    for name, value in params.differences(Params()).items():
        words += _words(name, value)
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def flag(name: str) -> str:
    """The flag of the parameter `name`."""
    return "--" + name.replace("_", "-")


def _words(name: str, value: Any) -> Iterator[str]:
    if name == "exclude":
        yield from (f"{flag(name)}={start}:{end}" for start, end in value)
        return
    yield flag(f"no_{name}" if value is False else name)
    if not isinstance(value, bool):
        yield from map(str, value if isinstance(value, tuple) else (value,))
