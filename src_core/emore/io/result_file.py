"""The result file: plain HDF5, laid out as docs/files.md describes."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import emore
from emore.data.evidence import Evidence
from emore.data.gating import Gating, Signal
from emore.data.geometry import Geometry
from emore.data.overrides import stored_overrides
from emore.data.params import stored_params
from emore.data.result import Iteration, Reconstruction, Result, Setting, Trial, Tuning
from emore.io.atomic import atomic_file
from emore.io.hdf5 import check_format, check_stored, open_hdf5, read_array, write_array
from emore.io.hdf5_output import new_hdf5
from emore.io.limits import check_image_size
from emore.io.ventricle_group import read_ventricle, write_ventricle

FORMAT, VERSION = "emore-result", 1

_GATING_ARRAYS = (
    "times",
    "self_gating",
    "fitted",
    "respiratory_bin",
    "cardiac_bin",
    "respiratory_thresholds",
    "triggers",
)
_SIGNALS = ("respiratory", "cardiac")
_SIGNAL_ARRAYS = ("times", "values", "candidates")


def write_result(result: Result, path: Path, *, overwrite: bool = False) -> None:
    """Write `result` atomically."""
    with atomic_file(path, overwrite=overwrite) as partial, new_hdf5(partial) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=VERSION,
            emore_version=emore.__version__,
            methods=json.dumps(result.methods),
            geometry=json.dumps(asdict(result.geometry)),
            params=result.params.model_dump_json() if result.params else "null",
            sigma=np.nan if result.sigma is None else result.sigma,
            scan_checksum=result.scan_checksum,
            warnings=json.dumps(result.warnings),
            heartbeat=result.heartbeat or 0.0,
            view=json.dumps(dict(result.view)),
            corrections=json.dumps(result.corrections),
            overrides=json.dumps(dict(result.overrides)),
            plane_stride=result.plane_stride,
            supplied=json.dumps(result.supplied),
            motion_intervals=np.reshape(result.motion_intervals, (-1, 2)),
        )
        file["evidence"] = encode_evidence(result.evidence)
        if result.tunings:
            file["tunings"] = encode_tunings(result.tunings)
        if result.gating is not None:
            _write_gating(file.create_group("gating"), result.gating)
        for method, made in result.reconstructions.items():
            write_reconstruction(file.create_group(method), made)
        for method, ventricle in result.ventricles.items():
            write_ventricle(file[method].create_group("ventricle"), ventricle)


def read_result_file(path: Path) -> Result:
    """Read a result file whole."""
    with open_hdf5(path) as file:
        check_format(file, FORMAT, VERSION)
        return _read_result(file)


def write_reconstruction(group: h5py.Group, made: Reconstruction) -> None:
    """Store one method's part of a result."""
    shape = made.image.shape
    image = group.create_dataset(
        "image", shape, np.complex64, chunks=(1, 1, *shape[2:]), fletcher32=True
    )
    # A volume at a time: h5py holds the GIL, and a window must stay responsive meanwhile.
    for index in np.ndindex(made.image.shape[:2]):
        image[index] = made.image[index]
    write_array(group, "outlier_weight", made.outlier_weight.astype(np.float32))
    write_array(group, "episodes", made.episodes)
    write_array(group, "corrected", made.corrected)
    group["evidence"] = encode_evidence(made.evidence)
    group["course"] = json.dumps(encode_history(made.settings, made.history))
    group.attrs.update(
        steps=made.steps, lambda_scale=made.lambda_scale, warnings=json.dumps(made.warnings)
    )
    for name, values in (("weights", made.weights), ("residuals", made.residuals)):
        if values is not None:
            write_array(group, name, values)
    if made.gating is not None:
        _write_gating(group.create_group("gating"), made.gating)


def read_reconstruction(group: h5py.Group) -> Reconstruction:
    """The inverse of `write_reconstruction`."""
    stored = check_stored(group["image"])
    check_image_size(stored.shape)
    image = np.empty(stored.shape, np.complex64)
    for index in np.ndindex(image.shape[:2]):
        image[index] = stored[index]
    settings, history = decode_history(json.loads(group["course"][()]))
    return Reconstruction(
        image=image,
        outlier_weight=read_array(group["outlier_weight"]),
        weights=read_array(group["weights"]) if "weights" in group else None,
        residuals=read_array(group["residuals"]) if "residuals" in group else None,
        gating=_read_gating(group["gating"]) if "gating" in group else None,
        episodes=read_array(group["episodes"]),
        corrected=read_array(group["corrected"]) if "corrected" in group else np.empty((0, 8)),
        evidence=read_evidence(group),
        history=history,
        settings=settings,
        steps=int(group.attrs["steps"]),
        lambda_scale=float(group.attrs.get("lambda_scale", 1)),
        warnings=tuple(json.loads(group.attrs["warnings"])),
    )


def encode_history(settings: Iterable[Setting], history: Iterable[Iteration]) -> dict[str, Any]:
    """Settings and history as JSON data."""
    return {
        "settings": [{"step": item.step, "params": item.params.model_dump()} for item in settings],
        "history": [asdict(item) for item in history],
    }


def decode_history(stored: Mapping[str, Any]) -> tuple[tuple[Setting, ...], tuple[Iteration, ...]]:
    """The inverse of `encode_history`."""
    return (
        tuple(Setting(item["step"], stored_params(item["params"])) for item in stored["settings"]),
        tuple(Iteration(**item) for item in stored["history"]),
    )


def encode_tunings(tunings: Mapping[str, Tuning]) -> str:
    """What auto-tune did, as JSON."""
    return json.dumps({method: asdict(tuning) for method, tuning in tunings.items()})


def decode_tunings(text: str | bytes) -> dict[str, Tuning]:
    """The inverse of `encode_tunings`."""
    return {
        method: Tuning(tuple(Trial(**trial) for trial in stored["trials"]), stored["chosen"])
        for method, stored in json.loads(text).items()
    }


def encode_evidence(evidence: Iterable[Evidence]) -> str:
    """The tests of automatic steps, as JSON."""
    return json.dumps([asdict(item) for item in evidence])


def read_evidence(group: h5py.Group) -> tuple[Evidence, ...]:
    """What `encode_evidence` made, from the dataset "evidence" if `group` has one."""
    if "evidence" not in group:
        return ()
    return tuple(Evidence(**item) for item in json.loads(group["evidence"][()]))


def _read_result(file: h5py.File) -> Result:
    header = file.attrs
    params, sigma = json.loads(header["params"]), float(header["sigma"])
    return Result(
        reconstructions={
            method: read_reconstruction(file[method]) for method in json.loads(header["methods"])
        },
        geometry=Geometry.from_json(header["geometry"]),
        gating=_read_gating(file["gating"]) if "gating" in file else None,
        params=None if params is None else stored_params(params),
        sigma=None if np.isnan(sigma) else sigma,
        scan_checksum=str(header["scan_checksum"]),
        motion_intervals=np.reshape(header["motion_intervals"], (-1, 2)),
        heartbeat=float(header.get("heartbeat", 0)) or None,
        view=dict(json.loads(header.get("view", "{}"))),
        corrections=tuple(json.loads(header.get("corrections", "[]"))),
        evidence=read_evidence(file),
        overrides=_overrides(header),
        tunings=decode_tunings(file["tunings"][()]) if "tunings" in file else {},
        ventricles={
            method: read_ventricle(file[method]["ventricle"])
            for method in json.loads(header["methods"])
            if "ventricle" in file[method]
        },
        plane_stride=int(header.get("plane_stride", 1)),
        supplied=tuple(json.loads(header.get("supplied", "[]"))),
        warnings=tuple(json.loads(header["warnings"])),
    )


def _overrides(header: Mapping[str, Any]) -> dict[str, Any]:
    if "overrides" in header:
        return stored_overrides(json.loads(header["overrides"]))
    # Before a set could be chosen they were merged, with this warning.
    return {"set": "all"} if "sets, which are reconstructed together" in header["warnings"] else {}


def _write_gating(group: h5py.Group, gating: Gating) -> None:
    group.attrs.update(shape=gating.shape, warnings=json.dumps(gating.warnings))
    for name in _GATING_ARRAYS:
        write_array(group, name, getattr(gating, name))
    write_array(group, "ecg_triggers", gating.ecg_triggers)
    for kind in _SIGNALS:
        signal, stored = getattr(gating, kind), group.create_group(kind)
        stored.attrs["component"] = signal.component
        for name in _SIGNAL_ARRAYS:
            write_array(stored, name, getattr(signal, name))


def _read_gating(group: h5py.Group) -> Gating:
    respiratory, cardiac = (
        Signal(
            component=int(group[kind].attrs["component"]),
            **{name: read_array(group[kind][name]) for name in _SIGNAL_ARRAYS},
        )
        for kind in _SIGNALS
    )
    states, phases = map(int, group.attrs["shape"])
    return Gating(
        shape=(states, phases),
        respiratory=respiratory,
        cardiac=cardiac,
        ecg_triggers=read_array(group["ecg_triggers"]) if "ecg_triggers" in group else np.empty(0),
        warnings=tuple(json.loads(group.attrs["warnings"])),
        **{name: read_array(group[name]) for name in _GATING_ARRAYS},
    )
