"""From a radial scan's survey to `PreparedSpokes`."""

from dataclasses import replace

import numpy as np

from emore.data.gating import Gating
from emore.data.params import Params
from emore.data.spokes import Spokes
from emore.preprocess.prepared import fitted_rows
from emore.preprocess.survey import Survey
from emore.trajectories.cartesian.grid import cropped_planes
from emore.trajectories.radial.delays import delayed
from emore.trajectories.radial.prepared import PreparedSpokes, calibrating
from emore.trajectories.radial.surroundings import removing_surroundings
from emore.utils.arrays import aligned_zeros
from emore.utils.errors import InputError
from emore.utils.work import Work, as_part

_SHELLS_PER_STEP = 2
_SPIKE_OVER_USUAL = 30.0
_MOST_OVER_USUAL = 10.0


def preparing_spokes(survey: Survey, params: Params, threads: int) -> Work[PreparedSpokes]:
    """Gate, correct, compress and calibrate a radial scan.

    Args:
        survey: Of the scan.
        params, threads: As for `Run`.
    """
    scan, glance = survey.corrected, survey.glance
    assert glance is not None
    for name in ("crop", "kspace_centre"):
        if getattr(params, name) is not None:
            raise InputError(
                f"{name} is for Cartesian scans. Unset it; --matrix sets a radial scan's grid."
            )
    glance.check_match()
    gating = survey.gate(params)
    rows = fitted_rows(gating, scan.locations)
    sigma = params.sigma or survey.sigma
    mixing = survey.mixing(cropped_planes(scan, None), params.virtual_coils) * (
        survey.sigma / sigma
    )
    spokes = scan.spokes.chosen(rows)
    if params.correct_delays:
        spokes = delayed(spokes, glance.delays)
    samples, spokes = spokes.coarsened(params.resolution)
    data = yield from as_part(0.0, 0.1, _compressing(survey, rows, samples, mixing))

    power, usual = _power(data, spokes)
    spikes = _spikes(power, usual)
    sound = np.where(spikes, 0.0, 1.0)
    body = glance.body_shape(spokes.shape) if params.correct_outside else spokes.shape
    if body != spokes.shape or survey.fading is not None:
        at_rest = survey.at_rest(params)
        trust = sound if at_rest is None or not at_rest[rows].any() else sound * at_rest[rows]
        removing = removing_surroundings(
            data,
            spokes,
            body,
            trust=trust,
            breathing=_breathing(gating, rows),
            fading=None if survey.fading is None else survey.fading.course[rows],
            threads=threads,
        )
        yield from as_part(0.1, 0.8, removing)
    maps, average = yield from as_part(0.8, 1.0, calibrating(data, spokes, sound, threads))

    geometry = scan.geometry
    if params.voxel_mm is not None:
        geometry = replace(geometry, voxel_mm=params.voxel_mm)
    # Some directions hold far more signal than others, but a spike must not excuse itself.
    signal = power.clip(usual, _MOST_OVER_USUAL * usual)
    return PreparedSpokes(
        data=data,
        rows=rows,
        locations=np.unique(scan.locations[rows], return_inverse=True)[1].astype(np.int64),
        spokes=spokes,
        strictness=1 / (1 + np.float32(params.spoke_tolerance**2) * signal),
        spikes=spikes,
        unmeasured=np.empty((0, len(data)), np.complex64),
        maps=maps,
        average=average,
        sound=sound,
        # A unitary transform to fewer voxels makes each brighter.
        unmixing=np.linalg.pinv(mixing) * np.sqrt(np.prod(spokes.shape) / np.prod(scan.shape)),
        gating=gating,
        geometry=geometry.resampled(scan.shape, spokes.shape),
        sigma=sigma,
        peak=survey.peak / sigma,
        warnings=(*glance.warnings, *gating.warnings),
    )


def _compressing(
    survey: Survey, rows: np.ndarray, samples: slice, mixing: np.ndarray
) -> Work[np.ndarray]:
    """(sample, spoke, virtual coil): these measured `samples` of the corrected readouts `rows`."""
    scan, mixing = survey.corrected, mixing.astype(np.complex64)
    kept = np.flatnonzero(scan.measured_mask)[samples]
    data = aligned_zeros((len(kept), len(rows), len(mixing)), np.complex64)
    slots = np.full(scan.count, -1)
    slots[rows] = np.arange(len(rows))
    for span, block in scan.blocks():
        fitted = slots[span] >= 0
        values = (mixing @ block[fitted])[:, :, kept]
        if survey.factors is not None:
            values *= survey.factors[span][fitted, None, None]
        data[:, slots[span][fitted]] = values.transpose(2, 0, 1)
        yield span.stop / scan.count
    return data


def _power(data: np.ndarray, spokes: Spokes) -> tuple[np.ndarray, np.ndarray]:
    """float32 (sample, spoke): each sample's power per coil, and what is usual at its radius."""
    parts = data.view(np.float32)
    power = np.einsum("snc,snc->sn", parts, parts) / np.float32(data.shape[2])
    radii = np.sqrt(np.einsum("sna,sna->sn", spokes.points, spokes.points))
    shells = np.rint(radii * (_SHELLS_PER_STEP / spokes.step)).astype(np.intp)
    # A geometric mean, which spikes hardly move.
    logarithms = np.bincount(shells.ravel(), np.log(power + 1e-12).ravel())
    usual = np.exp(logarithms / np.bincount(shells.ravel()).clip(1))
    return power, usual.astype(np.float32)[shells]


def _spikes(power: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Per spoke, whether a sample is far stronger than its neighbours, and than is usual there."""
    padded = np.pad(power, ((2, 2), (0, 0)))
    around = np.maximum(np.maximum(padded[:-4], padded[4:]), usual)
    return np.any(power > _SPIKE_OVER_USUAL * around, axis=0)


def _breathing(gating: Gating, rows: np.ndarray) -> np.ndarray:
    """Per fitted spoke, the respiratory signal, or else its bin."""
    signal = gating.respiratory
    if len(gating.respiratory_thresholds):
        return np.interp(gating.times[rows], signal.times, signal.values)
    return gating.respiratory_bin[rows].clip(0).astype(float)
