"""Motion-robust reconstruction of free-running 5D cardiac MRI.

    scan = emore.read_scan("scan.h5")
    result = emore.reconstruct(scan, emore.Params(tau=3.5))
    result.save("result.h5")

The names in `__all__` are the public API; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emore.analysis.function.measure import measure_function
    from emore.analysis.function.pool import segment_pool
    from emore.analysis.metrics.sharpness import Sharpness
    from emore.analysis.metrics.truth import Scores, score
    from emore.data.evidence import Evidence
    from emore.data.gating import Gating
    from emore.data.geometry import Geometry
    from emore.data.params import Params
    from emore.data.result import Reconstruction, Result, Trial, Tuning
    from emore.data.scan import ExternalGating, Scan
    from emore.data.spokes import phyllotaxis
    from emore.data.truth import Phantom, Truth
    from emore.data.ventricle import Function, Ventricle
    from emore.engine.encoding import Encoding
    from emore.engine.regularisers.base import Denoiser, L1Penalty, Regulariser
    from emore.io.read import read_result, read_scan
    from emore.io.scan_file import read_truth, write_scan
    from emore.phantom.simulate import simulate
    from emore.phantom.spec import PhantomSpec
    from emore.preprocess.prepared import Prepared
    from emore.utils.errors import InputError
    from emore.workflows.progress import Progress
    from emore.workflows.run import Run, reconstruct
    from emore.workflows.steps import (
        auto_tune,
        edge_sharpness,
        encoding_of,
        export_result,
        gate_scan,
        prepare_scan,
    )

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
    "Denoiser": "emore.engine.regularisers.base",
    "Encoding": "emore.engine.encoding",
    "Evidence": "emore.data.evidence",
    "ExternalGating": "emore.data.scan",
    "Function": "emore.data.ventricle",
    "Gating": "emore.data.gating",
    "Geometry": "emore.data.geometry",
    "InputError": "emore.utils.errors",
    "L1Penalty": "emore.engine.regularisers.base",
    "Params": "emore.data.params",
    "Phantom": "emore.data.truth",
    "PhantomSpec": "emore.phantom.spec",
    "Prepared": "emore.preprocess.prepared",
    "Progress": "emore.workflows.progress",
    "Reconstruction": "emore.data.result",
    "Regulariser": "emore.engine.regularisers.base",
    "Result": "emore.data.result",
    "Run": "emore.workflows.run",
    "Scan": "emore.data.scan",
    "Scores": "emore.analysis.metrics.truth",
    "Sharpness": "emore.analysis.metrics.sharpness",
    "Trial": "emore.data.result",
    "Truth": "emore.data.truth",
    "Tuning": "emore.data.result",
    "Ventricle": "emore.data.ventricle",
    "auto_tune": "emore.workflows.steps",
    "edge_sharpness": "emore.workflows.steps",
    "encoding_of": "emore.workflows.steps",
    "export_result": "emore.workflows.steps",
    "gate_scan": "emore.workflows.steps",
    "measure_function": "emore.analysis.function.measure",
    "phyllotaxis": "emore.data.spokes",
    "prepare_scan": "emore.workflows.steps",
    "read_result": "emore.io.read",
    "read_scan": "emore.io.read",
    "read_truth": "emore.io.scan_file",
    "reconstruct": "emore.workflows.run",
    "score": "emore.analysis.metrics.truth",
    "segment_pool": "emore.analysis.function.pool",
    "simulate": "emore.phantom.simulate",
    "write_scan": "emore.io.scan_file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emore' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
