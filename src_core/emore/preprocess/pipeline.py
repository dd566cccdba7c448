"""From a scan to `Prepared`: survey, gating, crop, compression and coil maps."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from emore.data.params import Params
from emore.data.scan import Scan
from emore.preprocess.coils.sensitivities import calibrate
from emore.preprocess.corrections.fading import remove_fading
from emore.preprocess.prepared import Prepared, fitted_rows
from emore.preprocess.spikes import spikes
from emore.preprocess.survey import Survey, surveying
from emore.trajectories.cartesian.calibration_lines import (
    NO_CALIBRATION,
    is_undersampled,
    maps_from_centre,
)
from emore.trajectories.cartesian.grid import Grid
from emore.utils.arrays import aligned_zeros
from emore.utils.errors import about
from emore.utils.threads import available_threads, map_threads
from emore.utils.work import Work, as_part, finish

_PARTS_PER_BLOCK = 64


def prepare(scan: Scan, params: Params, threads: int | None = None) -> Prepared:
    """Everything that the methods share.

    Args:
        scan, params, threads: As for `Run`.
    """
    return finish(preparing(scan, params, threads or available_threads()))


def preparing(scan: Scan, params: Params, threads: int) -> Work[Prepared]:
    """`prepare`, a short piece at a time."""
    with about(scan.path), ThreadPoolExecutor(1, thread_name_prefix="emore") as aside:
        # Hashing cannot be shared among threads, so it runs beside the rest.
        checksum = aside.submit(lambda: scan.checksum) if scan.path else None
        survey = yield from as_part(0.0, 0.3, surveying(scan, params))
        work: Work[Prepared]
        if scan.is_radial:
            from emore.trajectories.radial.trajectory import preparing_spokes

            work = preparing_spokes(survey, params, threads)
        else:
            work = _preparing_lines(survey, params, threads)
        prepared = yield from as_part(0.3, 0.95, work)

    return replace(
        prepared,
        params=params,
        survey=survey,
        scan_checksum=checksum.result() if checksum else scan.checksum,
        corrections=survey.corrections,
        evidence=survey.evidence,
        warnings=(
            *scan.warnings,
            *(() if params.sigma else survey.noise.warnings),
            *survey.warnings,
            *prepared.warnings,
        ),
    )


def _preparing_lines(survey: Survey, params: Params, threads: int) -> Work[Prepared]:
    """Gate, correct, compress and calibrate a Cartesian scan."""
    scan, grid = survey.scan, Grid.of(survey.corrected, params)
    yield 0.0
    gating = survey.gate(params)
    gating = replace(gating, fitted=gating.fitted & (grid.locations >= 0))
    rows = fitted_rows(gating, grid.locations)
    yield 0.3

    sigma = params.sigma or survey.sigma
    mixing = survey.mixing(grid.planes, params.virtual_coils) * (survey.sigma / sigma)
    data = yield from as_part(0.3, 0.8, _compressing(survey, grid, rows, mixing, threads))
    if survey.fading is not None:
        remove_fading(data, rows, grid.locations[rows], scan.radii[rows], survey.fading)
    sound = np.ones(len(rows))
    # Without repeats, nothing can vouch for the strong lines at the centre.
    if not params.still:
        sound[spikes(data, grid.locations[rows], grid.shape[1:])] = 0
    maps, about_maps = _still_maps(survey, grid, data, rows, mixing, params, threads)
    maps, average = calibrate(data, grid.locations[rows], grid.shape, sound, threads, maps)
    yield 1.0
    return Prepared(
        data=data,
        rows=rows,
        locations=grid.locations[rows],
        unmeasured=np.ascontiguousarray(grid.echo[1]),
        maps=maps,
        average=average,
        sound=sound,
        # A unitary transform to fewer voxels makes each brighter.
        unmixing=np.linalg.pinv(mixing) * np.sqrt(grid.shrinkage),
        sigma=sigma,
        peak=survey.peak / sigma,
        gating=gating,
        geometry=grid.geometry,
        warnings=(*_centre_warnings(scan, survey, params), *gating.warnings, *about_maps),
    )


def _compressing(
    survey: Survey, grid: Grid, rows: np.ndarray, mixing: np.ndarray, threads: int
) -> Work[np.ndarray]:
    """(x, readout, virtual coil): the corrected readouts `rows`, in that order."""
    scan = survey.corrected
    data = aligned_zeros((grid.shape[0], len(rows), len(mixing)), np.complex64)
    slots = np.full(scan.count, -1)
    slots[rows] = np.arange(len(rows))
    mixing = mixing.astype(np.complex64)

    def compress(part: tuple[np.ndarray, np.ndarray]) -> None:
        indices, readouts = part
        fitted = slots[indices] >= 0
        profiles = grid.profiles(mixing @ readouts[fitted])
        if survey.factors is not None:
            profiles *= survey.factors[indices[fitted], None, None]
        data[:, slots[indices[fitted]]] = profiles.transpose(2, 0, 1)

    for span, block in scan.blocks():
        indices = np.array_split(np.arange(span.start, span.stop), _PARTS_PER_BLOCK)
        parts = zip(indices, np.array_split(block, _PARTS_PER_BLOCK), strict=True)
        with threadpool_limits(1, "blas"):
            map_threads(compress, parts, threads)
        yield span.stop / scan.count
    return data


def _still_maps(
    survey: Survey,
    grid: Grid,
    data: np.ndarray,
    rows: np.ndarray,
    mixing: np.ndarray,
    params: Params,
    threads: int,
) -> tuple[np.ndarray | None, list[str]]:
    """The coil maps of an undersampled still image, with warnings; `None` for any other scan."""
    scan, locations = survey.scan, grid.locations[rows]
    if not (params.still and is_undersampled(locations, grid.shape)):
        return None, []
    if scan.calibration is not None:
        separate = np.flatnonzero(scan.calibration & (grid.locations >= 0))
        lines = finish(_compressing(survey, grid, separate, mixing, threads))
        maps = maps_from_centre(lines, grid.locations[separate], grid.shape, threads)
    else:
        maps = maps_from_centre(data, locations, grid.shape, threads)
    return maps, [NO_CALIBRATION] if maps is None else []


def _centre_warnings(scan: Scan, survey: Survey, params: Params) -> list[str]:
    if params.kspace_centre is not None or not survey.self_gating.any():
        return []
    first = np.argmax(survey.self_gating)
    line = (int(scan.ky[first]), int(scan.kz[first]))
    centre = (scan.phase_matrix[0] // 2, scan.phase_matrix[1] // 2)
    if line == centre:
        return []
    return [
        f"The self-gating line is at (ky, kz) = {line}, but the file puts the centre of k-space "
        f"at {centre}. If the file is wrong, set kspace_centre to {line}."
    ]
