"""From a scan to `Prepared`, whatever its trajectory: survey, gate, compress and calibrate."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from emore.data.gating import Gating
from emore.data.params import Params
from emore.preprocess.planes import cropped_planes
from emore.preprocess.prepared import Prepared
from emore.preprocess.survey import Survey, surveying
from emore.preprocess.trajectory import Compressed, Preparation, Trajectory
from emore.utils.arrays import aligned_zeros
from emore.utils.errors import InputError, about
from emore.utils.threads import map_threads
from emore.utils.work import Work, as_part

# A block of readouts is shared among the threads in so many parts, each of which stays in cache.
_PARTS_PER_BLOCK = 64


def preparing(trajectory: Trajectory, params: Params, threads: int) -> Work[Prepared]:
    """Everything that the methods share, a short piece at a time.

    Args:
        trajectory: Of the scan.
        params, threads: As for `Run`.
    """
    scan = trajectory.scan
    with about(scan.path), ThreadPoolExecutor(1, thread_name_prefix="emore") as aside:
        # Hashing cannot be shared among threads, so it runs beside the rest.
        checksum = aside.submit(lambda: scan.checksum) if scan.path else None
        survey = yield from as_part(0.0, 0.3, surveying(trajectory, params))
        prepared = yield from as_part(0.3, 0.95, _preparing_surveyed(survey, params, threads))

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
            *survey.check.warnings,
            *prepared.gating.warnings,
            *prepared.warnings,
        ),
    )


def _preparing_surveyed(survey: Survey, params: Params, threads: int) -> Work[Prepared]:
    trajectory = survey.trajectory.of(survey.corrected)
    locations = trajectory.locations(params)
    survey.check.check_match()
    yield 0.0

    gating = survey.gate(params)
    gating = replace(gating, fitted=gating.fitted & (locations >= 0))
    rows = _fitted_rows(gating, locations)
    preparation = trajectory.preparation(survey, rows, params)
    yield 0.2

    sigma = params.sigma or survey.sigma
    planes = cropped_planes(survey.corrected, params.crop)
    mixing = survey.mixing(planes, params.virtual_coils) * (survey.sigma / sigma)
    data = yield from as_part(0.2, 0.5, compressing(survey, preparation, rows, mixing, threads))

    compressed = Compressed(data, mixing, gating, sigma, peak=survey.peak / sigma)
    return (yield from as_part(0.5, 1.0, preparation.calibrating(compressed, threads)))


def _fitted_rows(gating: Gating, locations: np.ndarray) -> np.ndarray:
    """`Prepared.rows`: the fitted readouts in order of their `locations`, one per scan readout."""
    rows = np.flatnonzero(gating.fitted)
    if not len(rows):
        raise InputError("no readouts are left to reconstruct. Exclude less of the scan.")
    return rows[np.argsort(locations[rows], kind="stable")]


def compressing(
    survey: Survey, preparation: Preparation, rows: np.ndarray, mixing: np.ndarray, threads: int
) -> Work[np.ndarray]:
    """complex64 (sample, readout, virtual coil): the corrected readouts `rows`, in that order.

    Args:
        survey: Holds the scan and its corrections.
        preparation: Transforms each readout.
        rows: Indices in the scan.
        mixing: (virtual coil, coil).
        threads: CPU threads to use.
    """
    scan = survey.corrected
    data = aligned_zeros((preparation.samples, len(rows), len(mixing)), np.complex64)
    slots = np.full(scan.count, -1)
    slots[rows] = np.arange(len(rows))
    mixing = mixing.astype(np.complex64)

    def compress(part: tuple[np.ndarray, np.ndarray]) -> None:
        indices, readouts = part
        fitted = slots[indices] >= 0
        values = preparation.transformed(mixing @ readouts[fitted])
        if survey.factors is not None:
            values *= survey.factors[indices[fitted], None, None]
        data[:, slots[indices[fitted]]] = values.transpose(2, 0, 1)

    for span, block in scan.blocks():
        indices = np.array_split(np.arange(span.start, span.stop), _PARTS_PER_BLOCK)
        parts = zip(indices, np.array_split(block, _PARTS_PER_BLOCK), strict=True)
        with threadpool_limits(1, "blas"):
            map_threads(compress, parts, threads)
        yield span.stop / scan.count
    return data
