"""How much memory a run needs, known before it starts."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from emore.errors import InputError
from emore.methods import reweights
from emore.params import Params
from emore.prepare.grid import Grid
from emore.scan import Scan

_COMPLEX = 8
# Image, previous image and work array, and the int16 TV dual along five axes.
_SOLVER_BYTES_PER_VOXEL = 3 * _COMPLEX + 5 * 4
# Weights, residuals, gating's assignment and their copies in the result.
_BYTES_PER_READOUT_AND_BIN = 24
_LIBRARIES = 350e6
_CGROUP = Path("/sys/fs/cgroup")


def estimate_memory(
    scan: Scan, params: Params, methods: Sequence[str], side_by_side: bool = False
) -> int:
    """Peak bytes of a process that reconstructs `scan` on the CPU.

    Args:
        scan, params, methods, side_by_side: As for `Run`.
    """
    grid = Grid.of(scan, params)
    bins = 1 if params.still else params.respiratory_bins * params.cardiac_bins
    voxels = math.prod(grid.shape)
    visits = np.bincount(grid.locations[grid.locations >= 0])
    # The most visited location is the self-gating line, which is not fitted.
    readouts = int(visits.sum() - visits.max(initial=0))
    coils = 8 * math.ceil(min(params.virtual_coils, scan.coils) / 8)
    readout_bytes = grid.shape[0] * coils * _COMPLEX

    def solver(method: str) -> float:
        spread = _bins_per_readout(params, bins) if reweights(method) else 1.0
        entries = bins * (1 - np.exp(-visits * spread / bins)).sum()
        return bins * voxels * _SOLVER_BYTES_PER_VOXEL + 2 * entries * readout_bytes

    image = bins * voxels * _COMPLEX
    if side_by_side:
        solvers = sum(map(solver, methods)) + image * len(methods)
    else:
        solvers = max(solver(method) + image * done for done, method in enumerate(methods))
    shared = readouts * readout_bytes + voxels * coils * _COMPLEX
    weights = scan.count * bins * _BYTES_PER_READOUT_AND_BIN
    return int(_LIBRARIES + shared + weights + solvers)


def _bins_per_readout(params: Params, bins: int) -> float:
    """A weak readout's weights follow the prior, so a flat prior puts it into many bins."""
    elsewhere = (1 - params.alpha_g - params.alpha_o) / max(1, bins - 1)
    return bins if elsewhere >= params.min_weight else 1.3


def available_memory() -> int:
    """Bytes that can still be used, within a container's limit if there is one."""
    available = psutil.virtual_memory().available
    try:
        limit = int((_CGROUP / "memory.max").read_text())
    except (OSError, ValueError):
        return available
    return min(available, limit - psutil.Process().memory_info().rss)


def require_memory(scan: Scan, params: Params, methods: Sequence[str], side_by_side: bool) -> None:
    """Refuse a run that cannot fit, and say what would."""
    available = available_memory() + _LIBRARIES
    needed = estimate_memory(scan, params, methods, side_by_side)
    if needed <= available:
        return
    share = max(0.0, available - _LIBRARIES) / (needed - _LIBRARIES)
    resolution = max(0.1, math.floor(params.resolution * share ** (1 / 2) * 20) / 20)
    raise InputError(
        f"this run needs about {needed / 1e9:.1f} GB of memory, but {available / 1e9:.1f} GB are "
        f"free. Crop the readout to {share:.0%} of its present length, set the resolution to "
        f"{resolution:g}, or use fewer bins or methods."
    )
