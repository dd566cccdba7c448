"""Scans and results as labelled facts: plain ASCII for any console, and no identifiers."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from emore.data.evidence import Evidence
from emore.data.gating import Gating
from emore.data.geometry import Geometry
from emore.data.method_table import METHOD_LABELS
from emore.data.overrides import FILE_KEYS
from emore.data.params import Params
from emore.data.result import Reconstruction, Result
from emore.data.scan import Scan
from emore.io.raw.model import Measurement, commonest
from emore.preprocess.survey import Survey
from emore.trajectories import trajectory_of

Facts = Iterator[tuple[str, str]]

_LPS_ENDS = (("right", "left"), ("anterior", "posterior"), ("feet", "head"))
# An axis that is over 1° from the patient's nearest one is called oblique.
_OBLIQUE_BELOW = np.cos(np.radians(1))


def measurement_facts(measurement: Measurement) -> Facts:
    """What a scanner's file holds, whether or not it can be reconstructed."""
    table, imaging = measurement.acquisitions.table, measurement.imaging
    noise = int(table["noise"].sum())
    other = len(table) - len(imaging) - noise
    yield "Acquisitions", f"{len(imaging):,} imaging, {noise:,} noise, {other:,} other"
    if len(imaging):
        samples, coils = commonest(imaging["samples"]), commonest(imaging["coils"])
        lines, partitions = (len(np.unique(imaging[name])) for name in ("line", "partition"))
        yield "Stored as", f"{samples} samples x {coils} coils"
        kind = measurement.protocol.trajectory
        if measurement.trajectory is not None:
            yield "Encoding", f"{kind}, with a stored trajectory"
        else:
            yield "Encoding", f"{kind}, {lines} ky x {partitions} kz visited"


def scan_facts(scan: Scan) -> Facts:
    """What the headers say."""
    left_out = 0 if scan.usable is None else np.count_nonzero(~scan.usable)
    yield "Readouts", f"{scan.count} ({left_out} not for imaging)" if left_out else f"{scan.count}"
    yield "Coils", f"{scan.coils}"
    yield "Matrix", _by(scan.shape)
    yield from trajectory_of(scan).facts()
    if scan.measured is not None:
        yield "Measured samples", f"{scan.measured.sum()} of {len(scan.measured)}"
    yield "TR", f"{scan.repetition_time * 1e3:.4g} ms"
    yield "Duration", f"{scan.times[-1] + scan.repetition_time:.1f} s"
    yield from _geometry_facts(scan.geometry)
    yield "Noise scan", "none" if scan.noise is None else f"{scan.noise.shape[1]} samples per coil"
    if scan.ecg_triggers is not None:
        yield "ECG stamps", f"{len(scan.ecg_triggers)} beats, which --ecg uses as triggers"
    yield from _override_facts(scan.overrides)


def survey_facts(survey: Survey) -> Facts:
    """What a pass over the samples found."""
    scan, rows = survey.scan, np.flatnonzero(survey.self_gating)
    yield "Noise level", f"{survey.sigma:.3g}"
    if len(rows) > 1:
        where = survey.trajectory.describe_line(int(rows[0]))
        if not scan.usable_mask[rows[0]]:
            where = "set apart by their flags or counters"
        yield "Self-gating", f"{len(rows)} lines, one in {commonest(np.diff(rows))}, {where}"
    if survey.gates_from_centre:
        yield "Self-gating", "from the centre of k-space, since no spoke is repeated"
    if not survey.corrections:
        yield "Corrected", "nothing"
    yield from evidence_facts(survey.evidence)


def evidence_facts(evidence: Iterable[Evidence]) -> Facts:
    """Each automatic step with the outcome of its test, also where it was not applied."""
    for item in evidence:
        yield "Corrected" if item.applied else "Not applied", str(item)


def gating_facts(gating: Gating) -> Facts:
    """The heart rate, and how self-gating compares with the scanner's ECG."""
    if gating.mean_rr:
        yield "Heart rate", f"{60 / gating.mean_rr:.0f} per minute"
    yield from ecg_facts(gating)


def ecg_facts(gating: Gating) -> Facts:
    """How far self-gating's triggers lie from the scanner's ECG, if there are both."""
    deviation = gating.ecg_deviation()
    if deviation is not None:
        delay, spread, missed = deviation
        text = f"self-gating triggers {delay * 1e3:.0f} +/- {spread * 1e3:.0f} ms later"
        yield "Against the ECG", f"{text}; {missed:.0%} of its beats are missed"


def result_facts(result: Result) -> Facts:
    """Images, how they were made, and where they lie."""
    for method, made in result.reconstructions.items():
        yield METHOD_LABELS.get(method, method), _about_image(made)
        for start, end, *pose in made.corrected:
            yield (
                "Corrected pose",
                f"{start:.1f} to {end:.1f} s: {pose_text(np.array(pose), result.geometry)}",
            )
        yield from evidence_facts(made.evidence)
        if method in result.tunings:
            values = result.tunings[method].values.items()
            yield "Auto-tune chose", ", ".join(f"{name} = {value:g}" for name, value in values)
    yield from _geometry_facts(result.geometry)
    if result.gating is not None:
        yield "Readouts", f"{len(result.gating.times)}"
        yield from gating_facts(result.gating)
    yield from evidence_facts(result.evidence)
    if not result.evidence:
        # Earlier releases stored no evidence.
        yield from (("Corrected", correction) for correction in result.corrections)
    yield from _override_facts(result.overrides)
    if result.supplied:
        yield "Made with own", " and ".join(result.supplied)
    if result.sigma is not None:
        yield "Noise level", f"{result.sigma:.3g}"
    if result.params is not None:
        changed = result.params.differences(Params()).items()
        yield "Parameters", ", ".join(f"{name} = {value}" for name, value in changed) or "defaults"
    if result.scan_checksum:
        yield "Scan's SHA-256", result.scan_checksum


def pose_text(pose: np.ndarray, geometry: Geometry) -> str:
    """A (6,) shift and turn of `Reconstruction.corrected`, with the axes that they refer to."""
    axes = "xyz" if geometry.directions is None else "LPS"
    shift, turn = (
        " ".join(f"{axis} {value:+.1f}" for axis, value in zip(axes, part, strict=True))
        for part in (pose[:3], pose[3:])
    )
    if np.isnan(pose[:3]).any():
        return f"turn {turn} degrees"
    return f"shift {shift} mm, turn {turn} degrees"


def _about_image(made: Reconstruction) -> str:
    states, phases, *shape = made.image.shape
    text = f"{_by(shape)} voxels, {phases} cardiac x {states} respiratory bins"
    if made.history:
        last = made.history[-1]
        text += f"; {last.number} iterations, {last.rejected:.1%} rejected"
    if made.held_out is not None:
        text += f", held-out misfit {made.held_out:.3f}"
    if made.lambda_scale != 1:
        text += f"; lambda scaled by {made.lambda_scale:.2g}"
    return text


def _override_facts(overrides: Mapping[str, Any]) -> Facts:
    told = [f"a {n}" if n in FILE_KEYS else f"{n} = {value}" for n, value in overrides.items()]
    if told:
        yield "Read with", ", ".join(told)


def _geometry_facts(geometry: Geometry) -> Facts:
    yield "Voxel size", "unknown" if geometry.voxel_mm is None else f"{_by(geometry.voxel_mm)} mm"
    if geometry.directions is None:
        yield "Orientation", "unknown"
    else:
        towards = (
            f"{name} to {_LPS_ENDS[np.abs(axis).argmax()][int(max(axis, key=abs) > 0)]}"
            for name, axis in zip("xyz", geometry.directions, strict=True)
        )
        oblique = np.abs(geometry.directions).max(axis=1).min() < _OBLIQUE_BELOW
        orientation = ", ".join(towards)
        yield "Orientation", f"{orientation} (oblique)" if oblique else orientation
    if geometry.patient_position:
        yield "Patient position", geometry.patient_position


def _by(sizes: Iterable[float]) -> str:
    return " x ".join(f"{size:.4g}" for size in sizes)
