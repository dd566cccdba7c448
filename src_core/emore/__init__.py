"""Motion-robust reconstruction of free-running 5D cardiac MRI.

    scan = emore.read_scan("scan.h5")
    result = emore.reconstruct(scan, emore.Params(tau=3.5))
    result.save("result.h5")

The names in `__all__` are the public API; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emore.api import (
        auto_tune,
        edge_sharpness,
        encoding_of,
        export_result,
        gate_scan,
        prepare_scan,
    )
    from emore.errors import InputError
    from emore.evidence import Evidence
    from emore.function.measure import measure_function
    from emore.function.pool import segment_pool
    from emore.gating.model import Gating
    from emore.geometry import Geometry
    from emore.io.read import read_result, read_scan
    from emore.io.scan_file import read_truth, write_scan
    from emore.metrics.sharpness import Sharpness
    from emore.metrics.truth import Scores, score
    from emore.params import Params
    from emore.phantom.simulate import simulate
    from emore.phantom.spec import PhantomSpec
    from emore.prepare.model import Prepared
    from emore.progress import Progress
    from emore.recon.encoding import Encoding
    from emore.recon.regulariser import Denoiser, L1Penalty, Regulariser
    from emore.result import Reconstruction, Result, Trial, Tuning
    from emore.run import Run, reconstruct
    from emore.scan import ExternalGating, Scan
    from emore.spokes import phyllotaxis
    from emore.truth import Phantom, Truth
    from emore.ventricle import Function, Ventricle

__version__ = "0.1.0"
__all__ = [
    "Denoiser",
    "Encoding",
    "Evidence",
    "ExternalGating",
    "Function",
    "Gating",
    "Geometry",
    "InputError",
    "L1Penalty",
    "Params",
    "Phantom",
    "PhantomSpec",
    "Prepared",
    "Progress",
    "Reconstruction",
    "Regulariser",
    "Result",
    "Run",
    "Scan",
    "Scores",
    "Sharpness",
    "Trial",
    "Truth",
    "Tuning",
    "Ventricle",
    "auto_tune",
    "edge_sharpness",
    "encoding_of",
    "export_result",
    "gate_scan",
    "measure_function",
    "phyllotaxis",
    "prepare_scan",
    "read_result",
    "read_scan",
    "read_truth",
    "reconstruct",
    "score",
    "segment_pool",
    "simulate",
    "write_scan",
]

# Imported on first use, so that `emore --help` does not wait for NumPy and Numba.
_HOMES = {
    "Denoiser": "emore.recon.regulariser",
    "Encoding": "emore.recon.encoding",
    "Evidence": "emore.evidence",
    "ExternalGating": "emore.scan",
    "Function": "emore.ventricle",
    "Gating": "emore.gating.model",
    "Geometry": "emore.geometry",
    "InputError": "emore.errors",
    "L1Penalty": "emore.recon.regulariser",
    "Params": "emore.params",
    "Phantom": "emore.truth",
    "PhantomSpec": "emore.phantom.spec",
    "Prepared": "emore.prepare.model",
    "Progress": "emore.progress",
    "Reconstruction": "emore.result",
    "Regulariser": "emore.recon.regulariser",
    "Result": "emore.result",
    "Run": "emore.run",
    "Scan": "emore.scan",
    "Scores": "emore.metrics.truth",
    "Sharpness": "emore.metrics.sharpness",
    "Trial": "emore.result",
    "Truth": "emore.truth",
    "Tuning": "emore.result",
    "Ventricle": "emore.ventricle",
    "auto_tune": "emore.api",
    "edge_sharpness": "emore.api",
    "encoding_of": "emore.api",
    "export_result": "emore.api",
    "gate_scan": "emore.api",
    "measure_function": "emore.function.measure",
    "phyllotaxis": "emore.spokes",
    "prepare_scan": "emore.api",
    "read_result": "emore.io.read",
    "read_scan": "emore.io.read",
    "read_truth": "emore.io.scan_file",
    "reconstruct": "emore.run",
    "score": "emore.metrics.truth",
    "segment_pool": "emore.function.pool",
    "simulate": "emore.phantom.simulate",
    "write_scan": "emore.io.scan_file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emore' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
