"""From a scan to `Prepared`: survey, gating, crop, compression and coil maps."""

from dataclasses import replace

import numpy as np

from emore.arrays import aligned_zeros
from emore.errors import InputError, about
from emore.params import Params
from emore.prepare.grid import Grid
from emore.prepare.model import Prepared
from emore.prepare.sensitivities import calibrate
from emore.prepare.spikes import spikes
from emore.prepare.survey import Survey, Work, finish, surveying
from emore.scan import Scan
from emore.threads import available_threads


def prepare(scan: Scan, params: Params, threads: int | None = None) -> Prepared:
    """Everything that the methods share."""
    return finish(preparing(scan, params, threads or available_threads()))


def preparing(scan: Scan, params: Params, threads: int) -> Work[Prepared]:
    """`prepare`, a short piece at a time."""
    with about(scan.path):
        grid = Grid.of(scan, params)
        survey = yield from _within(0.0, 0.3, surveying(scan))
        yield 0.3
        gating = survey.gate(params)
        gating = replace(gating, fitted=gating.fitted & (grid.locations >= 0))
        rows = np.flatnonzero(gating.fitted)
        if not len(rows):
            raise InputError("no readouts are left to reconstruct. Exclude less of the scan.")
        rows = rows[np.argsort(grid.locations[rows], kind="stable")]
        yield 0.5

        sigma = params.sigma or survey.sigma
        mixing = survey.mixing(grid.planes, params.virtual_coils) * (survey.sigma / sigma)
        data = yield from _within(0.5, 0.8, _compressing(scan, grid, rows, mixing))
        sound = 1.0 - spikes(data, grid.locations[rows], grid.shape[1:])
        maps, average = calibrate(data, grid.locations[rows], grid.shape, sound, threads)
        yield 0.95

    return Prepared(
        data=data,
        rows=rows,
        locations=grid.locations[rows],
        unmeasured=np.ascontiguousarray(grid.echo[1]),
        maps=maps,
        average=average,
        # A unitary transform to fewer voxels makes each brighter.
        unmixing=np.linalg.pinv(mixing) * np.sqrt(grid.shrinkage),
        sigma=sigma,
        peak=survey.peak / sigma,
        gating=gating,
        geometry=grid.geometry,
        survey=survey,
        scan_checksum=scan.checksum,
        warnings=(
            *scan.warnings,
            *(() if params.sigma else survey.noise.warnings),
            *_centre_warnings(scan, survey, params),
            *gating.warnings,
        ),
    )


def _within(start: float, stop: float, work: Work) -> Work:
    while True:
        try:
            yield start + (stop - start) * next(work)
        except StopIteration as done:
            return done.value


def _compressing(scan: Scan, grid: Grid, rows: np.ndarray, mixing: np.ndarray) -> Work[np.ndarray]:
    data = aligned_zeros((grid.shape[0], len(rows), len(mixing)), np.complex64)
    slots = np.full(scan.count, -1)
    slots[rows] = np.arange(len(rows))
    mixing = mixing.astype(np.complex64)
    for span, block in scan.blocks():
        fitted = slots[span] >= 0
        data[:, slots[span][fitted]] = grid.profiles(mixing @ block[fitted]).transpose(2, 0, 1)
        yield span.stop / scan.count
    return data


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
