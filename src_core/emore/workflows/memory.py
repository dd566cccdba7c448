"""How much memory a run needs, known before it starts."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from emore.backends.cuda.gpu import Gpu
from emore.backends.device import Device
from emore.data.method_table import METHOD_TABLE, reweights
from emore.data.params import Params
from emore.data.scan import Scan
from emore.preprocess.planes import sampled_planes
from emore.trajectories import trajectory_of
from emore.utils.errors import InputError

# Bytes of a complex64 value.
_COMPLEX = 8
# Image and work array, and the int16 TV dual along five axes.
_SOLVER_BYTES_PER_VOXEL = 2 * _COMPLEX + 5 * 4
# Weights, residuals, gating's assignment and their copies in the result.
_BYTES_PER_READOUT_AND_BIN = 40
# Bytes that Python and the libraries take before any data is read.
_LIBRARIES = 450e6
# The rest is for the transforms' batches and for what the pool cannot reuse.
_USABLE_SHARE_OF_GPU = 0.75
_CGROUP = Path("/sys/fs/cgroup")
# The bins that a readout is assumed to have weight in, unless the prior spreads it over all.
_BINS_PER_READOUT = 1.3


def estimate_memory(
    scan: Scan, params: Params, methods: Sequence[str], side_by_side: bool = False
) -> int:
    """Peak bytes of a process that reconstructs `scan` on the CPU.

    Args:
        scan, params, methods, side_by_side: As for `Run`.
    """
    sizes = _Sizes(scan, params)
    if side_by_side:
        solvers = sum(sizes.method(name) + sizes.image for name in methods)
    else:
        solvers = max(sizes.method(name) + sizes.image * done for done, name in enumerate(methods))
    return int(_LIBRARIES + sizes.inputs + sizes.weights + solvers)


def fit_together(scan: Scan, params: Params, methods: Sequence[str], device: Device) -> bool:
    """Whether a GPU has room for all the methods at once; always true of the CPU.

    This must be known beforehand. A method that does not fit moves to the CPU and holds the
    others to its pace, and on Windows the driver spills into main memory without an error.

    Args:
        scan, params, methods: As for `Run`.
        device: Where they are to run.
    """
    if not isinstance(device, Gpu):
        return True
    sizes = _Sizes(scan, params)
    needed = sizes.inputs + sum(sizes.method(name, on_gpu=True) + sizes.weights for name in methods)
    free, _ = device.memory()
    return bool(needed < _USABLE_SHARE_OF_GPU * free)


class _Sizes:
    """The bytes of a run's parts.

    Attributes:
        image: One method's complex image.
        inputs: The compressed readouts and the coil maps.
        weights: The arrays of a value per readout and bin.
    """

    def __init__(self, scan: Scan, params: Params) -> None:
        trajectory = trajectory_of(scan)
        locations, footprint = trajectory.locations(params), trajectory.footprint(params)
        self._params, self._keeps_means = params, footprint.keeps_means
        self._corrects_poses = params.correct_motion and trajectory.on_a_grid
        self._bins = 1 if params.still else params.respiratory_bins * params.cardiac_bins
        shape = trajectory.image_shape(params)
        self._voxels = math.prod(shape)
        coils = 8 * math.ceil(min(params.virtual_coils, scan.coils) / 8)
        self._visits = np.bincount(locations[locations >= 0])
        # The most visited location is the self-gating line, which is not fitted.
        readouts = int(self._visits.sum() - self._visits.max(initial=0))
        self._readout_bytes = footprint.samples * coils * _COMPLEX
        if params.preview:
            self._share_of_planes = footprint.proxy_share
        else:
            self._share_of_planes = 1 + footprint.proxy_share if params.proxy else 1.0
        self.image = self._bins * self._voxels * _COMPLEX * min(1.0, self._share_of_planes)
        # What a change is measured against: a few planes twice, or else the whole image.
        compared = 2 / sampled_planes(shape[0]).step if params.proxy else 1.0
        self._previous_images = compared * self._bins * self._voxels * _COMPLEX
        self.inputs = readouts * self._readout_bytes + self._voxels * coils * _COMPLEX
        self.inputs += readouts * footprint.samples * footprint.bytes_per_sample
        self.inputs += self._voxels * footprint.bytes_per_voxel
        self.weights = scan.count * self._bins * _BYTES_PER_READOUT_AND_BIN

    def method(self, name: str, *, on_gpu: bool = False) -> float:
        """The solver states of one method."""
        spread = _bins_per_readout(self._params, self._bins) if reweights(name) else 1.0
        entries = self._bins * (1 - np.exp(-self._visits * spread / self._bins)).sum()
        # The dual. A GPU also keeps the entries' means.
        arrays = 2 if on_gpu or self._keeps_means else 1
        state = self._bins * self._voxels * _SOLVER_BYTES_PER_VOXEL
        state += arrays * entries * self._readout_bytes
        # Corrected readouts are a copy.
        corrects = METHOD_TABLE[name].corrects and self._corrects_poses
        own = self.inputs if corrects else 0
        return self._share_of_planes * state + self._previous_images + own


def _bins_per_readout(params: Params, bins: int) -> float:
    """A weak readout's weights follow the prior, so a flat prior puts it into many bins."""
    elsewhere = (1 - params.alpha_g - params.alpha_o) / max(1, bins - 1)
    return bins if elsewhere >= params.min_weight else _BINS_PER_READOUT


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
    # Taking memory to go with the square of the resolution, which is rounded down to 0.05.
    resolution = max(0.1, math.floor(params.resolution * share ** (1 / 2) * 20) / 20)
    crop = ""
    if trajectory_of(scan).on_a_grid:
        crop = f"crop the readout to {share:.0%} of its present length, "
    raise InputError(
        f"this run needs about {needed / 1e9:.1f} GB of memory, but {available / 1e9:.1f} GB are "
        f"free. Use fewer bins or methods, {crop}or set the resolution to {resolution:g}."
    )
