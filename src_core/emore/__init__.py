"""Motion-robust reconstruction of free-running 5D cardiac MRI.

    scan = emore.read_scan("scan.h5")
    result = emore.reconstruct(scan, emore.Params(tau=3.5))
    result.save("result.h5")

The names in `__all__` are the public API; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emore.errors import InputError
    from emore.io.read import read_result, read_scan
    from emore.params import Params
    from emore.result import Result
    from emore.run import Run, reconstruct
    from emore.scan import Scan

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Params",
    "Result",
    "Run",
    "Scan",
    "read_result",
    "read_scan",
    "reconstruct",
]

# Imported on first use, so that `emore --help` does not wait for NumPy and Numba.
_HOMES = {
    "InputError": "emore.errors",
    "Params": "emore.params",
    "Result": "emore.result",
    "Run": "emore.run",
    "Scan": "emore.scan",
    "read_result": "emore.io.read",
    "read_scan": "emore.io.read",
    "reconstruct": "emore.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emore' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
