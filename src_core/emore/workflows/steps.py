"""The steps of a reconstruction one at a time, for scripts."""

from collections.abc import Iterable
from typing import Any

from emore.backends.device import Device
from emore.data.gating import Gating
from emore.data.method_table import DEFAULT_METHODS
from emore.data.params import Params
from emore.data.result import Result
from emore.data.scan import Scan
from emore.engine.encoding import Encoding
from emore.preprocess.pipeline import preparing
from emore.preprocess.prepared import Prepared
from emore.preprocess.survey import Survey, surveying
from emore.trajectories import trajectory_of
from emore.utils.errors import InputError
from emore.utils.threads import available_threads
from emore.utils.work import finish
from emore.workflows.run import reconstruct


def survey_scan(scan: Scan, params: Params | None = None) -> Survey:
    """Internal: what `scan` holds. Its samples are read only if they have not been yet."""
    return finish(surveying(trajectory_of(scan), params or Params()))


def gate_scan(scan: Scan, params: Params | None = None) -> Gating:
    """The motion signals of `scan` and the bin of every readout, without reconstructing."""
    params = params or Params()
    return survey_scan(scan, params).gate(params)


def prepare_scan(scan: Scan, params: Params | None = None) -> Prepared:
    """Correct, gate, whiten and compress `scan`, and estimate its coil maps."""
    return finish(preparing(trajectory_of(scan), params or Params(), available_threads()))


def auto_tune(
    scan: Scan | Prepared,
    params: Params | None = None,
    methods: str | Iterable[str] = DEFAULT_METHODS,
    **options: Any,
) -> Result:
    """Reconstruct with each method at the τ and λ that give it the lowest held-out misfit.

    `Result.tunings` holds the trials, and each reconstruction's `params` what was chosen.

    Args:
        scan, methods: As for `Run`.
        params: Their τ and λ are where the search begins.
        options: As for `reconstruct`.
    """
    if params is None:
        params = scan.params if isinstance(scan, Prepared) else Params()
    return reconstruct(scan, params.updated(auto_tune=True), methods, **options)


def encoding_of(prepared: Prepared) -> Encoding:
    """The operator A and the data y that the methods fit, with NumPy arrays."""
    if not isinstance(prepared, Prepared):
        raise InputError("encoding_of takes a prepared scan. Call prepare_scan first.")
    return prepared.encoding(Device(available_threads()))
