"""Saving a run's whole state, so that it continues to the same result after an interruption."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emore.data.evidence import Evidence
from emore.data.overrides import check_same_overrides, stored_overrides
from emore.data.scan import Scan
from emore.data.stored_params import stored_params
from emore.engine.em import Counters, EmLoop
from emore.engine.fallback import with_fallback
from emore.engine.fit import Fit
from emore.engine.schedule import Schedule
from emore.io.atomic import atomic_file
from emore.io.hdf5 import check_format, open_hdf5
from emore.io.hdf5_output import new_hdf5
from emore.io.result_file import (
    decode_history,
    decode_tunings,
    encode_history,
    encode_tunings,
    read_reconstruction,
    write_reconstruction,
)
from emore.utils.errors import InputError
from emore.workflows.run import Run

FORMAT, VERSION = "emore-checkpoint", 1

_OTHER_BINS = (
    "The checkpoint is from an earlier release, and its bins are not quite today's. The run goes "
    "on from its images. If it had trigger, respiration or bin files, give those again."
)
# These belong to the readouts and their bins, and can be begun afresh without losing the image.
_OF_THE_READOUTS = ("data_dual", "work")
# The name under which version 1 stores the proxy's fit.
_PROXY_GROUP = "pilot"


def checkpoint_path(output: Path) -> Path:
    """Where the run that will write `output` keeps its checkpoint."""
    return output.with_name(f"{output.name}.checkpoint")


def save_checkpoint(run: Run, path: Path) -> None:
    """Replace `path` atomically with the state of `run`, which must be past its preparation."""
    schedule = run.schedule
    with atomic_file(path, overwrite=True) as partial, new_hdf5(partial) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=VERSION,
            params=run.params.model_dump_json(),
            methods=json.dumps(run.methods),
            scan_checksum=schedule.prepared.scan_checksum,
            overrides=json.dumps(dict(run.scan.overrides)),
            bins_checksum=_bins_checksum(schedule),
        )
        file["tunings"] = encode_tunings(schedule.tunings)
        file["tuned_values"] = json.dumps(schedule.tuned_values)
        file["adaptations"] = json.dumps(
            {name: asdict(one) for name, one in schedule.adaptations.items()}
        )
        done, loops = file.create_group("done"), file.create_group("loops")
        for method in schedule.done:
            made = schedule.reconstruction(method, image=True)
            write_reconstruction(done.create_group(method), made)
        for method, loop in schedule.loops.items():
            _write_loop(loops.create_group(method), loop)


def load_checkpoint(path: Path, scan: Scan, **options: Any) -> Run:
    """The run saved at `path`, prepared again and ready to continue. `options` go to `Run`."""
    with open_hdf5(path) as file:
        check_format(file, FORMAT, VERSION)
        header = dict(file.attrs)
        if header["scan_checksum"] != scan.checksum:
            raise InputError("this checkpoint belongs to another scan. Delete it to start afresh.")
        check_same_overrides(
            scan.overrides, stored_overrides(json.loads(header.get("overrides", "{}")))
        )
        params, methods = stored_params(json.loads(header["params"])), json.loads(header["methods"])
    run = Run(scan, params, methods, **options)
    while run.prepared is None:
        next(run)
    schedule = run.schedule
    with open_hdf5(path) as file:
        same_bins = header["bins_checksum"] == _bins_checksum(schedule)
        # An earlier release corrected and gated the same scan a little differently.
        earlier_release = "adaptations" not in file
        if not (same_bins or earlier_release):
            raise InputError(
                "this checkpoint was made with other bins. Give the same trigger, respiration "
                "and bin files as before, or delete it to start afresh."
            )
        if not same_bins:
            warnings = (*schedule.prepared.warnings, _OTHER_BINS)
            schedule.prepared = replace(schedule.prepared, warnings=warnings)
        schedule.side_by_side |= len(file["loops"]) > 1
        if "tunings" in file:
            schedule.tunings = decode_tunings(file["tunings"][()])
            schedule.tuned_values = json.loads(file["tuned_values"][()])
        if not earlier_release:
            stored = json.loads(file["adaptations"][()])
            schedule.adaptations = {name: Evidence(**fields) for name, fields in stored.items()}
        for method in methods:
            if method in file["done"]:
                schedule.done[method] = read_reconstruction(file["done"][method])
            elif method in file["loops"]:
                _read_loop(file["loops"][method], schedule.start_blank(method), earlier_release)
    return run


def _bins_checksum(schedule: Schedule) -> str:
    gating = schedule.prepared.gating
    bins = np.stack([gating.respiratory_bin, gating.cardiac_bin, gating.fitted])
    return hashlib.sha256(bins.astype("<i8").data).hexdigest()


def _write_loop(group: h5py.Group, loop: EmLoop) -> None:
    counters = loop.counters
    group["course"] = json.dumps(
        {
            **asdict(counters),
            **encode_history(counters.settings, counters.history),
            "min_weight": loop.fit.min_weight,
        }
    )
    _write_fit(group, loop.fit)
    if loop.proxy is not None:
        _write_fit(group.create_group(_PROXY_GROUP), loop.proxy)


def _write_fit(group: h5py.Group, fit: Fit) -> None:
    to_host = fit.device.to_host
    if fit.residuals is not None:
        group["weights"] = to_host(fit.weights)
        group["residuals"] = to_host(fit.residuals)
    for name, array in fit.solver.state().items():
        stored = group.create_dataset(name, array.shape, array.dtype)
        for piece in _pieces(array.shape):
            stored[piece] = to_host(array[piece])


def _read_loop(group: h5py.Group, loop: EmLoop, earlier_release: bool) -> None:
    counters = json.loads(group["course"][()])
    min_weight = counters.pop("min_weight")
    settings, history = decode_history(counters)
    loop.counters = Counters(**{**counters, "settings": list(settings), "history": list(history)})
    _read_fit(group, loop.fit, min_weight, earlier_release)
    if loop.proxy is not None:
        _read_fit(group[_PROXY_GROUP], loop.proxy, min_weight, earlier_release)


def _read_fit(group: h5py.Group, fit: Fit, min_weight: float, earlier_release: bool) -> None:
    if "residuals" in group and group["weights"].shape == fit.weights.shape:
        weights, residuals = group["weights"][()], group["residuals"][()]
        with_fallback(fit, lambda: fit.adopt(weights, residuals, min_weight))
    state = dict(fit.solver.state())
    if earlier_release and group["data_dual"].shape != state["data_dual"].shape:
        state = {name: array for name, array in state.items() if name not in _OF_THE_READOUTS}
    for name, array in state.items():
        if group[name].shape != array.shape:
            raise InputError("this checkpoint does not fit the scan. Delete it to start afresh.")
        for piece in _pieces(array.shape):
            fit.device.assign(array[piece], group[name][piece])


def _pieces(shape: tuple[int, ...]) -> Any:
    """Indices of parts small enough that h5py, which holds the GIL, never stalls a window."""
    return np.ndindex(shape[: max(1, len(shape) - 4)])
